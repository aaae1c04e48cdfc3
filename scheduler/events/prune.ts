/** Forgetting old jobs. Nothing is ever removed unasked. */

import { hasEnded, type Job } from "../model/job.ts";
import type { JobTable } from "../state/job-table.ts";
import type { Step } from "../state/step.ts";

/** A job that a waiting one depends on stays, however old. */
export function isPrunable(jobs: JobTable, job: Job | undefined, before: number): boolean {
  return job !== undefined && hasEnded(job) &&
    (job.status.finishedAt ?? job.submittedAt ?? 0) < before &&
    !jobs.dependencies.isNeeded(job.id);
}

/** Removes those of the jobs, and all reservations, that ended before `before`. Returns the jobs' ids. */
export function prune(step: Step, candidates: readonly number[], before: number): number[] {
  const { jobs, reservations } = step.state;
  const ids = candidates.filter((id) => isPrunable(jobs, jobs.get(id), before));
  for (const id of ids) step.record(["job", id]);
  for (const { id, cancelledAt, endAt } of [...reservations.values()]) {
    if ((cancelledAt ?? endAt) < Math.min(before, step.now.wall)) step.record(["reservation", id]);
  }
  return ids;
}
