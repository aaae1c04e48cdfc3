/** gflow's jobs as Slurm would list them: its ids, its names, and waiting array tasks folded. */

import { fillFilePattern, nodeName } from "../../daemon/contract/slurm-names.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import { isAmong } from "./program.ts";
import { memorySize, type SlurmState, stateOf } from "./words.ts";

/** The partition of a job that named none. */
export const PARTITION = "gflow";
export const CLUSTER = "gflow";

/** One line of a listing. */
export interface Entry {
  readonly job: WireJob;
  readonly state: SlurmState;
  /** `12`, `12_3` or `12_[3-9%2]` */
  readonly id: string;
  /** `3` or `3-9%2`, in an array. */
  readonly tasks?: string;
}

export const firstAttemptOf = (job: WireJob): number =>
  job.retried_from === null ? job.id : job.redone_from ?? job.retried_from;

/** A Slurm job keeps its id through all its attempts. */
export const slurmIdOf = (job: WireJob): number => job.slurm ? firstAttemptOf(job) : job.id;

/** A later attempt has its id now. */
export const isSuperseded = (job: WireJob): boolean =>
  job.slurm !== undefined && job.retried_as !== null;

export const exitCodeOf = ({ signal, exit_code }: WireJob): string =>
  signal ? `0:${signal}` : `${exit_code ?? 0}:0`;

export const nameOf = (job: WireJob): string =>
  job.slurm?.name ?? job.requested_name ?? job.run_name;
export const partitionOf = (job: WireJob): string =>
  job.slurm?.partition ?? job.cluster ?? PARTITION;
export const accountOf = (job: WireJob): string | null => job.slurm?.account ?? job.project;
export const arrayOf = (job: WireJob): number | null => job.slurm?.array_job_id ?? null;
export const cpusOf = (job: WireJob): number =>
  job.allocated_cpus ?? job.cpus ?? job.slurm?.cpus ?? 1;

export function nodeOf(job: WireJob): string | undefined {
  if (job.cluster) return job.remote?.nodes ?? undefined;
  return job.started_at ? nodeName() : undefined;
}

/** Undefined for a job whose output is only in its log. */
export function outputFilesOf(job: WireJob): { output: string; error: string } | undefined {
  if (!job.slurm?.output) return undefined;
  const [output, error] = [job.slurm.output, job.slurm.error ?? job.slurm.output].map((pattern) => {
    const name = fillFilePattern(pattern, {
      jobId: slurmIdOf(job),
      arrayJobId: arrayOf(job) ?? undefined,
      arrayTask: job.task_id ?? undefined,
      name: nameOf(job),
      user: job.submitted_by,
    });
    return name.startsWith("/") ? name : `${job.run_dir}/${name}`;
  });
  return { output, error };
}

export function elapsedSecs(job: WireJob): number {
  const { started_at, finished_at } = job;
  if (!started_at || stateOf(job) === "PENDING") return 0;
  const until = finished_at?.secs_since_epoch ?? Math.floor(Date.now() / 1000);
  return Math.max(0, until - started_at.secs_since_epoch);
}

export interface Filter {
  readonly name?: readonly string[];
  readonly partition?: readonly string[];
  readonly account?: readonly string[];
  readonly states?: readonly SlurmState[];
}

export function passes(job: WireJob, { name, partition, account, states }: Filter): boolean {
  return isAmong(name, nameOf(job)) && isAmong(partition, partitionOf(job)) &&
    isAmong(account, accountOf(job)) && isAmong(states, stateOf(job));
}

/** `1-3,7`, or `0-18:2` for evenly spaced ones. */
function formatTasks(indices: readonly number[]): string {
  const step = indices[1] - indices[0];
  const isEven = indices.every((index, n) => index === indices[0] + n * step);
  if (indices.length > 5 && step > 1 && isEven) return `${indices[0]}-${indices.at(-1)}:${step}`;
  return listRanges(indices);
}

function listRanges(indices: readonly number[]): string {
  return indices.map((index, n) => {
    if (indices[n - 1] !== index - 1) return `,${index}`;
    return indices[n + 1] === index + 1 ? "" : `-${index}`;
  }).join("").slice(1);
}

/** How waiting tasks are shown: each on a line, or together as squeue or sacct writes them. */
export type Folding = "none" | "steps" | "ranges";

export function toEntries(jobs: readonly WireJob[], folding: Folding): Entry[] {
  const isFolded = (job: WireJob): boolean =>
    folding !== "none" && arrayOf(job) !== null && stateOf(job) === "PENDING";
  const lines = Map.groupBy(jobs, (job) => isFolded(job) ? `${arrayOf(job)} ${job.state}` : job.id);
  return Array.from(lines.values(), (members) => {
    const [job] = members;
    const [state, array] = [stateOf(job), arrayOf(job)];
    if (array === null) return { job, state, id: `${slurmIdOf(job)}` };
    if (!isFolded(job)) {
      return { job, state, id: `${array}_${job.task_id}`, tasks: `${job.task_id}` };
    }
    const indices = members.map(({ task_id }) => task_id!).sort((a, b) => a - b);
    const tasks = (folding === "steps" ? formatTasks : listRanges)(indices) +
      (job.max_concurrent ? `%${job.max_concurrent}` : "");
    return { job, state, id: `${array}_[${tasks}]`, tasks };
  });
}

/** `cpu=2,gres/gpu=1,mem=4G,node=1` */
export function resourcesOf(job: WireJob): string {
  return [
    `cpu=${cpusOf(job)}`,
    job.gpus > 0 && `gres/gpu=${job.gpus}`,
    job.memory_limit_mb && `mem=${memorySize(job.memory_limit_mb)}`,
    "node=1",
  ].filter(Boolean).join(",");
}
