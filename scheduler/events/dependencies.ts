/** The rules of dependencies. Chains can be thousands deep, so nothing here recurses. */

import { hasEnded, isWaiting, type Job } from "../model/job.ts";
import type { JobSpec } from "../model/spec.ts";
import type { JobTable } from "../state/job-table.ts";
import { Refusal, type Step } from "../state/step.ts";

/** The job itself or, if it was retried, its latest attempt. */
export function latestAttempt(jobs: JobTable, job: Job): Job {
  let attempt = job;
  while (hasEnded(attempt) && attempt.status.retriedAs !== undefined) {
    const next = jobs.get(attempt.status.retriedAs);
    if (!next) break;
    attempt = next;
  }
  return attempt;
}

/** Whether `parent` has ended in the way that a job waits for. One that is gone has failed. */
export function satisfies({ dependencyOutcome }: JobSpec, parent: Job | undefined): boolean {
  if (parent && !hasEnded(parent)) return false;
  const finished = parent?.status.state === "Finished";
  if (dependencyOutcome === "ended") return true;
  return dependencyOutcome === "failed" ? !finished : finished;
}

/** The ids to wait for, each once. */
export function resolveDependencies(step: Step, ids: readonly number[]): number[] {
  const resolved = ids.map((id) => {
    const parent = step.state.jobs.get(id);
    if (!parent) throw new Refusal("invalid", `Dependency job ${id} not found`);
    return latestAttempt(step.state.jobs, parent).id;
  });
  return [...new Set(resolved)];
}

export function refuseCycle(step: Step, id: number, dependsOn: readonly number[]): void {
  const seen = new Set<number>();
  for (const first of dependsOn) {
    const toVisit = [first];
    for (let next; (next = toVisit.pop()) !== undefined;) {
      if (next === id) {
        const how = first === id ? "cannot wait for itself" : `is needed by job ${first}`;
        throw new Refusal("invalid", `Circular dependency detected: job ${id} ${how}`);
      }
      const job = step.state.jobs.get(next);
      if (seen.has(next) || !job || !isWaiting(job)) continue;
      seen.add(next);
      for (const parent of job.spec.dependsOn ?? []) toVisit.push(parent);
    }
  }
}

/** Cancels a waiting job that asked for it, and whose dependencies can no longer be met. */
export function cancelIfBroken(step: Step, job: Job): Job {
  if (!shouldCancel(step, job)) return job;
  const culprit = job.spec.dependsOn!.find((id) => {
    const parent = step.state.jobs.get(id);
    return (!parent || hasEnded(parent)) && !satisfies(job.spec, parent);
  })!;
  const cancelled = cancelFor(step, job, culprit);
  cancelDependents(step, job.id);
  return cancelled;
}

/** Follows an end down the whole chain of jobs that needed another outcome. */
export function cancelDependents(step: Step, id: number): void {
  const ended = [id];
  for (const parent of ended) {
    for (const dependentId of step.state.jobs.dependencies.dependentsOf(parent)) {
      const dependent = step.job(dependentId);
      if (shouldCancel(step, dependent)) ended.push(cancelFor(step, dependent, parent).id);
    }
  }
}

/**
 * Brings dependencies up to date in a state that was put together from parts, such as an import or
 * a recovery journal, where jobs ended without their dependents being told.
 */
export function settleDependencies(step: Step): void {
  const { jobs } = step.state;
  const dependents = jobs.list({ live: true }).filter((job) => job.spec.dependsOn?.length);
  for (const { id, spec } of dependents.toArray()) {
    for (const parentId of spec.dependsOn!) {
      const parent = jobs.get(parentId);
      const latest = parent && latestAttempt(jobs, parent);
      if (latest !== parent) repointDependents(step, parentId, latest!.id);
    }
    cancelIfBroken(step, step.job(id));
  }
}

/** Makes the jobs that wait for `from` wait for `to`. */
export function repointDependents(step: Step, from: number, to: number): void {
  for (const id of step.state.jobs.dependencies.dependentsOf(from)) {
    const job = step.job(id);
    const dependsOn = [...new Set(job.spec.dependsOn!.map((id) => id === from ? to : id))];
    step.put({ ...job, spec: { ...job.spec, dependsOn } });
  }
}

function shouldCancel(step: Step, job: Job): boolean {
  return job.spec.autoCancel === true && isWaiting(job) &&
    step.state.jobs.dependencies.verdict(job) === "broken";
}

function cancelFor(step: Step, job: Job, id: number): Job {
  return step.transition(job, {
    state: "Cancelled",
    finishedAt: step.now.wall,
    reason: { kind: "dependency", id },
  });
}
