/** Checks of the data directory: its state files, its disk, and whether a write reaches that. */

import { formatMemory } from "../../scheduler/model/units.ts";
import type { State } from "../../scheduler/state/state.ts";
import { causeOf, isOutOfSpace, isSystemError } from "../contract/errors.ts";
import { missingMount } from "../contract/mounts.ts";
import { type DataFolder, parentOf } from "../contract/paths.ts";
import { quoteWord } from "../contract/text/shell-text.ts";
import { freeBytes } from "../os/disk.ts";
import { discardTemporary, listFolder, writeDurably } from "../os/files.ts";
import { checkFolder } from "../store/claim-folder.ts";
import { readJournal } from "../store/journal.ts";
import { describeLog, type LargeLog, largeLogAmong, largeLogIn } from "../store/large-log.ts";
import { idClash } from "../store/open.ts";
import { readState } from "../store/read-state.ts";
import { StateFiles } from "../store/state-files.ts";
import { exists } from "./machine.ts";
import { checkupOf, gflowd, type Patient } from "./patient.ts";
import { ok, problem, type Verdict, warning } from "./verdict.ts";

const FREE_SPACE = "Free some space. Old jobs and logs go with: gctl prune --older-than 30d";
const LOW_MB = 1024;

export async function checkState(patient: Patient): Promise<Verdict> {
  const { answers, folder, canSeeFolder } = patient;
  const status = answers?.status;
  if (!canSeeFolder) {
    const elsewhere = "Run gflow doctor as the daemon's owner, on its machine";
    const fix = folder.system ? "sudo gflow doctor" : elsewhere;
    if (status?.trouble) return problem(status.trouble, fix);
    if (checkupOf(patient)) return ok(`loaded, from ${folder.path}`);
    return warning(`cannot tell, because you cannot read ${folder.path}`, fix);
  }
  const restart = gflowd(folder, "restart");
  const files = new StateFiles(folder.path);
  const [stored, journal] = [await readState(files), await readJournal(files.journal)];
  const { faults: [fault], importedFrom } = stored;
  if (fault?.kind === "newer") {
    return problem(
      `${fault.path} cannot be read: ${fault.why}`,
      `Install that newer gflow again, then run: ${restart}`,
    );
  }
  if (fault) {
    const mode = status?.trouble && !status.read_only ? "; gflowd is in recovery mode" : "";
    return problem(
      `${fault.path} cannot be read: ${fault.why}${mode}`,
      `Put back a good copy and run ${restart}, or keep what can be read with: ${restart} --salvage`,
    );
  }
  if (journal.damage) {
    return problem(
      `${files.journal} cannot be read: ${journal.damage}`,
      `Keep what can be read with: ${restart} --salvage`,
    );
  }
  const clash = idClash(files, stored, journal);
  if (clash) return problem(`${clash.path}: ${clash.why}`, `After that, run: ${restart}`);
  if (status?.trouble) {
    const fix = `Make ${folder.path} and its files writable, then run: ${restart}`;
    return problem(
      status.trouble,
      status.read_only ? fix : `The state is readable again, so run: ${restart}`,
    );
  }
  if (status && !checkupOf(patient)) {
    const text = `readable, in ${folder.path}, but gflowd has not tried a write there`;
    return warning(text, "See the line on launch");
  }
  return ok(
    importedFrom
      ? `${importedFrom} is Rust gflow's, and will be imported`
      : `readable, in ${folder.path}`,
  );
}

/** In the daemon. */
export function tryWrite(folder: DataFolder): Verdict {
  const path = `${folder.path}/trial-write`;
  try {
    checkFolder();
    writeDurably(path, new TextEncoder().encode("gflow doctor\n"));
    return ok("a trial write was synced");
  } catch (error) {
    if (!isSystemError(error)) throw error;
    return problem(
      `a trial write in ${folder.path} failed: ${causeOf(error)}`,
      isOutOfSpace(error)
        ? FREE_SPACE
        : "Check that disk, its mount and its permissions; see dmesg",
    );
  } finally {
    discardTemporary(path);
  }
}

function checkSpace(folder: DataFolder, findLog: () => LargeLog | undefined): Verdict {
  let path = folder.path;
  while (!exists(path)) path = parentOf(path);
  const freeMb = freeBytes(path) / 2 ** 20;
  if (freeMb === Infinity) {
    return warning(`cannot tell how much is free on the disk that holds ${path}`, `df ${path}`);
  }
  const text = `${formatMemory(freeMb)} free on the disk that holds ${path}`;
  if (freeMb >= LOW_MB) return ok(text);
  const verdict = freeMb < 1 ? problem : warning;
  const log = findLog();
  if (!log) return verdict(text, FREE_SPACE);
  const empty = `${folder.system ? "sudo " : ""}truncate -s 0 ${quoteWord(folder.jobLog(log.id))}`;
  const fix = `If that output is not needed: ${empty}. To limit all logs, set daemon.max_log_size`;
  return verdict(`${text}, where ${describeLog(log)}`, fix);
}

export function checkSpaceFromInside(folder: DataFolder, state: State): Verdict {
  return checkSpace(folder, () => largeLogIn(folder, state));
}

export function checkSpaceFromOutside({ folder, canSeeFolder }: Patient): Verdict {
  if (!canSeeFolder && !exists(folder.path)) {
    return warning(
      `cannot tell, because ${folder.path} is not seen here`,
      "See the line on launch",
    );
  }
  return checkSpace(folder, () => {
    const names = canSeeFolder ? listFolder(folder.logs) : [];
    const ids = names.filter((name) => /^\d+\.log$/.test(name)).map((name) => parseInt(name));
    return largeLogAmong(folder, ids.map((id) => ({ id })));
  });
}

/** A daemon that starts before its disk is mounted finds an empty directory, and no jobs. */
export function checkMounts(folder: DataFolder): Verdict[] {
  return [missingMount(folder.path) ?? []].flat().map((point) =>
    problem(
      `${point} is in /etc/fstab but is not mounted, so ${folder.path} is not the real data directory`,
      `sudo mount ${quoteWord(point)}, then: ${gflowd(folder, "restart")}`,
    )
  );
}
