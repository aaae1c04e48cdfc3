/** Where each task of a step reads and writes. */

import { type Environment, fromBinary } from "../../../daemon/contract/environment.ts";
import { attempt, causeOf, UserError } from "../../../daemon/contract/errors.ts";
import { fillFilePattern } from "../../../daemon/contract/slurm-names.ts";
import { oneOf } from "../../shared/parse/values.ts";
import type { SlurmOptions } from "../options.ts";
import { countIn } from "./step-request.ts";

/** Empty for srun's own stream, which a number gives to that task alone. */
function fileName(pattern: string, task: number, tasks: number, environment: Environment): string {
  if (/^(all|-)$/i.test(pattern)) return "";
  if (/^none$/i.test(pattern)) return "/dev/null";
  if (/^\d+$/.test(pattern) && Number(pattern) < tasks) {
    return Number(pattern) === task ? "" : "/dev/null";
  }
  const get = (name: string): string => fromBinary(environment.get(name) ?? "");
  return fillFilePattern(pattern, {
    jobId: Number(get("SLURM_JOB_ID")),
    arrayJobId: countIn(get("SLURM_ARRAY_JOB_ID")),
    arrayTask: countIn(get("SLURM_ARRAY_TASK_ID")),
    name: get("SLURM_JOB_NAME"),
    user: get("SLURM_JOB_USER") || get("USER"),
    step: { id: Number(get("SLURM_STEP_ID")), task },
  });
}

/** Opened here, so that a bad name is one error, and tasks that share a file can all append. */
function prepareFile(path: string, options: Deno.OpenOptions): void {
  try {
    if (options.create && path.includes("/")) {
      Deno.mkdirSync(path.slice(0, path.lastIndexOf("/") + 1), { recursive: true });
    }
    // Opening a named pipe just to close it would end its reader.
    if (attempt(() => Deno.statSync(path).isFile) ?? true) Deno.openSync(path, options).close();
  } catch (error) {
    throw new UserError(`Cannot open ${path}: ${causeOf(error)}. Choose another file.`);
  }
}

/** For each task, its input, output and error. */
export function prepareStreams(
  options: SlurmOptions,
  tasks: number,
  environment: Environment,
): string[][] {
  const { input = "0", output = "all", error = output } = options;
  if (/^(all|-)$/i.test(input) && tasks > 1) {
    throw new UserError("gflow's srun gives its input to one task. For all, use --input FILE.");
  }
  const mode = oneOf("--open-mode", ["append", "truncate"])(options["open-mode"] ?? "truncate");
  const writing = mode === "append" ? { append: true } : { write: true, truncate: true };
  return Array.from({ length: tasks }, (_, task) => {
    const [read, ...written] = [input, output, error]
      .map((pattern) => fileName(pattern, task, tasks, environment));
    if (read) prepareFile(read, { read: true });
    for (const path of written) if (path) prepareFile(path, { create: true, ...writing });
    return [read, ...written];
  });
}
