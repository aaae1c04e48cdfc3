/**
 * The jobs that could start now, sorted into lanes. Jobs in a lane differ only in time limit and
 * id, and the shortest limit comes first, so if a lane's first job cannot start, none in it can.
 * A scheduling pass therefore looks at lanes, however many jobs wait.
 */

import { hasEnded, type Job } from "../model/job.ts";
import { BEARINGS, SPEC_FIELDS } from "../model/spec.ts";
import type { Wait } from "../model/wait.ts";
import { SortedSet } from "./sorted-set.ts";

export interface Lane {
  readonly jobs: SortedSet<Job>;
  readonly byAge: SortedSet<Job>;
  /** Where its jobs may overflow to a cluster: the one that does so first comes first. */
  readonly byOverflow?: SortedSet<Job>;
  /** What stopped the lane in the latest pass. */
  blockedBy?: Wait;
}

/** Among equal priorities: the shorter time limit, then the earlier submission. */
function compareTurns(a: Job, b: Job): number {
  const unlimited = Number.MAX_SAFE_INTEGER;
  return (a.spec.timeLimitMs ?? unlimited) - (b.spec.timeLimitMs ?? unlimited) || a.id - b.id;
}

/** The whole order. A `standing` is the fair-share one of the job's owner. */
export function compareJobs(a: Job, aStanding: number, b: Job, bStanding: number): number {
  return b.spec.priority - a.spec.priority ||
    Number(a.spec.preemptible ?? false) - Number(b.spec.preemptible ?? false) ||
    aStanding - bStanding || compareTurns(a, b);
}

const LANE_FIELDS = SPEC_FIELDS.filter((field) => BEARINGS[field].lane);

/** Everything, but for the time limit, that decides whether and when a job may start. */
function laneKey({ owner, spec }: Job): string {
  const group = spec.maxConcurrent === undefined && !spec.packing ? undefined : spec.group;
  return JSON.stringify([owner, group, LANE_FIELDS.map((field) => spec[field])]);
}

export class Lanes {
  readonly #lanes = new Map<string, Lane>();
  readonly #overflowsAt = new WeakMap<Job, number>();

  constructor(private readonly find: (id: number) => Job | undefined) {}

  /** For a job with `overflow` that is in a lane. */
  overflowsAt(job: Job): number | undefined {
    return this.#overflowsAt.get(job);
  }

  all(): Lane[] {
    return [...this.#lanes.values()];
  }

  of(job: Job): Lane | undefined {
    return this.#lanes.get(laneKey(job));
  }

  add(job: Job): void {
    const key = laneKey(job);
    const lane = this.#lanes.get(key) ?? this.#newLane(job);
    this.#lanes.set(key, lane);
    lane.jobs.add(job);
    lane.byAge.add(job);
    if (!job.spec.overflow) return;
    this.#overflowsAt.set(job, this.#readyAt(job) + job.spec.overflow.afterMs);
    lane.byOverflow!.add(job);
  }

  #newLane({ spec }: Job): Lane {
    const byOverflow = (a: Job, b: Job): number =>
      this.overflowsAt(a)! - this.overflowsAt(b)! || a.id - b.id;
    return {
      jobs: new SortedSet(compareTurns),
      byAge: new SortedSet((a, b) => a.id - b.id),
      byOverflow: spec.overflow && new SortedSet(byOverflow),
    };
  }

  #readyAt({ spec, submittedAt = 0 }: Job): number {
    const ends = (spec.dependsOn ?? []).flatMap((id) => {
      const parent = this.find(id);
      return parent && hasEnded(parent) ? parent.status.finishedAt ?? [] : [];
    });
    return ends.reduce((a, b) => Math.max(a, b), Math.max(submittedAt, spec.beginAt ?? 0));
  }

  delete(job: Job): void {
    const key = laneKey(job);
    const lane = this.#lanes.get(key);
    lane?.byAge.delete(job);
    if (this.#overflowsAt.has(job)) lane?.byOverflow?.delete(job);
    if (lane?.jobs.delete(job) && lane.jobs.size === 0) this.#lanes.delete(key);
  }
}
