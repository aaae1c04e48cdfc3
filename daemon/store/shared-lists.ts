/**
 * A long list of dependencies is written once in each file, under a key, and its jobs have only the
 * key. The key is the same in every file, so the jobs share one list again when they are read.
 */

import { isWaiting, type Job } from "../../scheduler/model/job.ts";
import type { JobIds } from "../../scheduler/model/spec.ts";
import type { Entry } from "../../scheduler/state/state.ts";

/** About the room that a key takes. */
const MOST_IDS_IN_A_JOB = 8;

const keys = new WeakMap<JobIds, string>();

export type ListEntry = [table: "list", key: string, ids: JobIds];

export function longListOf({ spec: { dependsOn } }: Job): JobIds | undefined {
  return dependsOn && dependsOn.length > MOST_IDS_IN_A_JOB ? dependsOn : undefined;
}

/** Each once. */
export function longListsIn(entries: readonly Entry[]): JobIds[] {
  const lists = new Set<JobIds>();
  for (const [table, , job] of entries) {
    const ids = table === "job" && job && longListOf(job);
    if (ids) lists.add(ids);
  }
  return [...lists];
}

export function listEntry(ids: JobIds): ListEntry {
  if (!keys.has(ids)) keys.set(ids, crypto.randomUUID());
  return ["list", keys.get(ids)!, ids];
}

export function withListKey(job: Job): object {
  const ids = longListOf(job);
  return ids ? { ...job, spec: { ...job.spec, dependsOn: listEntry(ids)[1] } } : job;
}

/** The lists that have been read so far. */
export class KnownLists {
  readonly #lists = new Map<string, JobIds>();

  add([, key, ids]: ListEntry): void {
    if (this.#lists.has(key)) return;
    this.#lists.set(key, ids);
    keys.set(ids, key);
  }

  /** A list can be missing only from a damaged file. */
  restore(job: Job): Job {
    const key: unknown = job.spec.dependsOn;
    if (typeof key !== "string") return job;
    const dependsOn = this.#lists.get(key);
    const lost = { state: "Hold", why: "the list of its dependencies was lost" } as const;
    const status = !dependsOn && isWaiting(job) ? lost : job.status;
    return { ...job, spec: { ...job.spec, dependsOn }, status };
  }
}
