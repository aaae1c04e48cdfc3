/** srun's flags. */

import type { Command } from "@commander-js/extra-typings";
import { UserError } from "../../daemon/contract/errors.ts";
import { Option } from "../shared/command.ts";
import { oneOf, wholeNumber } from "../shared/values.ts";

export const MAX_TASKS = 512;

/** Taken, and without effect on one machine. */
const IGNORED = [
  "--cpu-bind <type>",
  "--cpu_bind <type>",
  "--mem-bind <type>",
  "--accel-bind <type>",
  "--mpi <type>",
  "--hint <hint>",
  "-m, --distribution <how>",
  "--threads-per-core <count>",
  "--cpus-per-gpu <count>",
  "--gres-flags <flags>",
  "-w, --nodelist <nodes>",
  "-W, --wait <seconds>",
  "--jobid <id>",
  "--exclusive",
  "--exact",
  "--overlap",
  "-O, --overcommit",
  "-s, --oversubscribe",
  "-k, --no-kill",
  "-E, --preserve-env",
  "-Q, --quiet",
  "-v, --verbose",
];

/** The count in `2`, `a100:2`, `gpu:2`, `gpu:a100` or `none`. */
function gpuCount(flag: string): (text: string) => number {
  return (text) => {
    if (/^none$/i.test(text)) return 0;
    const last = text.split(":").at(-1)!;
    return flag === "--gres" && !/^\d+$/.test(last) ? 1 : wholeNumber(flag, 0)(last);
  };
}

function oneNode(text: string): string {
  if (/^1(-\d+)?$/.test(text)) return text;
  throw new UserError(`gflow runs on one machine, and cannot give ${text} nodes. Use --nodes 1.`);
}

// The return type is commander's record of these very flags, which cannot be written shorter.
export function addStepFlags(command: Command) {
  for (const usage of IGNORED) command.addOption(new Option(usage).hideHelp());
  return command
    .optionsGroup("Tasks:")
    .option(
      "-n, --ntasks <count>",
      "how many tasks; default: the job's",
      wholeNumber("--ntasks", 1, MAX_TASKS),
    )
    .option("--ntasks-per-node <count>", "the same", wholeNumber("--ntasks-per-node", 1, MAX_TASKS))
    .option("-N, --nodes <count>", "must be 1", oneNode)
    .option(
      "-c, --cpus-per-task <count>",
      "sets SLURM_CPUS_PER_TASK",
      wholeNumber("--cpus-per-task", 1),
    )
    .option("-G, --gpus <count>", "GPUs that all tasks see", gpuCount("--gpus"))
    .option("--gpus-per-node <count>", "the same", gpuCount("--gpus-per-node"))
    .option("--gres <gpu:count>", "the same", gpuCount("--gres"))
    .option("--gpus-per-task <count>", "GPUs of its own for each task", gpuCount("--gpus-per-task"))
    .option("--gpu-bind <how>", "with none, each task sees all the GPUs")
    .option("-J, --job-name <name>", "name of the job or step")
    .option("-D, --chdir <folder>", "run in this folder")
    .option("--export <variables>", "ALL, NONE, or a list of NAME and NAME=value")
    .option("-K, --kill-on-bad-exit", "stop the other tasks when one fails")
    .optionsGroup("Input and output:")
    .option("--pty", "run one task, which has the terminal")
    .option("-o, --output <file>", "file for the output, with %j %J %s %x %A %a %t %N %u")
    .option("-e, --error <file>", "file for the errors; default: with the output")
    .option("-i, --input <file>", "file that each task reads; default: task 0 reads srun's input")
    .option(
      "--open-mode <mode>",
      "append or truncate",
      oneOf("--open-mode", ["append", "truncate"]),
    )
    .option("-l, --label", "put the task's number before each line")
    .option("-u, --unbuffered", "keep Python from holding output back")
    .optionsGroup("Options:");
}

export type StepFlags = Partial<ReturnType<ReturnType<typeof addStepFlags>["opts"]>>;
