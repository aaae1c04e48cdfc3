/**
 * Enforcing `--memory` by sampling. Where no `JobCgroup` has the memory controller, a job with a
 * limit also gets a cgroup just for that, if the daemon may make one.
 */

import { attempt } from "../contract/errors.ts";
import { parentOf } from "../contract/paths.ts";
import { isAlive, type ProcessInfo } from "../os/processes.ts";

const FILES = {
  v2: { limit: "memory.max", swap: "memory.swap.max", events: "memory.events" },
  v1: {
    limit: "memory.limit_in_bytes",
    swap: "memory.memsw.limit_in_bytes",
    events: "memory.oom_control",
  },
};

export interface CgroupHome {
  readonly path: string;
  readonly version: keyof typeof FILES;
  /** The daemon's own cgroup. */
  readonly own: string;
}

const read = (path: string): string => attempt(() => Deno.readTextFileSync(path)) ?? "";

/** The folder of this process's cgroup in the hierarchy that `mount` and `member` pick out. */
function ownCgroup(mount: RegExp, member: RegExp): string | undefined {
  const line = read("/proc/self/mountinfo").split("\n").findLast((line) => mount.test(line));
  const own = member.exec(read("/proc/self/cgroup"))?.[1];
  if (!line || own === undefined) return undefined;
  const [, , , root, mountPoint] = line.split(" ");
  return (mountPoint + (root === "/" ? own : own.replace(root, ""))).replace(/\/$/, "");
}

/** Where cgroups with a memory limit can be made, if anywhere. */
export function findCgroupHome({ onlyV1 = false } = {}): CgroupHome | undefined {
  const unified = onlyV1 ? undefined : ownCgroup(/ - cgroup2 /, /^0::(.*)$/m);
  const legacy = ownCgroup(/ - cgroup .*\bmemory\b/, /^\d+:[^:]*\bmemory\b[^:]*:(.*)$/m);
  // A version 2 cgroup that holds processes cannot have limited children, so try beside it too.
  const homes: CgroupHome[] = (unified ? [unified, parentOf(unified)] : [])
    .filter((path) => /\bmemory\b/.test(read(`${path}/cgroup.subtree_control`)))
    .map((path) => ({ path, version: "v2", own: unified! }));
  if (legacy) homes.push({ path: legacy, version: "v1", own: legacy });
  return homes.find(({ path }) =>
    attempt(() => {
      Deno.mkdirSync(`${path}/gflow-probe-${Deno.pid}`);
      Deno.removeSync(`${path}/gflow-probe-${Deno.pid}`);
      return true;
    })
  );
}

export class MemoryLimit {
  readonly #cgroup?: {
    readonly path: string;
    readonly refuge: string;
    readonly files: typeof FILES.v2;
  };

  constructor(readonly megabytes: number, marker: number, home: CgroupHome | undefined) {
    this.#cgroup = home &&
      { path: `${home.path}/gflow-${marker}`, refuge: home.own, files: FILES[home.version] };
  }

  /** Makes the cgroup, and returns the file by which a process enters it. */
  prepare(): string | undefined {
    if (!this.#cgroup) return undefined;
    const { path, files } = this.#cgroup;
    const set = (file: string, bytes: number): void =>
      Deno.writeTextFileSync(`${path}/${file}`, String(bytes), { create: false });
    return attempt(() => {
      const bytes = this.megabytes * 2 ** 20;
      Deno.mkdirSync(path, { recursive: true });
      set(files.limit, bytes);
      // Version 1 limits memory and swap together.
      attempt(() => set(files.swap, files === FILES.v1 ? bytes : 0));
      return `${path}/cgroup.procs`;
    });
  }

  /** Moves in those that could not enter by themselves, as another user's job cannot. */
  async enclose(members: readonly ProcessInfo[]): Promise<void> {
    if (!this.#cgroup) return;
    const file = `${this.#cgroup.path}/cgroup.procs`;
    const inside = new Set(read(file).split("\n").map(Number));
    for (const member of members.filter(({ pid }) => !inside.has(pid))) {
      if (isAlive(member)) {
        await Deno.writeTextFile(file, String(member.pid), { create: false }).catch(() => {});
      }
    }
  }

  /** Whether the kernel has killed one of the job's processes for the limit. */
  wasEnforced(): boolean {
    if (!this.#cgroup) return false;
    return /^oom_kill [1-9]/m.test(read(`${this.#cgroup.path}/${this.#cgroup.files.events}`));
  }

  async isExceeded(members: readonly ProcessInfo[]): Promise<boolean> {
    if (this.wasEnforced()) return true;
    const limitKb = this.megabytes * 1024;
    // The sum of resident sets is cheap, and never too low.
    if (residentKb(members) <= limitKb) return false;
    return await proportionalKb(members) > limitKb;
  }

  /** What the job was allowed to leave, such as a tmux server, joins the daemon's own cgroup. */
  release(): void {
    if (!this.#cgroup) return;
    const { path, refuge } = this.#cgroup;
    // Again if one of them forks meanwhile.
    for (let round = 0; round < 5; round++) {
      attempt(() => Deno.removeSync(path));
      for (const pid of read(`${path}/cgroup.procs`).split("\n").filter(Boolean)) {
        attempt(() => Deno.writeTextFileSync(`${refuge}/cgroup.procs`, pid, { create: false }));
      }
    }
  }
}

const PAGE_KB = Number(/^KernelPageSize: +(\d+)/m.exec(read("/proc/self/smaps"))?.[1] ?? 4);

export function residentKb(members: readonly ProcessInfo[]): number {
  return members.reduce((kb, each) => kb + each.residentPages * PAGE_KB, 0);
}

/**
 * Memory that cannot be dropped, with a page that several processes share counted once. Mapped
 * files, such as a data set, are left out where the kernel tells them apart.
 */
export async function proportionalKb(members: readonly ProcessInfo[]): Promise<number> {
  const sizes = await Promise.all(members.map(async ({ pid }) => {
    const rollup = await Deno.readTextFile(`/proc/${pid}/smaps_rollup`).catch(() => "");
    const kb = (key: string): number =>
      Number(new RegExp(`^${key}: +(\\d+)`, "m").exec(rollup)?.[1] ?? 0);
    return kb("Pss") - kb("Pss_File");
  }));
  return sizes.reduce((sum, kb) => sum + kb, 0);
}
