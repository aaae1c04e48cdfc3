# Runs the tasks of one step, and exits with their highest code.
#
#   step.sh TASKS LABEL KILL_ON_BAD_EXIT TIME_LIMIT WAIT [INPUT OUTPUT ERROR CARDS]... COMMAND...
#
# TIME_LIMIT counts from the start and WAIT from the first task's end, in seconds; empty is none.
# There are four words for each task. An empty file name means this shell's own stream. Every name
# here begins with gflow_, so that no variable of the user's is changed.

gflow_tasks=$1 gflow_label=$2 gflow_kill_on_bad_exit=$3 gflow_limit=$4 gflow_patience=$5
gflow_plan=("${@:6:4 * gflow_tasks}")
shift $((5 + 4 * gflow_tasks))
gflow_signals=(HUP INT QUIT TERM USR1 USR2 ALRM URG XCPU)
gflow_running=() gflow_filters=() gflow_highest=0
gflow_term_to_kill_secs=5 gflow_time_to_save_secs=30

# The tasks stay in the job's process group, so a signal to the job reaches them directly. One that
# was sent to srun alone must be passed on. The witness, which gets only the first kind, tells which.
gflow_witness() {
  for gflow_signal in "${gflow_signals[@]}"; do trap "echo $gflow_signal" "$gflow_signal"; done
  echo ready
  # Nothing is ever written to this pipe.
  exec {gflow_idle}<> <(:)
  while kill -0 $$; do read -rt 0.1 -u "$gflow_idle"; done
}

gflow_pass_on() {
  local gflow_seen
  read -rt 0.5 -u "$gflow_witnessed" gflow_seen || kill -s "$1" "${gflow_running[@]}"
}

# Sends the stream $2 of the task $1 through a filter that outlives any signal to the job.
gflow_add_label() {
  printf -v gflow_prefix '%*d: ' "${#gflow_last}" "$1"
  exec {gflow_filter}> >(
    trap '' "${gflow_signals[@]}"
    [[ $3 ]] && exec >>"$3" || exec >&"$2"
    LC_ALL=C
    while IFS= read -r gflow_line || [[ $gflow_line ]]; do
      printf '%s%s\n' "$gflow_prefix" "$gflow_line"
    done
  )
  gflow_filters+=($!)
}

gflow_start() {
  local gflow_rank=$1 gflow_input=$2 gflow_output=$3 gflow_error=$4 gflow_cards=$5
  local gflow_out=1 gflow_err=2
  shift 5
  if [[ $gflow_label ]]; then
    gflow_add_label "$gflow_rank" 1 "$gflow_output" && gflow_out=$gflow_filter
    gflow_add_label "$gflow_rank" 2 "$gflow_error" && gflow_err=$gflow_filter
  else
    [[ $gflow_output ]] && exec {gflow_out}>>"$gflow_output"
    [[ $gflow_error ]] && exec {gflow_err}>>"$gflow_error"
  fi
  (
    # A command in the background would otherwise ignore these.
    trap - INT QUIT
    export SLURM_PROCID=$gflow_rank SLURM_LOCALID=$gflow_rank SLURM_TASK_PID=$BASHPID
    [[ -v CUDA_VISIBLE_DEVICES ]] && CUDA_VISIBLE_DEVICES=$gflow_cards
    [[ $gflow_input ]] && exec <"$gflow_input"
    exec >&"$gflow_out" 2>&"$gflow_err" {gflow_witnessed}<&-
    ((gflow_out == 1)) || exec {gflow_out}>&-
    ((gflow_err == 2)) || exec {gflow_err}>&-
    type -P -- "$1" >/dev/null || { echo "srun: error: $1: No such program" >&2; exit 127; }
    exec -- "$@"
  ) <&0 &
  gflow_running[gflow_rank]=$!
  ((gflow_out == 1)) || exec {gflow_out}>&-
  ((gflow_err == 2)) || exec {gflow_err}>&-
}

# Waits through any number of signals, and leaves the exit status in gflow_code.
gflow_wait() {
  while kill -0 "$1"; do wait "$1"; done
  wait "$1"
  gflow_code=$?
}

# Prints these processes, and all below them.
gflow_with_descendants() {
  local gflow_pid gflow_file gflow_children
  for gflow_pid; do
    echo "$gflow_pid"
    for gflow_file in "/proc/$gflow_pid"/task/*/children; do
      gflow_children=()
      read -ra gflow_children <"$gflow_file"
      gflow_with_descendants "${gflow_children[@]}"
    done
  done
}

# Gives the tasks that still run $1 seconds to end. With $2, it says why, and the step has failed.
gflow_stop() {
  [[ $gflow_deadline ]] || ((${#gflow_running[@]} == 0)) && return
  if [[ $2 ]]; then
    echo "srun: error: $2, so the remaining tasks get SIGTERM" >&"$gflow_stderr"
    ((gflow_highest > 0)) || gflow_highest=1
  fi
  kill -s TERM $(gflow_with_descendants "${gflow_running[@]}")
  gflow_deadline=$((SECONDS + $1))
}

gflow_collect() {
  gflow_wait "${gflow_running[$1]}"
  unset "gflow_running[$1]"
  : "${gflow_first_end:=$SECONDS}"
  ((gflow_code == 0)) && return
  echo "srun: error: task $1: Exited with exit code $gflow_code" >&"$gflow_stderr"
  ((gflow_code > gflow_highest)) && gflow_highest=$gflow_code
  [[ $gflow_kill_on_bad_exit ]] && gflow_stop "$gflow_term_to_kill_secs"
}

exec {gflow_witnessed}< <(gflow_witness 2>/dev/null </dev/null)
gflow_witness_pid=$!
read -r -u "$gflow_witnessed" gflow_ready
for gflow_signal in "${gflow_signals[@]}"; do
  trap "gflow_pass_on $gflow_signal 2>/dev/null" "$gflow_signal"
done

gflow_last=$((gflow_tasks - 1)) gflow_deadline= gflow_began=$SECONDS gflow_first_end=
gflow_polls=$gflow_kill_on_bad_exit$gflow_limit$gflow_patience
for ((gflow_n = 0; gflow_n < gflow_tasks; gflow_n++)); do
  gflow_start "$gflow_n" "${gflow_plan[@]:4 * gflow_n:4}" "$@"
done

# This shell's own remarks, such as "Killed", stay out of the log.
exec {gflow_stderr}>&2 2>/dev/null {gflow_idle}<> <(:)
while ((${#gflow_running[@]} > 0)); do
  for gflow_n in "${!gflow_running[@]}"; do
    [[ $gflow_polls ]] && kill -0 "${gflow_running[gflow_n]}" || gflow_collect "$gflow_n"
  done
  ((${#gflow_running[@]} > 0)) && read -rt 0.1 -u "$gflow_idle"
  if [[ $gflow_limit ]] && ((SECONDS - gflow_began > gflow_limit)); then
    gflow_stop "$gflow_time_to_save_secs" "The step reached its time limit"
  elif [[ $gflow_patience && $gflow_first_end ]] && ((SECONDS - gflow_first_end > gflow_patience)); then
    gflow_stop "$gflow_term_to_kill_secs" "The first task ended $gflow_patience s ago"
  fi
  if [[ $gflow_deadline ]] && ((SECONDS > gflow_deadline)); then
    kill -s KILL $(gflow_with_descendants "${gflow_running[@]}")
  fi
done
# A filter ends with its input, unless a task has left a process behind that holds it open.
gflow_deadline=$((SECONDS + gflow_term_to_kill_secs))
for gflow_pid in "${gflow_filters[@]}"; do
  while ((SECONDS <= gflow_deadline)) && kill -0 "$gflow_pid"; do read -rt 0.01 -u "$gflow_idle"; done
done
kill -s KILL "$gflow_witness_pid"
exit "$gflow_highest"
