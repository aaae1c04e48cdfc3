/** Lightning's automatic requeue: on Slurm's warning it saves, calls scontrol requeue, and resumes. */

import assert from "node:assert/strict";
import { lines, sbatch } from "../support/sbatch.ts";
import { ended, frameworkTest, recorded, training } from "./support.ts";

const WARNING_SECS = 600;

const SCRIPT = `#!/bin/bash
#SBATCH --gres=gpu:1 --ntasks-per-node=1 --time=1:00:00 --signal=SIGUSR1@${WARNING_SECS}
#SBATCH --output=train.out --open-mode=append
echo "start of $SLURM_JOB_ID, restart \${SLURM_RESTART_COUNT:-0}"
if [[ $SLURM_RESTART_COUNT ]]; then
  export STEPS=100
  scontrol update JobId=$SLURM_JOB_ID TimeLimit=1:00:00
fi
srun python with_lightning.py
`;

for (const [name, flags, slurmId] of [["a job", [], "1"], ["an array's task", ["-a", 7], "1_7"]]) {
  frameworkTest(
    `Lightning requeues ${name} before its time limit, and resumes`,
    {},
    async (box) => {
      await sbatch(box, ...flags, box.write("job.sh", SCRIPT));
      await training(box, 1);
      // Imports take any time, so only now is the limit moved to where the warning is due.
      const ranSecs = Math.ceil(Date.now() / 1000 - (await box.job(1)).started_at.secs_since_epoch);
      await box.run(
        "gflow",
        "scontrol",
        "update",
        "JobId=1",
        `TimeLimit=0:${ranSecs + WARNING_SECS}`,
      );

      const { reason_label, retried_as } = await ended(box, 1);
      assert.equal(reason_label, "Requeued", box.log(1));
      assert.equal((await ended(box, retried_as)).state, "Finished", box.log(retried_as));
      assert.deepEqual(box.read("train.out").match(/(start of|Requeued SLURM|Restored all).*/gm), [
        "start of 1, restart 0",
        `Requeued SLURM job: ${slurmId}`,
        "start of 1, restart 1",
        `Restored all states from the checkpoint at ${box.path("hpc_ckpt_1.ckpt")}`,
      ]);
      assert.equal(recorded(box, "training").length, 1, "it did not begin again at step 0");
      assert.deepEqual(await lines(box, "sacct", "-nPXj", 1, "-o", "JobID,State"), [
        `${slurmId}|COMPLETED`,
      ]);
    },
  );
}
