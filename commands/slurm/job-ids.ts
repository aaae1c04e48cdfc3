/** Slurm's job ids, and the gflow jobs that they mean. */

import { UserError } from "../../daemon/contract/errors.ts";
import { MAX_NUMBER } from "../../daemon/contract/limits.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import type { Client, Query } from "../shared/client/client.ts";
import { BRIEF, fetchJobs } from "../shared/client/jobs.ts";
import { arrayOf } from "./jobs.ts";

export interface JobId {
  readonly text: string;
  readonly id: number;
  /** Without it, an array's id means all of its tasks. */
  readonly hasTask?: (index: number) => boolean;
  readonly step?: string;
}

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

/** The jobs that each id means. A job that was run again brings its later attempts. */
export async function findBySlurmIds(
  client: Client,
  ids: readonly JobId[],
): Promise<Map<JobId, WireJob[]>> {
  const numbers = [...new Set(ids.map(({ id }) => id))].sort((a, b) => a - b);
  const named = await fetchJobs(client, numbers, BRIEF);
  // An array's other tasks and a job's later attempts have the same owner and higher ids.
  const heads = named.filter((job) => arrayOf(job) === job.id || job.retried_as !== null);
  const later = heads.length === 0 ? [] : await client.get<WireJob[]>("/jobs", {
    ...BRIEF,
    after_id: heads[0].id,
    user: [...new Set(heads.map((job) => job.submitted_by))].join(","),
  });
  const known = new Map([...named, ...later].map((job) => [job.id, job]));
  const arrays = Map.groupBy(known.values(), arrayOf);
  const attempts = (id: number | null): WireJob[] => {
    const chain = [];
    for (let job = known.get(id!); job; job = known.get(job.retried_as!)) chain.push(job);
    return chain;
  };
  return new Map(ids.map((each) => {
    const { id, hasTask } = each;
    const tasks = arrays.get(id);
    if (hasTask) return [each, tasks?.filter((job) => hasTask(job.task_id!)) ?? []];
    return [each, tasks ?? attempts(id)];
  }));
}

/** The jobs that the ids mean, or all of them without ids, as far as `query` selects them. */
export async function selectJobs(
  client: Client,
  ids: readonly JobId[] | undefined,
  query: Query,
): Promise<WireJob[]> {
  const asked = { ...BRIEF, ...query };
  if (!ids) return client.get<WireJob[]>("/jobs", asked);
  const found = [...(await findBySlurmIds(client, ids)).values()].flat();
  return fetchJobs(client, [...new Set(found.map(({ id }) => id))].sort((a, b) => a - b), asked);
}
