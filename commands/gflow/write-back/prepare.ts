/** Sets up the directory of a run, which run.ts describes, and finishes those of killed jobs. */

import { describe, finish, say } from "./hand-over.ts";
import { isBusy, openRun, type Run } from "./run.ts";
import {
  ABSENT,
  appendStrings,
  entryAt,
  entryBehind,
  ERRNO,
  list,
  makeDirectory,
  readStrings,
  runOn,
  symbolicLink,
  SystemError,
  tryLock,
  unless,
} from "./system.ts";

export interface Request extends Pick<Run, "directory" | "snapshot" | "root" | "job"> {
  /** Where the job starts, from the root. */
  readonly folder: string;
}

/** A job that was killed outright may have left its last checkpoint behind. */
export function finishAbandoned(runs: string): void {
  for (const name of unless(ABSENT, () => list(runs))?.keys() ?? []) {
    try {
      finishIfAbandoned(`${runs}/${name}`);
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      // Otherwise, its own job has just removed it.
      if (error.code !== ERRNO.ENOENT) say(`cannot finish an earlier job: ${describe(error)}`);
    }
  }
}

function finishIfAbandoned(directory: string): void {
  if (entryAt(directory)?.owner !== Deno.uid() || !entryAt(`${directory}/about`)) return;
  const unlock = tryLock(`${directory}/lock`);
  if (!unlock) return;
  try {
    const run = openRun(directory);
    if (run && !isBusy(run)) finish(run);
  } finally {
    unlock();
  }
}

export function prepare({ directory, snapshot, root, job, folder }: Request): Run {
  const view = `${directory}/view`;
  makeDirectory(directory, 0o700);
  makeDirectory(view + root);
  makeDirectory(`${directory}/ledger`);
  runOn("cp -RP --reflink=auto --preserve=mode,timestamps", `${snapshot}/tree/.`, view + root);
  runOn("chmod -R u+w", view + root);

  const deleted = new Set(readStrings(`${snapshot}/deleted`).map((path) => `${root}/${path}`));
  const linked = [...directoriesIn(view, "")]
    .flatMap((each) => realEntriesOf(each))
    .filter((path) => !deleted.has(path) && !entryAt(view + path) && !hidesCode(view, path));
  for (const path of linked) symbolicLink(path, view + path);
  appendStrings(`${directory}/linked`, linked);
  makeDirectory(`${view}${root}/${folder}`);
  return start(directory, [snapshot, root, job]);
}

/** From here on others would finish the run, but for the lock, which this process keeps. */
function start(directory: string, about: readonly string[]): Run {
  // Where the file system has no locks, others cannot take this one either.
  unless([ERRNO.ENOLCK, ERRNO.ENOSYS, ERRNO.ENOTSUP], () => tryLock(`${directory}/lock`));
  appendStrings(`${directory}/about`, about);
  return openRun(directory)!;
}

function* directoriesIn(view: string, directory: string): Generator<string> {
  yield directory;
  for (const [name, kind] of list(view + directory)) {
    if (kind === "directory") yield* directoriesIn(view, `${directory}/${name}`);
  }
}

/** None if the directory has been deleted since, or may be entered but not listed, as /home often. */
function realEntriesOf(directory: string): string[] {
  const kinds = unless([...ABSENT, ERRNO.EACCES], () => list(`${directory}/`));
  return [...kinds?.keys() ?? []].map((name) => `${directory}/${name}`);
}

/** Python would prefer these to a frozen module. */
function hidesCode(view: string, path: string): boolean {
  if (path.endsWith("/__pycache__")) return true;
  const isFile = (file: string): boolean =>
    unless([ERRNO.EACCES, ERRNO.ENAMETOOLONG], () => entryBehind(file))?.kind === "file";
  return isFile(`${view}${path}.py`) && isFile(`${path}/__init__.py`);
}
