/** The rules of dependencies. Chains can be thousands deep, so nothing here recurses. */

import { hasEnded, isWaiting, type Job } from "../model/job.ts";
import { memoized } from "../model/memo.ts";
import type { JobIds } from "../model/spec.ts";
import { meetsConditions } from "../state/conditions.ts";
import type { Cohort } from "../state/dependency-index.ts";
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
export function satisfies(terms: Cohort["terms"], parent: Job | undefined): boolean {
  const { dependencyOutcome, dependencyConditions } = terms;
  if (dependencyConditions) return meetsConditions(terms, parent);
  if (parent && !hasEnded(parent)) return false;
  const finished = parent?.status.state === "Finished";
  if (dependencyOutcome === "ended") return true;
  return dependencyOutcome === "failed" ? !finished : finished;
}

/** The ids to wait for, each once. */
export function resolveDependencies(step: Step, ids: JobIds): JobIds {
  const { jobs } = step.state;
  // A list that jobs wait for is kept up to date.
  if (jobs.dependencies.hasList(ids)) return ids;
  const resolved = ids.map((id) => {
    const parent = jobs.get(id);
    if (!parent) throw new Refusal("invalid", `Dependency job ${id} not found`);
    return latestAttempt(jobs, parent).id;
  });
  return jobs.dependencies.shared([...new Set(resolved)]);
}

export function refuseCycle(step: Step, id: number, dependsOn: JobIds): void {
  const seen = new Set<JobIds>();
  for (const first of dependsOn) {
    const toVisit = [first];
    for (let next; (next = toVisit.pop()) !== undefined;) {
      if (next === id) {
        const how = first === id ? "cannot wait for itself" : `is needed by job ${first}`;
        throw new Refusal("invalid", `Circular dependency detected: job ${id} ${how}`);
      }
      const job = step.state.jobs.get(next);
      const parents = job && isWaiting(job) && job.spec.dependsOn;
      if (!parents || seen.has(parents)) continue;
      seen.add(parents);
      for (const parent of parents) toVisit.push(parent);
    }
  }
}

/** Cancels those of the waiting jobs that asked for it, and whose dependencies can no longer be met. */
export function cancelIfBroken(step: Step, waiting: readonly Job[]): Job[] {
  const { jobs } = step.state;
  const culpritOf = memoized(({ parents, terms }: Cohort) =>
    parents.find((id) => {
      const parent = jobs.get(id);
      return (!parent || hasEnded(parent)) && !satisfies(terms, parent);
    })!
  );
  return waiting.map((job) => {
    if (!job.spec.autoCancel || jobs.dependencies.verdict(job) !== "broken") return job;
    const cancelled = cancelFor(step, job, culpritOf(jobs.dependencies.cohortOf(job)!));
    cancelDependents(step, job.id);
    return cancelled;
  });
}

/** Follows an end down the whole chain of jobs that needed another outcome. */
export function cancelDependents(step: Step, id: number): void {
  const ended = [id];
  for (const parent of ended) {
    for (const doomed of step.state.jobs.dependencies.doomedWith(parent)) {
      ended.push(cancelFor(step, step.job(doomed), parent).id);
    }
  }
}

/**
 * Brings dependencies up to date in a state that was put together from parts, such as an import or
 * a recovery journal, where jobs ended without their dependents being told.
 */
export function settleDependencies(step: Step): void {
  const { jobs } = step.state;
  for (const id of new Set(jobs.dependencies.lists().flat())) {
    const parent = jobs.get(id);
    const latest = parent && latestAttempt(jobs, parent);
    if (latest !== parent) repointDependents(step, id, latest!.id);
  }
  const dependents = jobs.list({ live: true }).filter((job) => job.spec.dependsOn?.length);
  cancelIfBroken(step, dependents.toArray());
}

/** Makes the jobs that wait for `from` wait for `to`. */
export function repointDependents(step: Step, from: number, to: number): void {
  const repointed = memoized((ids: JobIds) => [...new Set(ids.map((id) => id === from ? to : id))]);
  for (const id of step.state.jobs.dependencies.dependentsOf(from).toArray()) {
    const job = step.job(id);
    step.put({ ...job, spec: { ...job.spec, dependsOn: repointed(job.spec.dependsOn!) } });
  }
}

function cancelFor(step: Step, job: Job, id: number): Job {
  return step.transition(job, {
    state: "Cancelled",
    finishedAt: step.now.wall,
    reason: { kind: "dependency", id },
  });
}
