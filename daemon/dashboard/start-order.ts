/** Queued jobs in the order in which they should start, as far as that can be told. */

import type { Job, Now } from "../../scheduler/model/job.ts";
import { Standings } from "../../scheduler/policy/fair-share.ts";
import { compareJobs } from "../../scheduler/state/lanes.ts";
import type { Sources } from "../report/job-view.ts";

/** Each user's jobs in their turn. From this order, `inStartOrder` only has to merge the users. */
export function byOwnerAndTurn(a: Job, b: Job): number {
  if (a.owner === b.owner) return compareJobs(a, 0, b, 0);
  return a.owner < b.owner ? -1 : 1;
}

/**
 * First those with an expected start, by that time. Then those that only need resources, in the
 * scheduler's order. Then those that wait for their begin time, and last those that wait for a job.
 */
export function inStartOrder({ loop: { state }, observer }: Sources, jobs: Job[], at: Now): Job[] {
  if (jobs.length < 2) return jobs;
  const starts = observer.expectedStarts();
  const standings = new Standings(state, at);
  const known = new Map<string, number>();
  const standingOf = ({ owner }: Job): number => {
    if (!known.has(owner)) known.set(owner, standings.of(owner));
    return known.get(owner)!;
  };
  const byTurn = (a: Job, b: Job): number => compareJobs(a, standingOf(a), b, standingOf(b));
  const timeOf = (job: Job): number => starts.get(job.id) ?? job.spec.beginAt!;
  const byTime = (a: Job, b: Job): number => timeOf(a) - timeOf(b) || byTurn(a, b);

  const { expected = [], ready = [], deferred = [], dependent = [] } = Object.groupBy(
    jobs,
    (job) => {
      const isExpected = starts.has(job.id);
      if (!isExpected && state.jobs.dependencies.verdict(job) !== "met") return "dependent";
      if ((job.spec.beginAt ?? 0) > at.wall) return "deferred";
      return isExpected ? "expected" : "ready";
    },
  );
  // A job that begins next week has a time, but should not pass those whose turn may come any moment.
  const first = ready.length === 0
    ? expected.concat(deferred).sort(byTime)
    : expected.sort(byTime).concat(ready.sort(byTurn), deferred.sort(byTime));
  return first.concat(dependent.sort((a, b) => a.id - b.id));
}
