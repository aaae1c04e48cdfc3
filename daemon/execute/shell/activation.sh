# shellcheck shell=dash
# Functions by which a job activates conda environments and keeps its GPUs. A shell's conda function
# is not inherited, so these stand in for it. They are for bash and dash.

# Runs a command that activates an environment, and then puts back what it did to gflow's variables.
gflow_guarded() {
  local gflow_gpus="${CUDA_VISIBLE_DEVICES-unset}" gflow_order="${CUDA_DEVICE_ORDER-unset}"
  local gflow_id="${GFLOW_JOB_ID-unset}" gflow_name="${GFLOW_JOB_NAME-unset}"
  local gflow_task="${GFLOW_ARRAY_TASK_ID-unset}" gflow_status=0
  "$@" || gflow_status=$?
  gflow_restore CUDA_VISIBLE_DEVICES "$gflow_gpus"
  gflow_restore CUDA_DEVICE_ORDER "$gflow_order"
  gflow_restore GFLOW_JOB_ID "$gflow_id"
  gflow_restore GFLOW_JOB_NAME "$gflow_name"
  gflow_restore GFLOW_ARRAY_TASK_ID "$gflow_task"
  return "$gflow_status"
}

gflow_restore() {
  local gflow_now gflow_change
  eval "gflow_now=\${$1-unset}"
  if [ "$2" = unset ] || [ "$2" = "$gflow_now" ]; then return 0; fi
  gflow_change="set $1=$gflow_now"
  if [ "$gflow_now" = unset ]; then gflow_change="unset $1"; fi
  export "$1=$2"
  printf '[gflow: the conda environment %s. This job keeps %s=%s.]\n' "$gflow_change" "$1" "$2" >&2
}

gflow_evaluate() {
  # The environment's scripts get no arguments.
  eval "set --; $1"
  command hash -r 2>/dev/null || :
}

# gflow_conda NAME PROGRAM ARGUMENT... does what the function of that name does in a login shell. It
# does without the tool's shell hook, which would activate the base environment.
gflow_conda() {
  local gflow_called="$1" gflow_program="$2" gflow_commands
  shift 2
  [ -x "$gflow_program" ] || gflow_program=$gflow_called
  case ${1-}:${gflow_program##*/} in
    activate:*mamba* | deactivate:*mamba*)
      gflow_commands=$(PS1=${PS1-} command "$gflow_program" shell "$@" --shell bash) || return
      ;;
    activate:* | deactivate:*)
      gflow_commands=$(PS1=${PS1-} command "$gflow_program" shell.posix "$@") || return
      ;;
    *)
      command "$gflow_program" "$@"
      return
      ;;
  esac
  gflow_guarded gflow_evaluate "$gflow_commands"
}

# `conda init` exports CONDA_EXE, and `mamba shell init` exports MAMBA_EXE.
# shellcheck disable=SC2317,SC2329 # The job calls them.
gflow_define_tools() {
  if [ -x "${CONDA_EXE-}" ]; then
    conda() { gflow_conda conda "${CONDA_EXE-}" "$@"; }
  fi
  if [ -x "${MAMBA_EXE-}" ]; then
    case ${MAMBA_EXE##*/} in
      mamba) mamba() { gflow_conda mamba "${MAMBA_EXE-}" "$@"; } ;;
      *) micromamba() { gflow_conda micromamba "${MAMBA_EXE-}" "$@"; } ;;
    esac
  elif [ -x "${CONDA_EXE-}" ] && [ -x "${CONDA_EXE%/*}/mamba" ]; then
    # mamba 1 leaves activation to conda.
    mamba() {
      case ${1-} in
        activate | deactivate) gflow_conda conda "${CONDA_EXE-}" "$@" ;;
        *) gflow_conda mamba "${CONDA_EXE%/*}/mamba" "$@" ;;
      esac
    }
  fi
}
