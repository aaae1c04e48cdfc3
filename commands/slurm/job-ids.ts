/** Slurm's job ids, and the gflow jobs that they mean. */

import { UserError } from "../../daemon/contract/errors.ts";
import { MAX_NUMBER } from "../../daemon/contract/limits.ts";
import { formatIds } from "../../daemon/contract/text/id-list.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import type { Client, Query } from "../shared/client/client.ts";
import { BRIEF } from "../shared/client/jobs.ts";
import { arrayOf, firstAttemptOf } from "./jobs.ts";

export interface JobId {
  readonly text: string;
  readonly id: number;
  /** Without it, an array's id means all of its tasks. */
  readonly hasTask?: (index: number) => boolean;
  readonly step?: string;
}

/** Keeps a request's address short. */
const IDS_PER_REQUEST = 2000;

const RANGE = String.raw`\d+(?:-\d+(?::[1-9]\d*)?)?`;
const JOB_ID = new RegExp(
  String.raw`^(\d+)(?:_(?:(\d+)|\[(${RANGE}(?:,${RANGE})*)(?:%\d+)?\]|\*))?(?:\.(\w+))?$`,
);

export function parseJobId(text: string): JobId {
  const [, id, one, several, step] = JOB_ID.exec(text) ?? [];
  const tasks = one ?? several;
  if (!(Number(id) <= MAX_NUMBER)) {
    throw new UserError(`Invalid job id '${text}'. Write 12, or 12_3 or 12_[1-3] for array tasks.`);
  }
  if (tasks === undefined) return { text, id: Number(id), step };
  const ranges = tasks.split(",").map((range) => range.split(/[-:]/).map(Number));
  const hasTask = (index: number): boolean =>
    ranges.some(([first, last = first, stride = 1]) =>
      index >= first && index <= last && (index - first) % stride === 0
    );
  return { text, id: Number(id), hasTask, step };
}

/**
 * The jobs that each id means. A job that was run again brings its later attempts, in the same
 * answer, so that it is never seen to have ended in between. `query` must not choose by state.
 */
export async function findBySlurmIds(
  client: Client,
  ids: readonly JobId[],
  query: Query = {},
): Promise<Map<JobId, WireJob[]>> {
  const numbers = [...new Set(ids.map(({ id }) => id))].sort((a, b) => a - b);
  const known = new Map<number, WireJob>();
  for (let at = 0; at < numbers.length; at += IDS_PER_REQUEST) {
    const slurm_ids = formatIds(numbers.slice(at, at + IDS_PER_REQUEST));
    const jobs = await client.get<WireJob[]>("/jobs", { ...BRIEF, ...query, slurm_ids });
    for (const job of jobs) known.set(job.id, job);
  }
  const arrays = Map.groupBy(known.values(), arrayOf);
  const attempts = Map.groupBy(known.values(), firstAttemptOf);
  return new Map(ids.map((each) => {
    const { id, hasTask } = each;
    const tasks = arrays.get(id);
    if (hasTask) return [each, tasks?.filter((job) => hasTask(job.task_id!)) ?? []];
    const first = known.has(id) ? firstAttemptOf(known.get(id)!) : id;
    return [each, tasks ?? attempts.get(first)?.filter((job) => job.id >= id) ?? []];
  }));
}

/** An array's first task has the array's id. Inside that task, the id means the task alone. */
function ownTaskOr(text: string): string {
  const isOwn = ["SLURM_JOB_ID", "SLURM_ARRAY_JOB_ID"].every((name) => Deno.env.get(name) === text);
  return isOwn ? `${text}_${Deno.env.get("SLURM_ARRAY_TASK_ID")}` : text;
}

/** For each id, the latest attempt at each of its jobs. An id that means none is an error. */
export async function findLatest(
  client: Client,
  texts: readonly string[],
  query: Query = {},
): Promise<WireJob[][]> {
  const found = await findBySlurmIds(client, texts.map(ownTaskOr).map(parseJobId), query);
  return Array.from(found, ([{ text, step }, attempts]) => {
    const jobs = attempts.filter(({ retried_as }) => retried_as === null);
    if (jobs.length > 0 && step === undefined) return jobs;
    throw new UserError(`Invalid job id specified: there is no job ${text}.`);
  });
}

/** The jobs that the ids mean, or all of them without ids, as far as `query` selects them. */
export async function selectJobs(
  client: Client,
  ids: readonly JobId[] | undefined,
  query: Query,
): Promise<WireJob[]> {
  if (!ids) return client.get<WireJob[]>("/jobs", { ...BRIEF, ...query });
  const { state, ...rest } = query;
  const found = new Set([...(await findBySlurmIds(client, ids, rest)).values()].flat());
  return [...found].filter((job) => !state || `${state}`.split(",").includes(job.state))
    .sort((a, b) => a.id - b.id);
}
