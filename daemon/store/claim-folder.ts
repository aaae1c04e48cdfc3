/** Makes the data folder this daemon's alone, or says who has it. */

import { causeOf, type Errno, unless, UserError } from "../contract/errors.ts";
import { describeHolder, takeLock } from "../contract/lock.ts";
import type { DataFolder } from "../contract/paths.ts";
import { findRustDaemon } from "./rust/daemon.ts";

/** The daemon still starts, to show its jobs. What needs the directory fails later, and says why. */
const UNWRITABLE: readonly Errno[] = ["EACCES", "EPERM", "EROFS", "ENOSPC", "EDQUOT", "EEXIST"];

/** Another daemon on this host has the data folder. */
export class AlreadyRunning extends UserError {}

export async function claimFolder(folder: DataFolder): Promise<void> {
  try {
    folder.create();
    if (folder.system) secure(folder);
  } catch (error) {
    throw new UserError(`Cannot create the data folder ${folder.path}: ${causeOf(error)}`);
  }
  const holder = await takeLock(folder);
  if (holder) {
    const message = `${describeHolder(holder)} is already using ${folder.path}.`;
    if ((holder.host ?? Deno.hostname()) === Deno.hostname()) throw new AlreadyRunning(message);
    throw new UserError(`${message} Give each machine a daemon.data_dir of its own.`);
  }
  const rust = findRustDaemon(folder.path);
  if (rust !== undefined) {
    throw new UserError(
      `Rust gflow's daemon (pid ${rust}) is using ${folder.path}. Stop it first, with its own ` +
        `gflowd down or with: kill ${rust}`,
    );
  }
  for (const path of [folder.logs, folder.spool, folder.blobs]) {
    try {
      unless(UNWRITABLE, () => folder.create(path));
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
