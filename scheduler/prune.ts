/** Forgetting old jobs. Nothing is ever removed unasked. */

import { hasEnded } from "./job.ts";
import type { Step } from "./step.ts";

/**
 * Removes the jobs and reservations that ended before `before`, except a job that a waiting one
 * still depends on. Returns the jobs' ids.
 */
export function prune(step: Step, before: number, dryRun: boolean): number[] {
  const { jobs, reservations } = step.state;
  const ids = jobs.list().filter((job) =>
    hasEnded(job) && (job.status.finishedAt ?? job.submittedAt ?? 0) < before &&
    jobs.dependencies.dependentsOf(job.id).length === 0
  ).map(({ id }) => id).toArray();
  if (dryRun) return ids;
  for (const id of ids) step.record(["job", id]);
  for (const { id, cancelledAt, endAt } of [...reservations.values()]) {
    if ((cancelledAt ?? endAt) < Math.min(before, step.now.wall)) step.record(["reservation", id]);
  }
  return ids;
}
