/** Finds the job whose log fills the disk. */

import { isWaiting } from "../../scheduler/model/job.ts";
import { formatMemory } from "../../scheduler/model/units.ts";
import type { State } from "../../scheduler/state/state.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import { diskBytes } from "../os/disk.ts";

/** Besides the running ones. A look at every log of a long history would hold up the daemon. */
const LATEST_JOBS = 2000;
/** A log is to blame only if it takes this much, or this share of the disk. */
const LARGE_BYTES = 2 ** 30;
const LARGE_SHARE = 0.05;

interface Writer {
  readonly id: number;
  readonly owner?: string;
}

export interface LargeLog extends Writer {
  readonly bytes: number;
}

export function largeLogAmong(folder: DataFolder, jobs: Iterable<Writer>): LargeLog | undefined {
  const least = Math.min(LARGE_BYTES, LARGE_SHARE * diskBytes(folder.path));
  let largest: LargeLog | undefined;
  for (const { id, owner } of jobs) {
    const blocks = unless(ABSENT, () => Deno.lstatSync(folder.jobLog(id)))?.blocks ?? 0;
    const bytes = blocks * 512;
    if (bytes >= (largest?.bytes ?? least)) largest = { id, owner, bytes };
  }
  return largest;
}

export function largeLogIn(folder: DataFolder, { jobs }: State): LargeLog | undefined {
  const latest = jobs.list({ descending: true }).filter((job) => !isWaiting(job)).take(LATEST_JOBS);
  return largeLogAmong(folder, new Set([...jobs.running(), ...latest]));
}

export function describeLog({ id, owner, bytes }: LargeLog): string {
  const size = formatMemory(Math.ceil(bytes / 2 ** 20));
  return `the log of job ${id}${owner ? ` of ${owner}` : ""} takes ${size}`;
}
