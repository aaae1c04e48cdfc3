/** One job's cgroup. Its relay, its runner and all that they start are in it from the beginning. */

import { unless } from "../contract/errors.ts";
import {
  inCgroup,
  makeCgroup,
  moveAll,
  readSetting,
  removeCgroup,
  writeSetting,
} from "../os/cgroups.ts";
import { cString, libc } from "../os/libc.ts";
import type { Program } from "../os/programs.ts";

/** The job's own limit, or else a shortage on the machine or under the cap for all jobs. */
export type MemoryKill = "limit" | "machine";

/** systemd-oomd sets the first before it kills. Old versions have only the second, set afterwards. */
const OOMD_MARKS = ["user.oomd_ooms", "user.oomd_kill"];

export class JobCgroup {
  constructor(readonly path: string) {}

  exists(): boolean {
    return readSetting(this.path, "cgroup.events") !== "";
  }

  /** Safe to repeat. Whatever is to bind the job is set here, before any process enters. */
  create({ memoryMb }: { readonly memoryMb?: number }): void {
    // An earlier job of this number may have left its counts.
    removeCgroup(this.path);
    makeCgroup(this.path);
    if (!memoryMb || readSetting(this.path, "memory.max") === "") return;
    writeSetting(this.path, "memory.max", memoryMb * 2 ** 20);
    unless(["ENOENT"], () => writeSetting(this.path, "memory.swap.max", 0));
  }

  /** The program, started inside. */
  around(program: Program): Program {
    return inCgroup(this.path, program);
  }

  /** For a process that the daemon has not started. */
  admit(pid: number): void {
    writeSetting(this.path, "cgroup.procs", pid);
  }

  /** Whether the kernel or systemd-oomd has killed one of its processes for memory, and why. */
  memoryKill(): MemoryKill | undefined {
    const events = readSetting(this.path, "memory.events");
    // `oom` counts only the times that this cgroup was at its own limit.
    if (/^oom_kill [1-9]/m.test(events)) return /^oom [1-9]/m.test(events) ? "limit" : "machine";
    const isMarked = (name: string): boolean =>
      libc.getxattr(cString(this.path), cString(name), null, 0n) > 0;
    return OOMD_MARKS.some(isMarked) ? "machine" : undefined;
  }

  /** What the job was allowed to leave, such as a tmux server, moves to `refuge`. */
  remove(refuge: string): void {
    moveAll(this.path, refuge);
    removeCgroup(this.path);
  }
}
