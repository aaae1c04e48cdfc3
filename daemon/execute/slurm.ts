/** What a job that was submitted in Slurm's terms starts with: variables, commands and files. */

import { firstAttemptOf, type Job, type Running } from "../../scheduler/model/job.ts";
import type { BatchOptions } from "../../scheduler/model/spec.ts";
import { type Environment, toBinary } from "../contract/environment.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import { fillFilePattern, nodeName } from "../contract/slurm-names.ts";
import type { Account } from "../os/accounts.ts";
import { slurmCpuVariables } from "./cpus.ts";
import type { Helpers } from "./helpers.ts";
import type { Spool } from "./spool.ts";
import type { Watch } from "./watch.ts";

/** The absolute path that an `--output` pattern stands for. */
function fileFor(pattern: string | undefined, job: Job, slurm: BatchOptions): string {
  if (!pattern) return "";
  const name = fillFilePattern(pattern, {
    jobId: firstAttemptOf(job),
    arrayJobId: job.spec.arrayId,
    arrayTask: job.spec.taskId,
    name: slurm.name,
    user: job.owner,
  });
  // The job starts in its folder, which is the only base that a relative one has.
  const base = job.spec.directory.startsWith("/") ? job.spec.directory : ".";
  return name.startsWith("/") ? name : `${base}/${name}`;
}

/** The words to put before the job's command. */
export function slurmPrefix(
  job: Job,
  slurm: BatchOptions,
  helpers: Helpers,
  warningFile: string,
): string[] {
  const { signal } = slurm;
  const mode = slurm.append ? "append" : "truncate";
  return [
    ...helpers.command("slurm"),
    fileFor(slurm.output, job, slurm),
    fileFor(slurm.error, job, slurm),
    job.spec.attached ? "attached" : mode,
    `${signal?.number ?? ""}`,
    warningFile,
    signal?.batch ? "batch" : "steps",
  ];
}

function warningDueMs(limitMs: number, secsBefore: number): number {
  const dueMs = limitMs - secsBefore * 1000;
  // A warning that is due before the start would kill a script that has no handler yet.
  return Math.round(dueMs > 0 ? dueMs : Math.min(30_000, limitMs / 2));
}

/** Tells slurm.sh when to send the job's `--signal`. It then needs no daemon to do so. */
export function setWarning({ spec }: Job, spool: Spool, account: Account): void {
  const signal = spec.batch?.signal;
  if (!signal) return;
  const due = spec.timeLimitMs ? warningDueMs(spec.timeLimitMs, signal.secs) : "";
  spool.replace(spool.warning, new TextEncoder().encode(`${due}\n`), account);
}

function readsWarningFile(spool: Spool): boolean {
  return unless(ABSENT, () => Deno.statSync(spool.warning)) !== undefined;
}

/** After a change of the time limit. */
export function moveWarning(job: Job, spool: Spool, account: Account): void {
  if (readsWarningFile(spool)) setWarning(job, spool, account);
}

/** Release 1.0.0 fixed the time of the warning when it started the job. */
export function hasFixedWarning({ spec }: Job, watch: Watch | undefined): boolean {
  return spec.batch?.signal !== undefined && watch?.report.runner !== undefined &&
    !readsWarningFile(watch.spool);
}

/**
 * What srun shares out among steps: the CPUs in all, and for each task. As they were asked for, so
 * that steps which need each other run side by side even in a job that got fewer.
 */
function stepCpusOf({ cpus, variables = {} }: BatchOptions): string | undefined {
  const { SLURM_NTASKS: tasks, SLURM_CPUS_PER_TASK: each } = variables;
  return tasks || each ? `${cpus} ${each ?? 1}` : undefined;
}

function variablesOf(
  job: Job<Running>,
  slurm: BatchOptions,
): Record<string, string | number | undefined> {
  const { owner, spec, status: { gpuIds, startedAt } } = job;
  const id = firstAttemptOf(job);
  const node = nodeName();
  return {
    SLURM_SUBMIT_DIR: spec.directory,
    ...slurm.variables,
    SLURM_JOB_ID: id,
    SLURM_JOBID: id,
    SLURM_JOB_NAME: slurm.name,
    SLURM_JOB_USER: owner,
    SLURM_JOB_ACCOUNT: slurm.account,
    SLURM_JOB_PARTITION: slurm.partition ?? "gflow",
    SLURM_CLUSTER_NAME: "gflow",
    SLURM_SUBMIT_HOST: node,
    SLURMD_NODENAME: node,
    SLURM_JOB_NODELIST: node,
    SLURM_NODELIST: node,
    SLURM_JOB_NUM_NODES: 1,
    SLURM_NNODES: 1,
    SLURM_TASKS_PER_NODE: slurm.tasks,
    ...slurmCpuVariables(job, slurm),
    SLURM_GPUS_ON_NODE: gpuIds.length || undefined,
    SLURM_JOB_GPUS: gpuIds.join(",") || undefined,
    SLURM_PROCID: 0,
    SLURM_LOCALID: 0,
    SLURM_NODEID: 0,
    SLURM_GTIDS: 0,
    SLURM_JOB_START_TIME: Math.floor(startedAt / 1000),
    SLURM_JOB_END_TIME: spec.timeLimitMs && Math.floor((startedAt + spec.timeLimitMs) / 1000),
    SLURM_ARRAY_JOB_ID: job.spec.arrayId,
    SLURM_ARRAY_TASK_ID: spec.taskId,
    SLURM_RESTART_COUNT: spec.restarts,
    GFLOW_STEP_CPUS: stepCpusOf(slurm),
  };
}

/** Frameworks change their behaviour on seeing these variables, so no job inherits any. */
export function applySlurm(environment: Environment, job: Job<Running>, helpers: Helpers): void {
  for (const name of [...environment.keys()]) {
    // That one says where a real Slurm is, and nothing about a job.
    if (/^SLURMD?_/.test(name) && name !== "SLURM_CONF") environment.delete(name);
  }
  const [first, last] = [helpers.slurmCommands, helpers.fallbackCommands].map(toBinary);
  const path = environment.get("PATH")?.split(":").filter((each) =>
    each !== first && each !== last
  );
  if (path) environment.set("PATH", path.join(":"));

  const { batch: slurm } = job.spec;
  if (!slurm) return;
  environment.set("PATH", [first, ...path ?? ["/usr/local/bin:/usr/bin:/bin"], last].join(":"));
  for (const [name, value] of Object.entries(variablesOf(job, slurm))) {
    if (value !== undefined) environment.set(name, toBinary(String(value)));
  }
}
