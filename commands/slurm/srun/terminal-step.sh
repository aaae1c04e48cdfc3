# shellcheck shell=bash
# Runs a step whose first task has the terminal, and becomes that task.
#
#   terminal-step.sh TASKS TIME_LIMIT [GPUS]... COMMAND...
#
# There is one word of GPUS for each task. As in Slurm, the others have no input and no output.

gflow_tasks=$1 gflow_limit=$2
gflow_gpus=("${@:3:gflow_tasks}")
shift $((2 + gflow_tasks))
[[ $gflow_limit ]] && set -- timeout --foreground --preserve-status -k 30 "$gflow_limit" "$@"

gflow_become() {
  export SLURM_PROCID=$1 SLURM_LOCALID=$1 SLURM_TASK_PID=$BASHPID
  [[ -v CUDA_VISIBLE_DEVICES ]] && CUDA_VISIBLE_DEVICES=${gflow_gpus[$1]}
  shift
  exec -- "$@"
}

for ((gflow_n = 1; gflow_n < gflow_tasks; gflow_n++)); do
  # Twice removed, so that the first task has no children that it does not know of.
  (gflow_become "$gflow_n" "$@" </dev/null &>/dev/null &)
done
gflow_become 0 "$@"
