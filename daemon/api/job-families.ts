/** The jobs that Slurm's ids stand for: an array's tasks, and a job's later attempts. */

import { firstAttemptOf, hasEnded, type Job } from "../../scheduler/model/job.ts";
import type { JobTable } from "../../scheduler/state/job-table.ts";

/** Undefined where following the job's attempts would not find them all. */
function attemptsFrom(jobs: JobTable, id: number): Job[] | undefined {
  const attempts: Job[] = [];
  for (let next: number | undefined = id; next !== undefined;) {
    const job = jobs.get(next);
    // It may have been pruned.
    if (!job || job.spec.arrayId === id) return undefined;
    attempts.push(job);
    next = hasEnded(job) ? job.status.retriedAs : undefined;
  }
  return attempts;
}

/** By id. */
export function familiesOf(jobs: JobTable, ids: readonly number[]): Job[] {
  const found = new Set<Job>();
  const sought = new Set<number | undefined>();
  let lowest = Infinity;
  for (const id of ids) {
    const attempts = attemptsFrom(jobs, id);
    for (const job of attempts ?? []) found.add(job);
    if (attempts) continue;
    sought.add(id);
    lowest = Math.min(lowest, id);
  }
  for (const job of jobs.list({ descending: true })) {
    if (job.id < lowest) break;
    if ([job.id, job.spec.arrayId, firstAttemptOf(job)].some((id) => sought.has(id))) {
      found.add(job);
    }
  }
  return [...found].sort((a, b) => a.id - b.id);
}
