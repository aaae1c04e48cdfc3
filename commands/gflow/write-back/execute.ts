/**
 * Carries out one planned action. A file is handed over by hard link, so the job's open files stay
 * valid and what it appends shows at once.
 */

import type { Action, Entry, Place } from "./facts.ts";
import type { Run } from "./run.ts";
import {
  appendStrings,
  directoryOf,
  entryAt,
  ERRNO,
  hardLink,
  makeDirectory,
  removeIfEmpty,
  rename,
  runOn,
  symbolicLink,
  SystemError,
  unless,
  unlink,
} from "./system.ts";

/** Another file system, one without hard links, or something that cannot have one. */
const NO_HARD_LINK = [ERRNO.EXDEV, ERRNO.EPERM, ERRNO.EMLINK, ERRNO.ENOTSUP, ERRNO.ENOSYS];

export type Change = Exclude<Action, { kind: "tell-conflict" }>;

/** Throws a `SystemError` for what it cannot do. */
export function execute(run: Run, change: Change, isFinal: boolean): void {
  switch (change.kind) {
    case "make-directory":
      return makeDirectory(change.path);
    case "put-file":
      return putFile(run, run.view + change.path, change.to, isFinal);
    case "put-link":
      return putLink(run, change.target, change.to);
    case "move":
      return move(run, change.source, change.to, run.view + change.path);
    case "remove":
      requireUnchanged(change.path, change.entry);
      return unlink(change.path);
    case "remove-if-empty":
      // A directory that the user has protected stays, and no output is lost by that.
      unless([ERRNO.EACCES, ERRNO.EPERM], () => removeIfEmpty(change.path));
      return removeIfEmpty(run.ledger + change.path);
    case "forget":
      return unlink(run.ledger + change.path);
  }
}

/** Someone may have written there since the scan, above all during a long copy. */
function requireUnchanged(path: string, scanned: Entry | undefined): void {
  const now = entryAt(path);
  const keys = ["id", "size", "modified"] as const;
  if (keys.every((key) => now?.[key] === scanned?.[key])) return;
  throw new SystemError(path, "It was changed at the same moment", ERRNO.EEXIST);
}

/** `create` makes the file under another name, so that no reader ever sees it missing or partial. */
function replace(to: Place, create: (draft: string) => void): void {
  const draft = `${directoryOf(to.path)}/.gflow-${Deno.pid}`;
  try {
    unlink(draft);
    create(draft);
    requireUnchanged(to.path, to.real);
    rename(draft, to.path);
  } finally {
    unlink(draft);
  }
}

/** A free name in the run's directory. */
function spareName(run: Run): string {
  const spare = `${run.directory}/spare`;
  unlink(spare);
  return spare;
}

/** Only after the real tree has it: a record without a real file means that the user deleted it. */
function record(run: Run, spare: string, path: string): void {
  const recorded = run.ledger + path;
  makeDirectory(directoryOf(recorded));
  if (entryAt(recorded)?.kind === "directory") runOn("rm -rf", recorded);
  rename(spare, recorded);
}

function putFile(run: Run, file: string, to: Place, isFinal: boolean): void {
  makeDirectory(directoryOf(to.path));
  // By way of this, the real tree and the ledger get the same file even if the job replaces it.
  const spare = spareName(run);
  const isLinked = unless(NO_HARD_LINK, () => {
    hardLink(file, spare);
    if (to.real) replace(to, (draft) => hardLink(spare, draft));
    else hardLink(spare, to.path);
    return true;
  });
  if (isLinked) record(run, spare, to.path);
  // A copy is made once, when the file is whole.
  else if (isFinal) replace(to, (draft) => runOn("cp -p", file, draft));
}

function putLink(run: Run, target: string, to: Place): void {
  makeDirectory(directoryOf(to.path));
  if (to.real) replace(to, (draft) => symbolicLink(target, draft));
  else symbolicLink(target, to.path);
  const spare = spareName(run);
  symbolicLink(target, spare);
  record(run, spare, to.path);
}

/** Does to the real file what the job did to the view's link, which is now at `link`. */
function move(run: Run, source: string, to: Place, link: string): void {
  makeDirectory(directoryOf(to.path));
  requireUnchanged(to.path, to.real);
  const isRenamed = unless([ERRNO.EXDEV], () => {
    rename(source, to.path);
    return true;
  });
  if (!isRenamed) runOn("mv -fT", source, to.path);
  run.linked.delete(source);
  run.linked.add(to.path);

  const spare = spareName(run);
  symbolicLink(to.path, spare);
  rename(spare, link);
  appendStrings(`${run.directory}/linked`, [to.path]);
  unless(NO_HARD_LINK, () => {
    hardLink(to.path, spare);
    record(run, spare, to.path);
  });
}
