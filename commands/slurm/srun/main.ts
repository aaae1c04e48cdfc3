/** srun: Slurm's command for starting tasks, in the job that it is called from or in a new one. */

import { UsageError } from "../../../daemon/contract/errors.ts";
import { callerEnvironment } from "../../../daemon/contract/self.ts";
import { VERSION } from "../../../daemon/contract/version.ts";
import { openClient } from "../../shared/client/client.ts";
import { type AnyCommand, examples, finishProgram, newParser } from "../../shared/parse/command.ts";
import { note, print } from "../../shared/terminal/output.ts";
import { MEMORY_OPTIONS, type SlurmOptions } from "../options.ts";
import { SLURM_VERSION } from "../program.ts";
import { OPTIONS_HELP, parseSrun } from "./options.ts";

export function program(): AnyCommand {
  const srun = newParser("srun")
    .description(
      "Start tasks, as Slurm's srun does. Outside a job, first wait for one on this terminal, as grun does.",
    )
    .usage("[options] <command> [arguments...]")
    .argument("[command...]", "the program of each task, and its arguments")
    .helpOption(false).allowUnknownOption().passThroughOptions()
    .addHelpText("after", OPTIONS_HELP);
  srun.action((words) => run(srun, words));
  examples(srun, [
    "srun --gres=gpu:1 --time 2:00:00 --pty bash",
    "srun --ntasks 2 --gpus-per-task 1 --label python train.py",
    "srun --jobid 12 --overlap nvidia-smi",
  ]);
  finishProgram(srun).commands[0].helpOption("-h, --help", "print this help");
  return srun;
}

async function run(command: AnyCommand, words: string[]): Promise<void> {
  const { options, rest } = parseSrun(words);
  if ("help" in options || "usage" in options) command.help();
  if ("version" in options) return print(`slurm ${SLURM_VERSION} (gflow ${VERSION})`);
  if (options.mpi === "list") return print(["MPI plugin types are...", "\tnone"]);
  if (!rest[0]) throw new UsageError("Give a command to run, such as: srun --gpus 1 --pty bash");
  if (options.config) command.setOptionValue("config", options.config);

  const { jobid } = options;
  const ownId = Deno.env.get("SLURM_JOB_ID") ?? Deno.env.get("GFLOW_JOB_ID");
  const isInJob = Boolean(Deno.env.get("GFLOW_JOB_ID"));
  if (!isInJob && jobid === undefined) {
    return await (await import("./new-job.ts")).runInNewJob(command, options, rest);
  }
  const outer = jobid === undefined || (isInJob && jobid === ownId)
    ? callerEnvironment()
    : await (await import("./join.ts")).joinJob(await openClient(command), jobid);
  noteIgnoredMemory(options);
  await (await import("./step.ts")).runStep(options, rest, outer);
}

/** A size of 0 asks for all of the job's memory, which a step has anyway. */
function noteIgnoredMemory(options: SlurmOptions): void {
  const given = MEMORY_OPTIONS.find((name) => name in options && parseFloat(options[name]!) !== 0);
  if (!given) return;
  note(`Note: --${given} sets no limit for a step. The job's limit holds for all steps together.`);
}
