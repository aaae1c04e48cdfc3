# Makes nohup, conda and launchers such as torchrun work in a job as its author expects. script.sh sources this file.
#
#   bash -p adapt.sh COMMAND...

# A script that loads conda by itself replaces the functions of activation.sh. Every conda and mamba
# ends an activation with `hash -r`, in a function named *_hashr, so the variables are checked there.
# Only one that the environment's files set goes back, to what it was when this shell started.
# shellcheck disable=SC2317,SC2329 # The job calls it.
gflow_watch_activations() {
  hash() {
    if [[ ${FUNCNAME[1]-} == *_hashr ]]; then gflow_after_activation; fi
    builtin hash "$@"
  }
}

gflow_after_activation() {
  local entry name prefix entries=() prefixes=("${CONDA_PREFIX-}" "${gflow_last_prefix-}")
  gflow_last_prefix=${CONDA_PREFIX-}
  mapfile -d '' -t entries 2>/dev/null </proc/$$/environ || return 0
  for entry in "${entries[@]}"; do
    if [[ $entry == CONDA_PREFIX=* ]]; then prefixes+=("${entry#*=}"); fi
  done
  for entry in "${entries[@]}"; do
    name=${entry%%=*}
    [[ $name == CUDA_VISIBLE_DEVICES || $name == CUDA_DEVICE_ORDER ]] || continue
    [[ ${!name-unset} != "${entry#*=}" ]] || continue
    for prefix in "${prefixes[@]}"; do
      [[ $prefix ]] || continue
      if command -p grep -RqsE "$name(=|\":)|unset .*$name" "$prefix"/{etc/conda,conda-meta/state}; then
        gflow_restore "$name" "${entry#*=}"
      fi
    done
  done
}

# Every worker of a launcher reads the same thread variables, so they must share the job's CPUs. The
# daemon has allowed for one worker on each GPU; $1, the job's text, may show that there are more.
gflow_share_threads() {
  local name names threads text=$1 workers=1
  local option='--(nproc([-_]per[-_]node)?|num[-_]processes)[=[:space:]]+["'\'']?([1-9][0-9]{0,5})?(.*)'
  [[ ${GFLOW_CPUS-} && $text =~ torchrun|torch\.distributed|accelerate ]] || return 0
  while [[ $text =~ $option ]]; do
    text=${BASH_REMATCH[4]}
    if [[ ${BASH_REMATCH[3]} ]]; then
      workers=$((BASH_REMATCH[3] > workers ? BASH_REMATCH[3] : workers))
    elif [[ ! ${CUDA_VISIBLE_DEVICES-} ]]; then
      # Such as `auto` or `$N`. One thread each is what torchrun would choose.
      workers=$GFLOW_CPUS
    fi
  done
  export GFLOW_WORKERS=$workers
  threads=$((GFLOW_CPUS / workers / ${SLURM_TASKS_PER_NODE:-1}))
  threads=$((threads > 0 ? threads : 1))
  ((threads < GFLOW_THREADS)) || return 0
  read -ra names <<<"${GFLOW_THREAD_VARIABLES-}"
  for name in "${names[@]}" GFLOW_THREADS; do
    if [[ ${!name-} == "$GFLOW_THREADS" ]]; then export "$name=$threads"; fi
  done
}

# $1 is the job's text. Sets gflow_has_conda if the job is to get the functions of activation.sh.
gflow_adapt() {
  local name helpers=${0%/*}
  gflow_share_threads "$1"
  if [[ $1 == *nohup* && -t 1 && -x $helpers/nohup/nohup ]]; then PATH=$helpers/nohup:$PATH; fi

  [[ ${CONDA_EXE-}${MAMBA_EXE-} || $1 == *conda* || $1 == *mamba* ]] || return 0
  # shellcheck source=daemon/execute/shell/activation.sh
  . "$helpers/activation.sh"
  gflow_watch_activations
  export -f hash gflow_after_activation gflow_restore
  # Such a script may look for that file with `command -v conda`, which must give a path.
  [[ $1 == *profile.d/conda.sh* ]] && return 0
  gflow_define_tools
  for name in conda mamba micromamba; do
    declare -F "$name" >/dev/null || continue
    export -f "${name?}" gflow_conda gflow_guarded gflow_evaluate
    # shellcheck disable=SC2034 # script.sh reads it.
    gflow_has_conda=1
  done
}

if ((${#BASH_SOURCE[@]} == 1)); then
  gflow_adapt "$*"
  exec /usr/bin/env -- "$@"
fi
