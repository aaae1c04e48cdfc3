/** Makes the data folder this daemon's alone, or says who has it. */

import {
  ABSENT,
  causeOf,
  MachineError,
  unless,
  UNWRITABLE,
  UserError,
} from "../contract/errors.ts";
import { describeHolder, takeLock } from "../contract/lock.ts";
import { requireMounted } from "../contract/mounts.ts";
import type { DataFolder } from "../contract/paths.ts";
import { log } from "../os/log.ts";
import { findRustDaemon } from "./rust/daemon.ts";

/** Another daemon on this host has the data folder. */
export class AlreadyRunning extends UserError {}

/** For systemd, which then starts the daemon again. */
const EX_TEMPFAIL = 75;

/** Kept open, so that no other directory can get its inode number. */
let claimed:
  | { readonly path: string; readonly file: Deno.FsFile; readonly identity: string }
  | undefined;

const identityOf = ({ dev, ino }: Deno.FileInfo): string => `${dev}:${ino}`;

/**
 * Call before touching the data directory by its path. If another directory has taken that path, as
 * a disk that is mounted late does, all that this daemon knows is wrong there, and it exits at once.
 * Throws while nothing is at the path.
 */
export function checkFolder(): void {
  if (!claimed) return;
  const { path, identity } = claimed;
  const found = unless(ABSENT, () => Deno.statSync(path));
  if (!found) throw new MachineError(`the data directory ${path} has gone`);
  if (identityOf(found) === identity) return;
  log.warn(
    `${path} is no longer the directory that this daemon locked: a disk was mounted there, or it ` +
      "was replaced. gflowd exits, and writes nothing there. Start it again with: gflowd up",
  );
  Deno.exit(EX_TEMPFAIL);
}

export function prepareFolder(folder: DataFolder): void {
  requireMounted(folder.path);
  try {
    folder.create();
    if (folder.system) secure(folder);
  } catch (error) {
    throw new UserError(`Cannot create the data directory ${folder.path}: ${causeOf(error)}`);
  }
}

export function refuseBesideRustDaemon(folder: DataFolder): void {
  const rust = findRustDaemon(folder.path);
  if (rust !== undefined) {
    throw new UserError(
      `Rust gflow's daemon (pid ${rust}) is using ${folder.path}. Stop it first, with its own ` +
        `gflowd down or with: kill ${rust}`,
    );
  }
}

export async function claimFolder(folder: DataFolder): Promise<void> {
  prepareFolder(folder);
  const file = Deno.openSync(folder.path);
  claimed = { path: folder.path, file, identity: identityOf(file.statSync()) };
  const holder = await takeLock(folder);
  if (holder) {
    const message = `${describeHolder(holder)} is already using ${folder.path}.`;
    if ((holder.host ?? Deno.hostname()) === Deno.hostname()) throw new AlreadyRunning(message);
    throw new UserError(`${message} Give each machine a daemon.data_dir of its own.`);
  }
  refuseBesideRustDaemon(folder);
  for (const path of [folder.logs, folder.spool, folder.blobs]) {
    try {
      // The daemon still starts, to show its jobs. What needs the directory fails later.
      unless([...UNWRITABLE, "EEXIST"], () => folder.create(path));
    } catch (error) {
      throw new UserError(`Cannot create ${path}: ${causeOf(error)}`);
    }
  }
}

/** Root opens files in this folder, so nobody else may be able to put any there. */
function secure(folder: DataFolder): void {
  Deno.umask(0o022);
  for (const path of [folder.path, folder.logs, folder.spool]) {
    folder.create(path);
    if (Deno.statSync(path).uid !== 0) throw new Error(`${path} must belong to root`);
    unless(["EROFS"], () => Deno.chmodSync(path, 0o711));
  }
}
