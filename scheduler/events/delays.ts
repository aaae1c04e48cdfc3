/** A job that is to wait for some time after another has started. */

import { hasEnded, isRunning, type Job } from "../model/job.ts";
import { parentsOf } from "../state/conditions.ts";
import type { Step } from "../state/step.ts";

/** For a job that was cancelled before its start, that moment. A later attempt counts from its making. */
function startOf(job: Job | undefined): number {
  if (job?.retry) return job.submittedAt ?? 0;
  if (job && isRunning(job)) return job.status.startedAt;
  return job && hasEnded(job) ? job.status.startedAt ?? job.status.finishedAt ?? 0 : 0;
}

/** Once a job's dependencies are met, its delays become a begin time. */
export function settleDelays(step: Step): void {
  const { jobs } = step.state;
  for (const job of jobs.delayed()) {
    let { beginAt = 0 } = job.spec;
    const dependencyConditions = job.spec.dependencyConditions!.map(({ delayMs, ...condition }) => {
      for (const id of delayMs ? parentsOf(condition, job.spec) : []) {
        beginAt = Math.max(beginAt, startOf(jobs.get(id)) + delayMs!);
      }
      return condition;
    });
    step.put({ ...job, spec: { ...job.spec, beginAt, dependencyConditions } });
  }
}
