/** When a job that waits for this machine goes to its cluster instead. */

import type { Job, Now } from "../model/job.ts";
import type { Lane } from "../state/lanes.ts";
import type { State } from "../state/state.ts";
import { localProblem } from "./admission.ts";

/** The lane's next job to overflow now, as a job for its cluster. */
export function dueToOverflow(state: State, now: Now, lane: Lane): Job | undefined {
  const job = lane.byOverflow?.first();
  if (!job) return undefined;
  const { cluster } = job.spec.overflow!;
  if (!state.policy.clusters?.includes(cluster)) return undefined;
  const hasWaited = state.jobs.lanes.overflowsAt(job)! <= now.wall;
  if (!hasWaited && !localProblem(state, job.spec)) return undefined;
  return { ...job, spec: { ...job.spec, cluster } };
}

/** Undefined if time alone sends no job. One that is due already waits for something else. */
export function nextOverflowAt({ jobs: { lanes } }: State, now: Now): number | undefined {
  let soonest: number | undefined;
  for (const lane of lanes.all()) {
    const job = lane.byOverflow?.first();
    const at = job && lanes.overflowsAt(job);
    if (at !== undefined && at > now.wall) soonest = Math.min(at, soonest ?? Infinity);
  }
  return soonest;
}
