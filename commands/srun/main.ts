/** srun: Slurm's command for starting tasks. */

import { UserError } from "../../daemon/contract/errors.ts";
import { type AnyCommand, examples, finishProgram, newProgram } from "../shared/command.ts";
import { addStepFlags } from "./flags.ts";
import { runStep } from "./step.ts";

export function program(): AnyCommand {
  const srun = addStepFlags(newProgram("srun", "Start tasks inside a job, as Slurm's srun does."));
  srun.argument("<command...>", "the program of each task, and its arguments").passThroughOptions()
    .action((words) => {
      if (!Deno.env.has("GFLOW_JOB_ID")) throw new UserError("srun needs a job. Use sbatch.");
      runStep(srun.opts(), words);
    });
  examples(srun, ["srun --ntasks 2 --gpus-per-task 1 --label python train.py"]);
  return finishProgram(srun);
}
