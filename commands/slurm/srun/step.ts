/** A step: the tasks that one srun starts inside a job. step.sh runs what is planned here. */

import { type Environment, fromBinary, toBinary } from "../../../daemon/contract/environment.ts";
import { causeOf, UserError } from "../../../daemon/contract/errors.ts";
import { nodeName } from "../../../daemon/contract/slurm-names.ts";
import { becomeScript } from "../../shared/exec.ts";
import { parseTimeLimit, wholeNumber } from "../../shared/parse/values.ts";
import { exportedEnvironment } from "../option-values.ts";
import type { SlurmOptions } from "../options.ts";
import { patienceOf } from "./options.ts";
import { shareCpus } from "./step-cpus.ts";
import { bindTasks, countIn, requestOf } from "./step-request.ts";
import script from "./step.sh" with { type: "text" };
import { enterStep } from "./steps.ts";
import { prepareStreams } from "./streams.ts";
import terminalScript from "./terminal-step.sh" with { type: "text" };

/** The job's own variables always pass, as Slurm's do. */
function exported(all: Environment, list = "ALL"): Environment {
  const ofJob = [...all].filter(([name]) =>
    /^(SLURM|GFLOW_|CUDA_(VISIBLE_DEVICES|DEVICE_ORDER)$|TMPDIR$|MASTER_PORT$)/.test(name)
  );
  return new Map([
    ...ofJob,
    ...exportedEnvironment(list, all) ?? exportedEnvironment("PATH", all)!,
  ]);
}

function stepEnvironment(
  options: SlurmOptions,
  outer: Environment,
  step: number,
  tasks: number,
): Environment {
  const environment = exported(outer, options.export);
  const get = (name: string): string | undefined => outer.get(name) && fromBinary(outer.get(name)!);
  const shownTasks = "preserve-env" in options ? get("SLURM_NTASKS") ?? tasks : tasks;
  const id = get("SLURM_JOB_ID") ?? get("GFLOW_JOB_ID");
  const node = get("SLURMD_NODENAME") ?? nodeName();
  const variables = {
    SLURM_JOB_ID: id,
    SLURM_JOBID: id,
    SLURM_JOB_NAME: options["job-name"] ?? get("SLURM_JOB_NAME") ??
      get("GFLOW_JOB_NAME"),
    SLURM_STEP_ID: step,
    SLURM_STEPID: step,
    // Some programs remove Slurm's variables before they start others.
    GFLOW_STEP_ID: step,
    SLURM_NTASKS: shownTasks,
    SLURM_NPROCS: shownTasks,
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

/** `outer` is the environment of the job that it runs in. */
export async function runStep(
  options: SlurmOptions,
  command: readonly string[],
  outer: Environment,
): Promise<never> {
  const request = requestOf(options, outer);
  const { tasks } = request;
  const positions = bindTasks(request);
  const limitSecs = `${parseTimeLimit(options.time ?? "0") || ""}`;
  const waitSecs = `${wholeNumber("--wait", 0, 1_000_000)(options.wait ?? "0") || ""}`;
  const stepsFile = fromBinary(outer.get("GFLOW_STEPS_FILE") ?? "");
  const step = await enterStep(stepsFile, request, {
    patienceMs: patienceOf(options),
    quiet: "quiet" in options,
  });
  const gpus = positions.map((ofTask) => ofTask.map((position) => step.gpus[position]).join());
  const environment = stepEnvironment(options, outer, step.id, tasks);
  shareCpus(environment, gpus, countIn(outer.get("SLURM_NTASKS")) || 1);
  if (options.chdir !== undefined) {
    try {
      Deno.chdir(options.chdir);
    } catch (error) {
      throw new UserError(`Cannot enter ${options.chdir}: ${causeOf(error)}. Check --chdir.`);
    }
  }
  if ("pty" in options) {
    becomeScript("srun", terminalScript, [`${tasks}`, limitSecs, ...gpus, ...command], environment);
  }
  const plan = prepareStreams(options, tasks, environment)
    .flatMap((streams, task) => [...streams, gpus[task]]);
  const switches = ["label", "kill-on-bad-exit"].map((name) =>
    name in options && options[name] !== "0" ? "1" : ""
  );
  const settings = [`${tasks}`, ...switches, limitSecs, waitSecs];
  becomeScript("srun", script, [...settings, ...plan, ...command], environment);
}
