/**
 * The directory of one job that runs from a snapshot. Its layout is that of release 1.0.0, since a
 * job finishes the directories that killed jobs have left, whichever release started them.
 *
 *   view    mirrors /. The code is a copy; all beside and above it is a link to the real thing.
 *   linked  the paths of those links
 *   ledger  a hard link to each file handed over, which tells it from one that another has put there
 *   about   the snapshot, the root and the job's id; its time is the job's start
 *   lock    held for as long as a process looks after the directory
 */

import { ABSENT, entryAt, ERRNO, list, readStrings, unless } from "./system.ts";

export interface Run {
  readonly directory: string;
  readonly view: string;
  readonly ledger: string;
  readonly snapshot: string;
  /** Of the real work tree. */
  readonly root: string;
  readonly job: string;
  readonly jobStart: bigint;
  readonly linked: Set<string>;
}

/** Undefined if its job never started, or if it has been finished. */
export function openRun(directory: string): Run | undefined {
  const about = entryAt(`${directory}/about`);
  if (!about) return undefined;
  const [snapshot, root, job] = readStrings(`${directory}/about`);
  if (job === undefined) return undefined;
  return {
    directory,
    view: `${directory}/view`,
    ledger: `${directory}/ledger`,
    snapshot,
    root,
    job,
    jobStart: about.modified,
    linked: new Set(readStrings(`${directory}/linked`)),
  };
}

/** Whether any process of the job is left. */
export function isBusy(run: Run): boolean {
  const mark = `GFLOW_SNAPSHOT_VIEW=${run.view}`;
  const goneOrForeign = [...ABSENT, ERRNO.ESRCH, ERRNO.EACCES, ERRNO.EPERM];
  const isMarked = (pid: string): boolean =>
    unless(goneOrForeign, () => readStrings(`/proc/${pid}/environ`))?.includes(mark) ?? false;
  return [...list("/proc").keys()].some((name) => /^\d+$/.test(name) && isMarked(name));
}
