/** New attempts at a job. */

import { type Ended, firstAttemptOf, type Job } from "../model/job.ts";
import { hereFirst, type JobSpec, type SpecChange } from "../model/spec.ts";
import type { Step } from "../state/step.ts";
import { repointDependents } from "./dependencies.ts";
import { type Draft, enqueue } from "./submit.ts";

/** Its dependencies were met when it started, and a parent that has gone would count as failed. */
export function withoutPrunedParents({ state }: Step, spec: JobSpec): JobSpec {
  const isWhole = spec.dependsOn?.every((id) => state.jobs.get(id)) ?? true;
  return isWhole ? spec : { ...spec, dependsOn: undefined };
}

export function attemptAt(step: Step, job: Job, retriesUsed: 0 | 1, change: SpecChange): Draft {
  const spec = { ...withoutPrunedParents(step, hereFirst(job.spec)), ...change };
  return {
    owner: job.owner,
    spec: spec.batch ? { ...spec, restarts: (spec.restarts ?? 0) + 1 } : spec,
    redoneFrom: firstAttemptOf(job),
    retry: { of: job.id, number: (job.retry?.number ?? 0) + retriesUsed },
  };
}

/** Returns the attempt's id. Whatever waited for the job waits for that. */
export function retry(
  step: Step,
  job: Job,
  retriesUsed: 0 | 1,
  change: SpecChange = {},
  held = false,
): number {
  const [attempt] = enqueue(step, [{ ...attemptAt(step, job, retriesUsed, change), held }]);
  repointDependents(step, job.id, attempt.id);
  return attempt.id;
}

/** For a job whose end turns out, later, not to have been its own fault. Returns the attempt's id. */
export function retryEnded(step: Step, job: Job<Ended>, change?: SpecChange): number {
  if (job.status.retriedAs !== undefined) return job.status.retriedAs;
  const retriedAs = retry(step, job, 0, change);
  step.put({ ...job, status: { ...job.status, retriedAs } });
  return retriedAs;
}
