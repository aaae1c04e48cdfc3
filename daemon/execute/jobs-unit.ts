/**
 * The cgroups below gflow-jobs.service. systemd delegates them, so the daemon is their one writer,
 * and an admin's limits on the unit cover them all.
 *
 *   job-ID     a job
 *   user-UID   what gflow starts for a user outside any job: a tmux server, a login profile
 *   left       what ended jobs were allowed to leave running
 *   keeper     the unit's own process, without which systemd would remove the cgroups
 */

import { ABSENT, causeOf, MachineError, unless } from "../contract/errors.ts";
import { JOBS_UNIT_VARIABLE } from "../contract/units.ts";
import { type Account, asUser } from "../os/accounts.ts";
import {
  cgroupDirectory,
  inCgroup,
  makeCgroup,
  moveAll,
  readSetting,
  writeSetting,
} from "../os/cgroups.ts";
import { namesIn } from "../os/files.ts";
import type { Program } from "../os/programs.ts";
import { isDaemonUnit, systemctl } from "../os/systemd.ts";
import { JobCgroup } from "./job-cgroup.ts";
import { LaunchFailure } from "./launch-failure.ts";

export class JobsUnit {
  /** Called before a process enters `user-UID`. */
  onUserCgroup?: (directory: string) => void;

  constructor(readonly name: string, readonly path: string) {}

  /** Undefined if systemd does not run this daemon. Warns if it does, and jobs get no cgroups. */
  static async find(
    system: boolean,
    warn: (message: string) => void,
  ): Promise<JobsUnit | undefined> {
    const name = Deno.env.get(JOBS_UNIT_VARIABLE);
    const without = (why: string): undefined => void warn(`Jobs get no cgroups, because ${why}`);
    if (!name) {
      if (!isDaemonUnit()) return undefined;
      const fix = system ? "sudo gflowd reload" : "gflowd reload";
      return without(`the systemd unit is from an older gflow. Fix: ${fix}`);
    }
    const answer = await systemctl(system, "show", "--value", "--property=ControlGroup", name);
    const cgroup = answer.text.trim();
    if (!answer.ok) return without(`systemd cannot be asked about ${name}: ${answer.complaint}`);
    if (!cgroup) return without(`${name} is not running. See: systemctl status ${name}`);
    const path = cgroupDirectory(cgroup);
    return path ? new JobsUnit(name, path) : without("this machine has only cgroup version 1");
  }

  /** Not where the memory controller is on cgroup version 1, or is not delegated to a user. */
  get hasMemory(): boolean {
    return /\bmemory\b/.test(readSetting(this.path, "cgroup.controllers"));
  }

  cgroupOf(id: number): JobCgroup {
    return new JobCgroup(`${this.path}/job-${id}`);
  }

  /** The jobs that have a cgroup. */
  ids(): number[] {
    return namesIn(this.path).flatMap((name) => /^job-(-?\d+)$/.exec(name)?.[1] ?? []).map(Number);
  }

  create(id: number, limits: { readonly memoryMb?: number }): JobCgroup {
    const cgroup = this.cgroupOf(id);
    try {
      this.#prepare();
      cgroup.create(limits);
    } catch (error) {
      const problem = `no cgroup can be made for it: ${causeOf(error)}`;
      throw new LaunchFailure("machine", problem);
    }
    return cgroup;
  }

  remove(id: number): void {
    this.cgroupOf(id).remove(`${this.path}/left`);
  }

  /** Those that hold users' processes outside any job. */
  sharedCgroups(): string[] {
    const names = namesIn(this.path).filter((name) => /^(user-\d+|left)$/.test(name));
    return names.map((name) => `${this.path}/${name}`);
  }

  /** The program, run as the user, and so that what it leaves running is not the daemon's. */
  asUser(account: Account, program: Program): Program {
    const directory = `${this.path}/user-${account.uid}`;
    this.#prepare();
    makeCgroup(directory);
    this.onUserCgroup?.(directory);
    return inCgroup(directory, asUser(account, program));
  }

  /** Each time, since the unit may have been started again. */
  #prepare(): void {
    if (!unless(ABSENT, () => Deno.statSync(this.path))) {
      throw new MachineError(`${this.name} is not running`);
    }
    // A cgroup that holds a process cannot give a controller to those below it.
    moveAll(this.path, `${this.path}/keeper`);
    if (this.hasMemory) writeSetting(this.path, "cgroup.subtree_control", "+memory");
  }
}
