/** The same shell text, given to gflow and to a real Slurm, prints the same. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { addSlurmNames } from "../support/sbatch.ts";
import { Slurm, SLURM_NEEDS } from "../support/slurm.ts";

const PRELUDE = String.raw`
tasks() { echo "$*: $(srun -Q "$@" sh -c 'echo $SLURM_PROCID/$SLURM_NTASKS=$CUDA_VISIBLE_DEVICES' 2>/dev/null | sort | xargs)"; }
# Starts $1 steps at once, and prints the most that ran together, and the GPUs that they had.
together() {
  local count=$1; shift
  : > events
  for ((n = 0; n < count; n++)); do
    srun "$@" bash -c '
      echo "+ $CUDA_VISIBLE_DEVICES" >> events
      for n in {1..30}; do (( $(grep -c + events) >= '$count' )) && break; sleep 0.1; done
      echo - >> events' 2>/dev/null &
  done
  wait
  echo "$*: $(awk '/\+/ && ++n > most {most = n} /-/ {n--} END {print most}' events) on $(grep + events | sort -u | xargs)"
}
export -f tasks together
# Runs its input as a job with these options, and prints the job's output.
job() {
  { echo '#!/bin/bash'; cat; } > job.sh
  id=$(sbatch --parsable -o job.out "$@" job.sh)
  while [[ $(squeue -h -j "$id") ]]; do sleep 0.2; done
  cat job.out
}
until_state() { until [[ $(squeue -h -j "$1" -o %t) == "$2" ]]; do sleep 0.2; done; }
`;

const OPTIONS = { config: { daemon: { cpus: 16 } }, needs: SLURM_NEEDS };

/** Each case is shell text, and what both must print. */
function sameAsSlurm(name, ...cases) {
  test(name, OPTIONS, async (box) => {
    await using slurm = await Slurm.start({
      gpus: 4,
      conf: ["SchedulerParameters=sched_interval=1,batch_sched_delay=0"],
    });
    addSlurmNames(box);
    for (const [text, expected] of cases) {
      const words = ["timeout", "120", "bash", "-c", PRELUDE + text];
      const [theirs, ours] = await Promise.all([slurm.run(...words), box.run(...words)]);
      assert.deepEqual(theirs.trimEnd().split("\n"), expected, `Slurm's answer to ${text}`);
      assert.equal(ours, theirs);
    }
  });
}

sameAsSlurm("steps take turns on one GPU, and each has its own of several", [
  `job -n4 --gres=gpu:1 <<< 'together 4 -n1 --exact --gres=gpu:1; together 2 -n1 --overlap'`,
  ["-n1 --exact --gres=gpu:1: 1 on + 0", "-n1 --overlap: 2 on + 0"],
], [
  `job -n4 --gres=gpu:2 <<< 'together 4 -n1 --exact --gres=gpu:1; together 2 -n1'`,
  ["-n1 --exact --gres=gpu:1: 2 on + 0 + 1", "-n1: 1 on + 0,1"],
], [
  `job -n2 <<< 'together 4 -n1 --exact; together 2 -n1 -c2'`,
  ["-n1 --exact: 2 on +", "-n1 -c2: 1 on +"],
]);

sameAsSlurm("--ntasks-per-gpu and --gpu-bind give each task its GPUs", [
  `tasks -n4 --ntasks-per-gpu=2; tasks -G2 --ntasks-per-gpu=2; tasks -n3 --ntasks-per-gpu=2
   tasks -n4 -G2 --gpu-bind=single:1`,
  [
    "-n4 --ntasks-per-gpu=2: 0/4=0 1/4=0 2/4=1 3/4=1",
    "-G2 --ntasks-per-gpu=2: 0/4=0 1/4=0 2/4=1 3/4=1",
    "-n3 --ntasks-per-gpu=2: ",
    "-n4 -G2 --gpu-bind=single:1: 0/4=0 1/4=1 2/4=0 3/4=1",
  ],
], [
  `job -n4 --ntasks-per-gpu=2 <<< 'echo $CUDA_VISIBLE_DEVICES; tasks; tasks -n2'`,
  ["0,1", ": 0/4=0 1/4=0 2/4=1 3/4=1", "-n2: 0/2=0 1/2=0"],
], [
  `job -n4 -G4 --gpu-bind=single:1 <<< 'tasks; tasks -n1; tasks -n1 --gres=none
   for how in single:2 per_task:1 closest "map_gpu:0*2,3" mask_gpu:0x3,0xc; do tasks --gpu-bind=$how; done'`,
  [
    ": 0/4=0 1/4=1 2/4=2 3/4=3",
    "-n1: 0/1=0,1,2,3",
    "-n1 --gres=none: 0/1=",
    "--gpu-bind=single:2: 0/4=0 1/4=0 2/4=1 3/4=1",
    "--gpu-bind=per_task:1: 0/4=0 1/4=1 2/4=2 3/4=3",
    "--gpu-bind=closest: 0/4=0,1,2,3 1/4=0,1,2,3 2/4=0,1,2,3 3/4=0,1,2,3",
    "--gpu-bind=map_gpu:0*2,3: 0/4=0 1/4=0 2/4=3 3/4=0",
    "--gpu-bind=mask_gpu:0x3,0xc: 0/4=0,1 1/4=2,3 2/4=0,1 3/4=2,3",
  ],
]);

sameAsSlurm("srun --jobid runs in that job, and ends with it", [
  `sbatch -Q -G1 --wrap 'sleep 600'; until_state 1 R
   sbatch -Q -n2 -G2 --wrap 'srun sh -c "touch up; sleep 600"'; until [[ -e up ]]; do sleep 0.1; done
   MINE=kept srun --jobid=2 --overlap sh -c 'echo $SLURM_JOB_ID.$SLURM_STEP_ID $CUDA_VISIBLE_DEVICES $MINE'
   srun --jobid=2 -I true 2>/dev/null; echo without overlap $?
   srun --jobid=9 true 2>/dev/null; echo unknown $?
   squeue -h -S i -o %i | xargs
   srun --jobid=2 --overlap sh -c 'touch joined; exec sleep 600' 2>/dev/null &
   until [[ -e joined ]]; do sleep 0.1; done
   scancel 2; wait $!; echo ended $?`,
  ["2.1 1,2 kept", "without overlap 1", "unknown 1", "1 2", "ended 143"],
]);

sameAsSlurm("the other options of a step", [
  `job -n2 <<< 'srun -o 1 printenv SLURM_PROCID; echo in | srun -l -i 1 cat
   srun -n1 -E printenv SLURM_NTASKS; srun -n1 --mpi=pmi2 echo alone
   srun -W1 sh -c "[ \\$SLURM_PROCID = 0 ] || exec sleep 100" 2>/dev/null || echo stopped at $((SECONDS / 60))'`,
  ["1", "1: in", "2", "alone", "stopped at 0"],
], [
  `job --exclusive --gres=gpu:1 <<< 'echo $CUDA_VISIBLE_DEVICES $SLURM_CPUS_ON_NODE; tasks'
   SBATCH_JOB_NAME=named job --mincpus=3 <<< '#SBATCH -J inner
   echo $SLURM_CPUS_ON_NODE $SLURM_JOB_NAME'`,
  ["0,1,2,3 16", ": 0/1=0", "3 named"],
]);

sameAsSlurm("scontrol requeues, holds and changes a job", [
  String.raw`show() { scontrol -o show job 1 | grep -oE "\b($1)=\S+" | xargs; }
   sbatch -Q -H -t 10 -J fit --comment=note --wrap 'echo run $SLURM_JOB_ID $SLURM_RESTART_COUNT; sleep 600'
   sbatch -Q -d afterok:1 --wrap true
   show 'JobId|JobName|UserId|JobState|Reason|Requeue|Restarts|TimeLimit|NumTasks|Comment'
   [[ $(show StdOut) == StdOut=$PWD/slurm-1.out ]] && echo its file
   scontrol release 1; until [[ -s slurm-1.out ]]; do sleep 0.1; done; cat slurm-1.out
   for change in TimeLimit=+5 timelimit-=3 TimeLimit=1-0; do scontrol update JobId=1 $change; show TimeLimit; done
   scontrol requeuehold 1; until_state 1 PD; show 'JobId|JobState|Restarts'
   scontrol requeue 1 2>/dev/null; echo again $?
   squeue -h -t all -S i -o '%i %t %E'
   scontrol hold 2; squeue -h -j 2 -o %Q
   sbatch -Q -J last --no-requeue --wrap 'sleep 600'; id=$(squeue -h -n last -o %i); until_state $id R
   scontrol requeue $id 2>/dev/null; echo no-requeue $?
   scontrol show hostnames 'a[08-10,7],b,c[1-2]x[1-2]' | xargs`,
  [
    "JobId=1 JobName=fit UserId=root(0) JobState=PENDING Reason=JobHeldUser Requeue=1 Restarts=0 TimeLimit=00:10:00 NumTasks=1 Comment=note",
    "its file",
    "run 1",
    "TimeLimit=00:15:00",
    "TimeLimit=00:12:00",
    "TimeLimit=1-00:00:00",
    "JobId=1 JobState=PENDING Restarts=1",
    "again 1",
    "1 PD (null)",
    "2 PD afterok:1(unfulfilled)",
    "0",
    "no-requeue 1",
    "a08 a09 a10 a7 b c1x1 c1x2 c2x1 c2x2",
  ],
]);
