/** A step: the tasks that one srun starts inside a job. step.sh runs what is planned here. */

import { type Environment, fromBinary, toBinary } from "../../../daemon/contract/environment.ts";
import { attempt, causeOf, UserError } from "../../../daemon/contract/errors.ts";
import { callerEnvironment } from "../../../daemon/contract/self.ts";
import { fillFilePattern, nodeName } from "../../../daemon/contract/slurm-names.ts";
import { becomeScript } from "../../shared/exec.ts";
import { oneOf } from "../../shared/parse/values.ts";
import { exportedEnvironment } from "../option-values.ts";
import type { SlurmOptions } from "../options.ts";
import { resourcesOf } from "../resources.ts";
import { shareCpus } from "./step-cpus.ts";
import script from "./step.sh" with { type: "text" };
import { enterStep } from "./steps.ts";

const MAX_TASKS = 512;
const GPU_OPTIONS = ["gpus", "gpus-per-node", "gres"];

/** The number at the end of `2` or `a100:2`. */
function countIn(text: string | undefined): number | undefined {
  const count = parseInt(text?.replace(/^.*:/, "") ?? "");
  return Number.isNaN(count) ? undefined : count;
}

function taskCount(options: SlurmOptions): number {
  const tasks =
    countIn(resourcesOf(options).variables.SLURM_NTASKS ?? Deno.env.get("SLURM_NTASKS")) || 1;
  if (tasks > MAX_TASKS) {
    throw new UserError(`A step has at most ${MAX_TASKS} tasks. Lower --ntasks.`);
  }
  // Only one task can have the terminal.
  return "pty" in options ? 1 : tasks;
}

/** The step's number, and each task's CUDA_VISIBLE_DEVICES. */
async function takeCards(options: SlurmOptions, tasks: number): Promise<[number, string[]]> {
  const all = Deno.env.get("CUDA_VISIBLE_DEVICES")?.split(",").filter(Boolean) ?? [];
  const asksForWhole = GPU_OPTIONS.some((name) => name in options);
  // A task that calls srun has only its own cards, whatever the job has for each.
  const isNested = Deno.env.has("SLURM_STEP_ID");
  const ofJob = asksForWhole || isNested ? undefined : Deno.env.get("SLURM_GPUS_PER_TASK");
  const each = countIn(options["gpus-per-task"] ?? ofJob);
  const needed = asksForWhole || each !== undefined
    ? Math.max(resourcesOf(options).gpus, (each ?? 0) * tasks)
    : all.length;
  if (needed > all.length) {
    throw new UserError(
      `This step needs ${needed} GPU(s), and its job has ${all.length}. Ask for more in the job, or fewer here.`,
    );
  }
  const shares = needed === all.length || isNested || "overlap" in options;
  const step = await enterStep(all, shares ? 0 : needed);
  const cards = shares ? all.slice(0, needed) : step.cards;
  const isBound = each !== undefined && options["gpu-bind"] !== "none";
  const ofTask = (task: number): readonly string[] =>
    isBound ? cards.slice(task * each, (task + 1) * each) : cards;
  return [step.id, Array.from({ length: tasks }, (_, task) => ofTask(task).join())];
}

/** The job's own variables always pass, as Slurm's do. */
function exported(list = "ALL"): Environment {
  const all = callerEnvironment();
  const ofJob = [...all].filter(([name]) =>
    /^(SLURM|GFLOW_|CUDA_DEVICE_ORDER$|TMPDIR$|MASTER_PORT$)/.test(name)
  );
  return new Map([
    ...ofJob,
    ...exportedEnvironment(list, all) ?? exportedEnvironment("PATH", all)!,
  ]);
}

function stepEnvironment(options: SlurmOptions, step: number, tasks: number): Environment {
  const environment = exported(options.export);
  const id = Deno.env.get("SLURM_JOB_ID") ?? Deno.env.get("GFLOW_JOB_ID");
  const node = Deno.env.get("SLURMD_NODENAME") ?? nodeName();
  const variables = {
    SLURM_JOB_ID: id,
    SLURM_JOBID: id,
    SLURM_JOB_NAME: options["job-name"] ?? Deno.env.get("SLURM_JOB_NAME") ??
      Deno.env.get("GFLOW_JOB_NAME"),
    SLURM_STEP_ID: step,
    SLURM_STEPID: step,
    SLURM_NTASKS: tasks,
    SLURM_NPROCS: tasks,
    SLURM_TASKS_PER_NODE: tasks,
    SLURM_STEP_NUM_TASKS: tasks,
    SLURM_STEP_TASKS_PER_NODE: tasks,
    SLURM_GTIDS: Array.from({ length: tasks }, (_, task) => task).join(),
    SLURM_CPUS_PER_TASK: options["cpus-per-task"],
    SLURM_GPUS_PER_TASK: options["gpus-per-task"],
    SLURM_NODEID: 0,
    SLURM_NNODES: 1,
    SLURM_STEP_NUM_NODES: 1,
    SLURM_STEP_NODELIST: node,
    SLURMD_NODENAME: node,
    // Slurm gives an unbuffered task a terminal. Python is what would otherwise hold its output back.
    PYTHONUNBUFFERED: "unbuffered" in options ? 1 : undefined,
  };
  for (const [name, value] of Object.entries(variables)) {
    if (value !== undefined) environment.set(name, toBinary(String(value)));
  }
  return environment;
}

/** Empty for srun's own stream. */
function fileName(pattern: string | undefined, task: number, environment: Environment): string {
  if (pattern === undefined || /^(all|-)$/i.test(pattern)) return "";
  if (/^none$/i.test(pattern)) return "/dev/null";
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

export async function runStep(options: SlurmOptions, command: readonly string[]): Promise<never> {
  const tasks = taskCount(options);
  const appends =
    oneOf("--open-mode", ["append", "truncate"])(options["open-mode"] ?? "truncate") === "append";
  const [step, cards] = await takeCards(options, tasks);
  const environment = stepEnvironment(options, step, tasks);
  shareCpus(environment, cards);
  if (options.chdir !== undefined) {
    try {
      Deno.chdir(options.chdir);
    } catch (error) {
      throw new UserError(`Cannot enter ${options.chdir}: ${causeOf(error)}. Check --chdir.`);
    }
  }
  const plan = cards.flatMap((ofTask, task) => {
    const [input, output, error] = [options.input, options.output, options.error ?? options.output]
      .map((pattern) => fileName(pattern, task, environment));
    if (input) prepareFile(input, { read: true });
    const mode = appends ? { append: true } : { write: true, truncate: true };
    for (const path of [output, error]) if (path) prepareFile(path, { create: true, ...mode });
    return [input || (task === 0 ? "" : "/dev/null"), output, error, ofTask];
  });
  if ("pty" in options) {
    environment.set("CUDA_VISIBLE_DEVICES", cards[0]).set("SLURM_PROCID", "0");
    becomeScript("srun", 'SLURM_LOCALID=0 exec -- "$@"', command, environment);
  }
  const switches = ["label", "kill-on-bad-exit"].map((name) =>
    name in options && options[name] !== "0" ? "1" : ""
  );
  becomeScript("srun", script, [`${tasks}`, ...switches, ...plan, ...command], environment);
}
