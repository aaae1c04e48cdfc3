# Runs a Slurm script with its output in files, and copies those to the job's log as they grow.
#
#   bash -p slurm.sh OUTPUT ERROR MODE SIGNAL WARNING_FILE batch|steps COMMAND...
#
# MODE is append or truncate, or attached for a job that keeps the input and output of its srun.
# An empty OUTPUT leaves the output in the log alone, and an empty SIGNAL sends none. WARNING_FILE
# says when it is due; spool.ts describes it. Every name here has a prefix, so that no variable of
# the user's is changed.

gflow_output=$1 gflow_error=$2 gflow_mode=$3 gflow_signal=$4 gflow_warning=$5 gflow_scope=$6
shift 6
gflow_tool() { command -p "$@"; }

# By this name the daemon knows that the process, and what it starts, is not the user's.
gflow_name() { printf 'gflow-%s' "$1" >/proc/self/comm; }

gflow_create() {
  [[ -d ${1%/*}/ ]] || gflow_tool mkdir -p -- "${1%/*}"
  if [[ $gflow_mode == append ]]; then : >>"$1"; else : >"$1"; fi
} 2>/dev/null

for gflow_file in ${gflow_output:+"$gflow_output"} ${gflow_error:+"$gflow_error"}; do
  gflow_create "$gflow_file" && continue
  echo "gflow: cannot write to $gflow_file. Choose another file with --output or --error." >&2
  exit 1
done

# The script writes to the file itself, so nothing here can lose its output. A follower ends by itself
# just after the script, and until then the job is not over, so its log is whole.
gflow_follow() (
  # /dev/stdout can be the log itself, which a copy would grow without end.
  [[ -f $1 && ! $1 -ef /proc/self/fd/1 ]] || exit
  trap '' HUP INT QUIT TERM USR1 USR2
  gflow_size=$(gflow_tool stat -Lc %s -- "$1")
  {
    gflow_name follow
    gflow_tool tail -c "+$((gflow_size + 1))" -f -s 0.1 --pid=$$ -- "$1"
    exit
  } &
)

# The processes that srun has started: they have this job's marker, and a step's number.
gflow_steps() {
  local file marker=$(ulimit -S -x)
  for file in $(gflow_tool grep -lE "^Max file locks +$marker " /proc/[0-9]*/limits); do
    file=${file%/limits}
    gflow_tool grep -qz ^SLURM_STEP_ID= "$file/environ" && echo "${file#/proc/}"
  done
}

# The time limit can change, so this reads the file again and again, without starting any program.
# A job that gets more time after its warning is warned again.
gflow_warn() {
  local IFS=$' \n' began now due never warned=
  gflow_name warn
  exec {never}<> <(:)
  while kill -0 $$; do
    read -r now _ </proc/uptime
    now=$((10#${now/./} * 10))
    : "${began:=$now}"
    read -r due <"$gflow_warning"
    if [[ ! $due =~ ^[0-9]+$ ]] || ((now - began < due)); then
      warned=
    elif [[ ! $warned ]]; then
      warned=yes
      kill -n "$gflow_signal" $([[ $gflow_scope == batch ]] && echo $$ || gflow_steps)
    fi
    read -r -t 0.2 -u "$never"
  done
}

gflow_follow "$gflow_output" 2>/dev/null
[[ $gflow_error -ef $gflow_output ]] || gflow_follow "$gflow_error" 2>/dev/null
[[ $gflow_signal ]] && (trap '' USR1 USR2 && gflow_warn &>/dev/null &)
[[ $gflow_output ]] && exec >>"$gflow_output" 2>&1
[[ $gflow_error ]] && exec 2>>"$gflow_error"
export SLURM_TASK_PID=$$ SLURM_JOB_UID=$UID SLURM_JOB_GID=${GROUPS[0]}
[[ $gflow_mode == attached ]] || exec </dev/null
exec "$@"
