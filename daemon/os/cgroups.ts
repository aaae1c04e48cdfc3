/** Directories of cgroup version 2, and the processes in them. */

import { ABSENT, hasErrno, MachineError, unless } from "../contract/errors.ts";
import { currentMounts } from "../contract/mounts.ts";
import { readStart } from "./files.ts";
import type { Program } from "./programs.ts";

const MOST_ROUNDS = 20;

/** `cgroup` is as /proc and systemd name it. Undefined where there is only version 1. */
export function cgroupDirectory(cgroup: string): string | undefined {
  const mount = currentMounts().findLast(({ type, root }) => type === "cgroup2" && root === "/");
  return mount && mount.point + cgroup;
}

/** Empty if the cgroup, or its controller, is not there. */
export function readSetting(directory: string, name: string): string {
  return readStart(`${directory}/${name}`) ?? "";
}

export function writeSetting(directory: string, name: string, value: string | number): void {
  Deno.writeTextFileSync(`${directory}/${name}`, String(value), { create: false });
}

export function makeCgroup(directory: string): void {
  unless(["EEXIST"], () => Deno.mkdirSync(directory));
}

/** False while it holds a process. */
export function removeCgroup(directory: string): boolean {
  try {
    unless(ABSENT, () => Deno.removeSync(directory));
    return true;
  } catch (error) {
    if (hasErrno(error, ["EBUSY"])) return false;
    throw error;
  }
}

/** Makes `to` if there is anything to move. */
export function moveAll(from: string, to: string): void {
  // Again, since they may fork meanwhile.
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const listed = unless(ABSENT, () => Deno.readTextFileSync(`${from}/cgroup.procs`)) ?? "";
    if (listed === "") return;
    makeCgroup(to);
    for (const pid of listed.trim().split("\n")) {
      unless(["ESRCH"], () => writeSetting(to, "cgroup.procs", pid));
    }
  }
  throw new MachineError(`some processes do not leave ${from}`);
}

/**
 * The program, in the cgroup from its first instruction on. It does not run if it cannot enter.
 * What root starts also gives up the daemon's protection from the out-of-memory killer.
 */
export function inCgroup(directory: string, { argv, env }: Program): Program {
  const unprotect = Deno.uid() === 0 ? "echo 0 2>/dev/null >/proc/self/oom_score_adj; " : "";
  const script = `${unprotect}echo 0 >"$0/cgroup.procs" && exec "$@"`;
  return { argv: ["/bin/sh", "-c", script, directory, ...argv], env };
}
