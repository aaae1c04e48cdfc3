/** The kernel lock that makes a daemon the only one in its data folder, on any host. */

import { ABSENT, attempt, unless, UNWRITABLE } from "./errors.ts";
import type { DataFolder } from "./paths.ts";

export interface LockHolder {
  readonly pid?: number;
  readonly host?: string;
}

function holderNamedIn(folder: DataFolder): LockHolder {
  const [, pid, host] =
    /^(\d+) (\S+)\n/.exec(attempt(() => Deno.readTextFileSync(folder.lock)) ?? "") ?? [];
  return pid ? { pid: Number(pid), host } : {};
}

/** The daemon that holds the lock, if one does. */
export function lockHolder(folder: DataFolder): LockHolder | undefined {
  using file = unless([...ABSENT, "EACCES"], () => Deno.openSync(folder.lock));
  return !file || file.tryLockSync(false) ? undefined : holderNamedIn(folder);
}

/** Kept open, and so locked, until the process ends. */
let held: Deno.FsFile | undefined;

/** Returns the holder if another daemon has the lock. */
export async function takeLock(folder: DataFolder): Promise<LockHolder | undefined> {
  // In a folder that cannot be written, the daemon will be read-only and needs no lock of its own.
  const options = { write: true, create: true, mode: 0o600 };
  held = unless(UNWRITABLE, () => Deno.openSync(folder.lock, options));
  if (!held) return lockHolder(folder);
  // A client that only looks holds the lock for an instant.
  for (let tries = 0; !held.tryLockSync(true); tries++) {
    if (tries === 10) return holderNamedIn(folder);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
  // Overwritten in place, which needs no room on a full disk.
  const line = new TextEncoder().encode(`${Deno.pid} ${Deno.hostname()}\n`);
  unless(UNWRITABLE, () => held!.truncateSync(held!.writeSync(line)));
}

export function describeHolder({ pid, host }: LockHolder): string {
  return pid === undefined ? "another gflowd" : `gflowd (pid ${pid} on ${host})`;
}
