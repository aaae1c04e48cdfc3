/** The exact arguments and environment that a job's payload starts with. */

import type { Job, Running } from "../../scheduler/model/job.ts";
import { type Environment, toBinary } from "../contract/environment.ts";
import {
  fillShellText,
  fillWord,
  isTaskExpression,
  parameterVariable,
} from "../contract/parameters.ts";
import { ASSIGNMENT, quoteWord, scriptOfShell } from "../contract/text/shell-text.ts";
import { applyCpus } from "./cpus.ts";
import { BASH, type Helpers } from "./helpers.ts";
import { dropInheritedScratch } from "./scratch.ts";
import { applySlurm, slurmPrefix } from "./slurm.ts";

export interface Invocation {
  readonly argv: string[];
  readonly environment: Environment;
}

export interface InvocationContext {
  readonly helpers: Helpers;
  /** The submitter's environment, or the owner's login one. */
  readonly inherited: Environment;
  /** Where a stored script has been put. */
  readonly storedScript: string;
  /** The file that it is a copy of, if it is to run under that name. */
  readonly originalScript?: string;
  /** Where a Slurm job reads when its warning is due. */
  readonly warningFile: string;
  readonly progressFile: string;
  readonly visibleGpus?: readonly string[];
  readonly freePort: () => number;
}

/** What a launcher of distributed training sets for each of its workers. */
const WORKER_VARIABLE = new RegExp(
  "^((LOCAL_|GROUP_|ROLE_|CROSS_|NODE_)?RANK|(LOCAL_|GROUP_|ROLE_)?WORLD_SIZE|(LOCAL|CROSS)_SIZE|" +
    "ROLE_NAME|MASTER_(ADDR|PORT)|TORCHELASTIC_.*)$",
);

export function invocationOf(job: Job<Running>, context: InvocationContext): Invocation {
  const { spec } = job;
  const environment = environmentOf(job, context);
  applySlurm(environment, job, context.helpers);
  applyCpus(environment, job);
  let argv = payloadArgv(job, context);
  if (spec.payload.kind === "argv") {
    while (argv.length > 1 && ASSIGNMENT.test(argv[0])) {
      const [, name, value] = /^(.*?)=(.*)$/s.exec(argv.shift()!)!;
      environment.set(name, toBinary(value));
    }
  }
  // The runner starts it through `env`, which would take a program with `=` for a variable.
  if (argv[0].includes("=")) argv = [BASH, "-pc", 'exec -- "$@"', "gflow", ...argv];
  if (spec.payload.kind === "argv" || spec.payload.kind === "shell") {
    argv = adapted(argv, environment, context.helpers);
  }
  if (spec.batch && (!spec.attached || spec.batch.signal)) {
    argv = [...slurmPrefix(job, spec.batch, context.helpers, context.warningFile), ...argv];
  }
  if (spec.snapshot) {
    const { path, root, alias, folder, imports } = spec.snapshot;
    argv = [
      ...context.helpers.command("snapshot"),
      path,
      root,
      alias,
      folder,
      imports.join(":"),
      ...argv,
    ];
  }
  if (spec.conda && !spec.conda.inherited) {
    argv = [
      ...context.helpers.command("conda"),
      "run",
      spec.conda.prefix ?? spec.conda.name,
      ...argv,
    ];
  }
  return { argv, environment };
}

/** A command gets what script.sh gives a script, but pays for that only if it may need it. */
function adapted(argv: string[], environment: Environment, helpers: Helpers): string[] {
  if (scriptOfShell(argv)) return [...helpers.command("script"), "--shell", ...argv];
  const hasConda = environment.has("CONDA_EXE") || environment.has("MAMBA_EXE");
  const mayHaveWorkers = environment.has("GFLOW_CPUS");
  if (!hasConda && !mayHaveWorkers && !argv.some((word) => /nohup|conda|mamba/.test(word))) {
    return argv;
  }
  return [...helpers.command("adapt"), ...argv];
}

/** A user may export RANK, WORLD_SIZE and MASTER_PORT by hand, so those alone prove nothing. */
function isWorker(environment: Environment): boolean {
  if (environment.has("TORCHELASTIC_RUN_ID") || environment.has("CROSS_RANK")) return true;
  return environment.has("LOCAL_RANK") && Number(environment.get("WORLD_SIZE")) > 1;
}

function payloadArgv(
  job: Job,
  { helpers, storedScript, originalScript }: InvocationContext,
): string[] {
  const { payload, parameters } = job.spec;
  if (payload.kind === "shell") {
    // By way of its variable, a value is never read as shell syntax.
    const spell = (name: string): string => `"\${${parameterVariable(name)}}"`;
    return [BASH, "-c", fillShellText(payload.text, parameters, spell)];
  }
  if (payload.kind === "argv") return fillWords([], payload.words, job);
  const copy = originalScript ? ["--copy-of", originalScript, storedScript] : [storedScript];
  const source = payload.kind === "script" ? [payload.path] : copy;
  return fillWords([...helpers.command("script"), ...source], payload.args, job);
}

function fillWords(fixed: string[], words: readonly string[], { id, spec }: Job): string[] {
  const fill = (word: string): string => fillWord(word, spec.parameters, spec.taskId, id);
  if (spec.taskId === undefined || !words.some(isTaskExpression)) {
    return [...fixed, ...words.map(fill)];
  }
  const quoted = words.map((word) => isTaskExpression(word) ? `"${word}"` : quoteWord(fill(word)));
  return [BASH, "-c", ["exec /usr/bin/env --", ...fixed.map(quoteWord), ...quoted].join(" ")];
}

function environmentOf(job: Job<Running>, context: InvocationContext): Environment {
  const { inherited, freePort } = context;
  const environment = new Map(inherited);
  const set = (name: string, value: string | number): void =>
    void environment.set(name, toBinary(String(value)));

  // A job that was submitted from inside another takes over none of what gflow set for that one.
  for (const name of inherited.keys()) {
    if (/^GFLOW_(PARAM_.*|MASTER_PORT|SNAPSHOT_VIEW|STEPS_FILE|STEP_CPUS|STEP_ID)$/.test(name)) {
      environment.delete(name);
    }
  }
  dropInheritedScratch(environment);
  if (isWorker(inherited)) {
    for (const name of inherited.keys()) if (WORKER_VARIABLE.test(name)) environment.delete(name);
  }
  // snapshot.sh keeps each variable of uv's that it changes under a second name.
  for (const name of ["UV_NO_SYNC", "UV_PROJECT_ENVIRONMENT"]) {
    const original = inherited.get(`GFLOW_SNAPSHOT_${name}`);
    environment.delete(`GFLOW_SNAPSHOT_${name}`);
    if (original) environment.set(name, original);
    else if (original === "") environment.delete(name);
  }
  const view = inherited.get("GFLOW_SNAPSHOT_VIEW");
  for (const name of ["PATH", "PYTHONPATH"]) {
    const value = inherited.get(name);
    if (view && value) environment.set(name, value.replaceAll(view, ""));
  }
  for (const [name, value] of Object.entries(job.spec.variables ?? {})) {
    if (value === null) environment.delete(name);
    else set(name, value);
  }
  const port = environment.get("MASTER_PORT");
  if (port === undefined || port === inherited.get("GFLOW_MASTER_PORT")) {
    set("MASTER_PORT", freePort());
    set("GFLOW_MASTER_PORT", environment.get("MASTER_PORT")!);
  }

  if (context.visibleGpus) set("CUDA_VISIBLE_DEVICES", context.visibleGpus.join(","));
  set("GFLOW_GPU_IDS", job.status.gpuIds.join(","));
  set("GFLOW_GPU_UUIDS", job.status.gpuUuids?.join(",") ?? "");
  set("CUDA_DEVICE_ORDER", "PCI_BUS_ID");
  set("GFLOW_JOB_ID", job.id);
  set("GFLOW_JOB_NAME", job.name);
  set("GFLOW_PROGRESS_FILE", context.progressFile);
  set("GFLOW_ARRAY_TASK_ID", job.spec.taskId ?? 0);
  for (const [name, value] of Object.entries(job.spec.parameters ?? {})) {
    set(parameterVariable(name), value);
  }
  if (job.spec.directory.startsWith("/")) set("PWD", job.spec.directory);
  if (job.spec.attached) return environment;
  environment.delete("TMUX");
  environment.delete("TMUX_PANE");
  // On a terminal, `git log` would wait in its pager for ever.
  set("PAGER", "cat");
  set("GIT_PAGER", "cat");
  return environment;
}
