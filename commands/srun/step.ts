/** A step: the tasks that one srun starts inside a job. step.sh runs what is planned here. */

import { type Environment, fromBinary, toBinary } from "../../daemon/contract/environment.ts";
import { attempt, causeOf, UserError } from "../../daemon/contract/errors.ts";
import { callerEnvironment } from "../../daemon/contract/self.ts";
import { becomeScript } from "../shared/exec.ts";
import { MAX_TASKS, type StepFlags } from "./flags.ts";
import script from "./step.sh" with { type: "text" };

/** Steps are numbered by the order in which they sign a file of the job's. */
function nextStepId(): number {
  const path = Deno.env.get("GFLOW_STEPS_FILE");
  const signed = path && attempt(() => {
    Deno.writeTextFileSync(path, `${Deno.pid}\n`, { append: true, create: false });
    return Deno.readTextFileSync(path).split("\n").lastIndexOf(`${Deno.pid}`);
  });
  return signed || 0;
}

function countIn(name: string): number | undefined {
  return parseInt(Deno.env.get(name)?.replace(/^.*:/, "") ?? "") || undefined;
}

function cardsOfTasks(flags: StepFlags, tasks: number): string[] {
  const all = Deno.env.get("CUDA_VISIBLE_DEVICES")?.split(",").filter(Boolean) ?? [];
  const ofStep = flags.gpus ?? flags.gpusPerNode ?? flags.gres;
  const each = flags.gpusPerTask ??
    (ofStep === undefined ? countIn("SLURM_GPUS_PER_TASK") : undefined);
  const needed = Math.max(ofStep ?? 0, (each ?? 0) * tasks);
  if (needed > all.length) {
    throw new UserError(
      `This step needs ${needed} GPU(s), and its job has ${all.length}. Ask for more in the job, or fewer here.`,
    );
  }
  const isBound = each !== undefined && flags.gpuBind !== "none";
  return Array.from(
    { length: tasks },
    (_, task) =>
      (isBound ? all.slice(task * each, (task + 1) * each) : all.slice(0, ofStep)).join(),
  );
}

/** The job's own variables always pass, as Slurm's do. */
function exported(all: Environment, list = "ALL"): Environment {
  const items = toBinary(list).split(",").filter(Boolean);
  const keepsAll = items.some((item) => /^all$/i.test(item));
  const kept = new Map(
    [...all].filter(([name]) =>
      keepsAll || items.includes(name) || /^(SLURM|GFLOW_|CUDA_DEVICE_ORDER$)/.test(name)
    ),
  );
  for (const item of items) {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(item) ?? [];
    if (name) kept.set(name, value);
  }
  return kept;
}

function stepEnvironment(flags: StepFlags, tasks: number): Environment {
  const environment = exported(callerEnvironment(), flags.export);
  const [id, step] = [Deno.env.get("SLURM_JOB_ID") ?? Deno.env.get("GFLOW_JOB_ID"), nextStepId()];
  const node = Deno.env.get("SLURMD_NODENAME") ?? Deno.hostname().split(".")[0];
  const variables = {
    SLURM_JOB_ID: id,
    SLURM_JOBID: id,
    SLURM_JOB_NAME: flags.jobName ?? Deno.env.get("SLURM_JOB_NAME") ??
      Deno.env.get("GFLOW_JOB_NAME"),
    SLURM_STEP_ID: step,
    SLURM_STEPID: step,
    SLURM_NTASKS: tasks,
    SLURM_NPROCS: tasks,
    SLURM_TASKS_PER_NODE: tasks,
    SLURM_STEP_NUM_TASKS: tasks,
    SLURM_STEP_TASKS_PER_NODE: tasks,
    SLURM_GTIDS: Array.from({ length: tasks }, (_, task) => task).join(),
    SLURM_CPUS_PER_TASK: flags.cpusPerTask,
    SLURM_GPUS_PER_TASK: flags.gpusPerTask,
    SLURM_NODEID: 0,
    SLURM_NNODES: 1,
    SLURM_STEP_NUM_NODES: 1,
    SLURM_STEP_NODELIST: node,
    SLURMD_NODENAME: node,
    // Slurm gives an unbuffered task a terminal. Python is what would otherwise hold its output back.
    PYTHONUNBUFFERED: flags.unbuffered ? 1 : undefined,
  };
  for (const [name, value] of Object.entries(variables)) {
    if (value !== undefined) environment.set(name, toBinary(String(value)));
  }
  return environment;
}

/** Fills in Slurm's `%j`, `%3t` and the like. Empty for srun's own stream. */
function fileName(pattern: string | undefined, task: number, environment: Environment): string {
  if (pattern === undefined || /^(all|-)$/i.test(pattern)) return "";
  if (/^none$/i.test(pattern)) return "/dev/null";
  if (pattern.includes("\\")) return pattern.replaceAll("\\", "");
  const get = (name: string): string => fromBinary(environment.get(name) ?? "");
  const values: Record<string, string> = {
    "%": "%",
    j: get("SLURM_JOB_ID"),
    J: `${get("SLURM_JOB_ID")}.${get("SLURM_STEP_ID")}`,
    s: get("SLURM_STEP_ID"),
    x: get("SLURM_JOB_NAME"),
    A: get("SLURM_ARRAY_JOB_ID") || get("SLURM_JOB_ID"),
    a: get("SLURM_ARRAY_TASK_ID") || "4294967294",
    t: `${task}`,
    n: "0",
    N: get("SLURMD_NODENAME"),
    u: get("SLURM_JOB_USER") || get("USER"),
  };
  return pattern.replace(
    /%(\d*)(.)/g,
    (whole, width: string, letter: string) =>
      values[letter]?.padStart("jsAatn".includes(letter) ? Math.min(Number(width), 10) : 0, "0") ??
        whole,
  );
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

export function runStep(flags: StepFlags, command: readonly string[]): never {
  const wanted = flags.ntasks ?? flags.ntasksPerNode ?? countIn("SLURM_NTASKS") ??
    countIn("SLURM_NTASKS_PER_NODE") ?? 1;
  // Only one task can have the terminal.
  const tasks = flags.pty ? 1 : Math.min(wanted, MAX_TASKS);
  const cards = cardsOfTasks(flags, tasks);
  const environment = stepEnvironment(flags, tasks);
  if (flags.chdir !== undefined) {
    try {
      Deno.chdir(flags.chdir);
    } catch (error) {
      throw new UserError(`Cannot enter ${flags.chdir}: ${causeOf(error)}. Check --chdir.`);
    }
  }
  const plan = cards.flatMap((ofTask, task) => {
    const [input, output, error] = [flags.input, flags.output, flags.error ?? flags.output]
      .map((pattern) => fileName(pattern, task, environment));
    if (input) prepareFile(input, { read: true });
    const mode = flags.openMode === "append" ? { append: true } : { write: true, truncate: true };
    for (const path of [output, error]) if (path) prepareFile(path, { create: true, ...mode });
    return [input || (task === 0 ? "" : "/dev/null"), output, error, ofTask];
  });
  if (flags.pty) {
    environment.set("CUDA_VISIBLE_DEVICES", cards[0]).set("SLURM_PROCID", "0");
    becomeScript("srun", 'SLURM_LOCALID=0 exec -- "$@"', command, environment);
  }
  const switches = [flags.label, flags.killOnBadExit].map((isOn) => isOn ? "1" : "");
  becomeScript("srun", script, [`${tasks}`, ...switches, ...plan, ...command], environment);
}
