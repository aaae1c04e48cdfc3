/** Makes one line of a list out of the jobs of a sweep or array, at the place of the first. */

import type { Job } from "../../scheduler/model/job.ts";
import type { Fold } from "./wire.ts";

export interface Line {
  readonly job: Job;
  /** Set if the line stands for several jobs. */
  readonly fold?: Fold;
}

/** Anyone can name a group's id, so a sweep is the jobs of one owner. */
export function inSameSweep(a: Job, b: Job): boolean {
  return a.spec.group !== undefined && a.spec.group === b.spec.group && a.owner === b.owner;
}

/** `vit` for `vit-lr1` and `vit-lr2`: whole words only. */
function commonName(jobs: readonly Job[]): string {
  let common = jobs[0].spec.requestedName ?? "";
  for (const { spec: { requestedName: name = "" } } of jobs) {
    const goesOn = (): boolean => /[^-_. ]/.test(name.charAt(common.length));
    while (common && (!name.startsWith(common) || goesOn())) {
      common = common.replace(/[-_. ]?[^-_. ]*$/, "");
    }
  }
  return common;
}

function lineOf(jobs: readonly Job[]): Line {
  const [job] = jobs;
  if (jobs.length === 1) return { job };
  const fold: Fold = {
    count: jobs.length,
    name: commonName(jobs),
    first: job.id,
    last: job.id,
    states: {},
  };
  for (const { id, status: { state } } of jobs) {
    fold.first = Math.min(fold.first, id);
    fold.last = Math.max(fold.last, id);
    fold.states[state] = (fold.states[state] ?? 0) + 1;
  }
  return { job, fold };
}

/** The first `most` lines. Once there are that many, only jobs that add to them are tested. */
export function foldSweeps(
  jobs: readonly Job[],
  matches: (job: Job) => boolean,
  most: number,
): Line[] {
  const lines: Job[][] = [];
  const byGroup = new Map<string | undefined, Job[][]>();
  for (const job of jobs) {
    const { group } = job.spec;
    const line = byGroup.get(group)?.find(([first]) => first.owner === job.owner);
    if ((!line && lines.length >= most) || !matches(job)) continue;
    if (line) {
      line.push(job);
      continue;
    }
    const begun = [job];
    lines.push(begun);
    if (group !== undefined) byGroup.set(group, [...byGroup.get(group) ?? [], begun]);
  }
  return lines.map(lineOf);
}
