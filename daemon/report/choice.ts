/** The jobs that a name, a pattern or a sweep stands for. */

import { hasEnded, type Job } from "../../scheduler/model/job.ts";
import type { JobTable } from "../../scheduler/state/job-table.ts";
import { UserError } from "../contract/errors.ts";
import { isPattern, nameMatcher } from "../contract/text/name-pattern.ts";
import { nearest } from "../contract/text/nearest.ts";

/** How many of the latest jobs are looked at for a name that was mistyped. */
const SPELLING_CANDIDATES = 1000;

/** Anyone can name a group's id, so a sweep is the jobs of one owner. */
function sweepOf({ id, owner, spec: { group } }: Job): string {
  return group ? `${owner} ${group}` : `${id}`;
}

export function withSweeps(table: JobTable, jobs: readonly Job[]): Job[] {
  const sweeps = new Set(jobs.map(sweepOf));
  const groups = new Set(jobs.map(({ spec }) => spec.group));
  return table.all().filter((job) => groups.has(job.spec.group) && sweeps.has(sweepOf(job)));
}

/** A job that did not finish gives way to its retry or its redo, if that is among them. */
export function latestRuns(jobs: readonly Job[]): Job[] {
  const replaced = new Set(jobs.flatMap(({ redoneFrom, retry }) => [redoneFrom, retry?.of]));
  return jobs.filter(({ id, status }) => status.state === "Finished" || !replaced.has(id));
}

/**
 * Names are used again and again, so one stands for its latest job or sweep, and for any other job
 * of that name that has not ended. A pattern does so for each name that it matches.
 */
export function jobsNamed(table: JobTable, owner: string, text: string): Job[] {
  const matches = nameMatcher(text);
  const own = table.all().filter((job) => job.owner === owner);
  const byName = new Map<string, Job[]>();
  for (const job of own) {
    const name = [job.spec.requestedName, job.name].find((each) => each && matches(each));
    if (name === undefined) continue;
    if (!byName.has(name)) byName.set(name, []);
    byName.get(name)!.push(job);
  }
  if (byName.size === 0) throw noSuchName(own, text);
  return [...byName.values()].flatMap((jobs) => {
    const latest = sweepOf(jobs.at(-1)!);
    return jobs.filter((job) => !hasEnded(job) || sweepOf(job) === latest);
  });
}

function noSuchName(own: readonly Job[], text: string): UserError {
  if (isPattern(text)) return new UserError(`None of your jobs matches '${text}'. See: gqueue -a`);
  const names = own.slice(-SPELLING_CANDIDATES).map((job) => job.spec.requestedName ?? job.name);
  const meant = nearest(text, names);
  const advice = meant
    ? `Did you mean '${meant}'?`
    : "Use ids such as 7 or 1,3,5-8, a name, or a pattern such as 'exp*'.";
  return new UserError(`Invalid job ID '${text}', and none of your jobs has that name. ${advice}`);
}
