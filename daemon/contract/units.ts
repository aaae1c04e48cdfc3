/** What both the daemon and `gflowd service` know of systemd, and of gflow's units. */

import { ABSENT, unless } from "./errors.ts";

export const DAEMON_UNIT = "gflowd.service";
/** It holds the cgroups of all jobs. */
export const JOBS_UNIT = "gflow-jobs.service";
/** Starts the name of each unit that keeps disks mounted at shutdown. They last until then. */
export const DISKS_UNIT_PREFIX = "gflow-disks-";
/** Set by the units, so that no other daemon on the machine takes the jobs unit for its own. */
export const JOBS_UNIT_VARIABLE = "GFLOWD_JOBS_UNIT";
/** Lists the cgroups with a fence of `daemon.isolate_logins`. Both last until a reboot. */
export const LOGIN_FENCE_MARK = "/run/gflowd.login-fence";

/** Prints `b true` or `b false`, by what the running logind does. */
export const ASK_REMOVE_IPC: readonly string[] = [
  ...["busctl", "--timeout=5", "get-property", "org.freedesktop.login1"],
  ...["/org/freedesktop/login1", "org.freedesktop.login1.Manager", "RemoveIPC"],
];

export function hasSystemd(): boolean {
  return unless([...ABSENT, "EACCES"], () => Deno.statSync("/run/systemd/system")) !== undefined;
}

/** As `systemd-escape --path --suffix=mount`. */
export function mountUnitOf(path: string): string {
  const escaped = (character: string): string =>
    Array.from(
      new TextEncoder().encode(character),
      (byte) => `\\x${byte.toString(16).padStart(2, "0")}`,
    ).join("");
  const name = path.slice(1).replace(/^\.|[^\w:./]/gu, escaped).replaceAll("/", "-");
  return `${name || "-"}.mount`;
}
