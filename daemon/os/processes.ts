/**
 * Finding and signalling a job's processes. One belongs to a job if it carries the job's marker, is
 * in the session of its relay or runner, or descends from one that does. The relay adopts orphans.
 *
 * The marker is the soft RLIMIT_LOCKS, which Linux has not enforced since 2.4. Children inherit it
 * through `setsid`, `env -i` and double forks; `setproctitle` does not overwrite it as it does the
 * environment; and reading it never blocks on a process that is stuck in the GPU driver.
 */

import { unless } from "../contract/errors.ts";
import { sleep } from "./clock.ts";
import { namesIn, readStart } from "./files.ts";
import { libc } from "./libc.ts";

/** A pid alone can come to mean another process; with its start time it cannot. */
export interface ProcessId {
  readonly pid: number;
  /** In clock ticks since boot. */
  readonly start: number;
}

export interface ProcessInfo extends ProcessId {
  readonly name: string;
  readonly parent: number;
  readonly group: number;
  readonly session: number;
  readonly hasTerminal: boolean;
  /** It ignores or catches SIGTTOU, as a shell with job control does and a script does not. */
  readonly controlsJobs: boolean;
  readonly suspended: boolean;
  /** The signals that it ignores and that it has a handler for: bit 0 is signal 1. */
  readonly ignored: number;
  readonly caught: number;
  readonly residentPages: number;
}

const SIGTTOU_BIT = 1 << 21;

/** Undefined once the process has gone. Whoever cannot tell gets an error. */
const readProc = (path: string): string | undefined => readStart(`/proc/${path}`);

/** Undefined for a process that has exited, reaped or not. */
export function inspect(pid: number): ProcessInfo | undefined {
  const stat = readProc(`${pid}/stat`);
  if (!stat) return undefined;
  const nameEnd = stat.lastIndexOf(")");
  // Numbered as in proc(5).
  const fields = ["", "", "", ...stat.slice(nameEnd + 2).split(" ")];
  // A main thread can be a zombie while its other threads still hold the card.
  if ("ZX".includes(fields[3]) && Number(fields[20]) <= 1) return undefined;
  return {
    pid,
    start: Number(fields[22]),
    name: stat.slice(stat.indexOf("(") + 1, nameEnd),
    parent: Number(fields[4]),
    group: Number(fields[5]),
    session: Number(fields[6]),
    hasTerminal: fields[7] !== "0",
    controlsJobs: ((Number(fields[33]) | Number(fields[34])) & SIGTTOU_BIT) !== 0,
    suspended: fields[3] === "T",
    ignored: Number(fields[33]),
    caught: Number(fields[34]),
    residentPages: Number(fields[24]),
  };
}

export function isAlive({ pid, start }: ProcessId): boolean {
  return pid > 0 && inspect(pid)?.start === start;
}

export function markerOf(pid: number): number {
  return Number(/^Max file locks +(\d+)/m.exec(readProc(`${pid}/limits`) ?? "")?.[1] ?? 0);
}

/** Every job's marker is above the daemon's own. */
export const DAEMON_MARKER = 2 ** 32;
const RLIMIT_LOCKS = 10;

/** A daemon that a job has started is then no longer that job's. False under a low hard limit. */
export function wearDaemonMarker(): boolean {
  const limits = new BigUint64Array([BigInt(DAEMON_MARKER), 2n ** 64n - 1n]);
  return libc.setrlimit(RLIMIT_LOCKS, limits) === 0;
}

/** What a descriptor leads to, such as `pipe:[7]`; empty where that cannot be seen. */
export function fileOf(pid: number, fd: number | string): string {
  const path = `/proc/${pid}/fd/${fd}`;
  return unless(["ENOENT", "ESRCH", "EACCES", "EPERM"], () => Deno.readLinkSync(path)) ?? "";
}

/** Reading a process's environment blocks while the process is stuck in the GPU driver. */
const READ_PATIENCE_MS = 2000;
/** The wait is in steps, so that a time in which the daemon itself stood still counts as only one. */
const READ_STEP_MS = 100;

/** Empty where it cannot be read. */
export function environmentOf(pid: number): Promise<Uint8Array> {
  return readPatiently(`/proc/${pid}/environ`);
}

/** Its command line. Empty where that cannot be read. */
export async function wordsOf(pid: number): Promise<string[]> {
  const bytes = await readPatiently(`/proc/${pid}/cmdline`);
  return new TextDecoder().decode(bytes).split("\0").slice(0, -1);
}

async function readPatiently(path: string): Promise<Uint8Array> {
  const reading = Deno.readFile(path).catch(() => new Uint8Array());
  for (let waited = 0; waited < READ_PATIENCE_MS; waited += READ_STEP_MS) {
    const bytes = await Promise.race([reading, sleep(READ_STEP_MS)]);
    if (bytes) return bytes;
  }
  return new Uint8Array();
}

/** The real uid. */
export function ownerOf(pid: number): number | undefined {
  const uid = /^Uid:\s+(\d+)/m.exec(readProc(`${pid}/status`) ?? "")?.[1];
  return uid === undefined ? undefined : Number(uid);
}

/** Signals only the very process that was found, and only one of the job's own user. */
export function signal(target: ProcessId, uid: number, name: Deno.Signal): void {
  if (ownerOf(target.pid) !== uid || !isAlive(target)) return;
  unless(["ESRCH", "EPERM"], () => Deno.kill(target.pid, name));
}

export interface Family {
  /** Anyone can wear a marker, so only this user's processes count. */
  readonly uid?: number;
  readonly marker: number;
  /** The relay, or a runner that has none. Unset when its session may be a stranger's by now. */
  readonly leader?: ProcessId;
  readonly runner?: ProcessId;
}

/** Rootless Podman starts these once for all of a user's containers, or ends them by itself. */
const PODMAN_SERVICE =
  /^(catatonit|podman pause|aardvark-dns|pasta(\.avx2)?|slirp4netns|fuse-overlayfs)$/;

interface Known extends ProcessInfo {
  readonly marker: number;
}

/**
 * The machine's processes. A large machine has thousands, so each is read once, and again only if
 * its pid may have been given out anew.
 */
export class ProcessTable {
  readonly #known = new Map<number, Known>();
  readonly #pidMax = Number(readProc("sys/kernel/pid_max") ?? 32768);
  #byParent = new Map<number, Known[]>();
  #refreshedAt = -Infinity;
  #lastPid = 0;
  #forks = 0;

  /** The job's live processes, without its relay and runner. */
  members({ uid, marker, leader, runner }: Family, maxAgeMs = 0): ProcessInfo[] {
    if (performance.now() - this.#refreshedAt >= maxAgeMs) this.#refresh();
    const reused = leader && (this.#known.get(leader.pid)?.start ?? leader.start) !== leader.start;
    const session = leader && !reused ? leader.pid : -1;
    const withDescendants = (roots: Iterable<Known>): Set<Known> => {
      const found = new Set(roots);
      for (const { pid, start } of found) {
        // A job may have started the daemon, but the daemon's children are not that job's.
        if (pid === Deno.pid) continue;
        for (const child of this.#byParent.get(pid) ?? []) {
          if (child.start >= start) found.add(child);
        }
      }
      return found;
    };
    const family = withDescendants(
      this.#known.values().filter((each) =>
        each.marker === marker ||
        ((each.session === session || each.parent === session) && each.start >= leader!.start)
      ),
    );
    const current = new Map([...family].map((known) => [known, inspect(known.pid)]));
    // A tmux server that the job started may hold the user's other sessions by now.
    const servers = [...family].filter((known) => current.get(known)?.name === "tmux: server");
    const spared = withDescendants(servers);
    for (const [known, info] of current) {
      if (PODMAN_SERVICE.test(info?.name ?? "")) spared.add(known);
    }
    const isOwn = ({ pid, start }: Known): boolean => {
      if (pid === session || pid === Deno.pid) return false;
      if (pid === runner?.pid && start === runner.start) return false;
      if (uid !== undefined && ownerOf(pid) !== uid) return false;
      // Another job's or a daemon's. Between its fork and its exec, the payload has the daemon's.
      const worn = markerOf(pid);
      return worn < DAEMON_MARKER || worn === marker;
    };
    return [...current].flatMap(([known, info]) =>
      info?.start === known.start && !spared.has(known) && isOwn(known) ? [info] : []
    );
  }

  /** After its marker has changed. */
  forget(pid: number): void {
    this.#known.delete(pid);
    this.#refreshedAt = -Infinity;
  }

  #refresh(): void {
    const lastPid = Number(readProc("loadavg")?.split(" ")[4]);
    const stat = Deno.readTextFileSync("/proc/stat");
    const forks = Number(/^processes (\d+)/m.exec(stat)?.[1]);
    // Pids are given out in a circle. Unless it may have come full circle, only those between the
    // last one then and the last one now can be new.
    const circled = !(forks - this.#forks < this.#pidMax / 4) || !(lastPid > 0);
    const distance = (pid: number): number => (pid - this.#lastPid + this.#pidMax) % this.#pidMax;
    const mayBeNew = (pid: number): boolean =>
      circled || (pid !== this.#lastPid && distance(pid) <= distance(lastPid));

    const present = new Set(namesIn("/proc").map(Number).filter(Number.isInteger));
    for (const pid of this.#known.keys()) {
      if (!present.has(pid) || mayBeNew(pid)) this.#known.delete(pid);
    }
    for (const { pid, parent } of this.#known.values()) {
      // It has a new parent.
      if (parent > 0 && !present.has(parent)) this.#known.delete(pid);
    }
    for (const pid of present) {
      const info = this.#known.has(pid) ? undefined : inspect(pid);
      if (info) this.#known.set(pid, { ...info, marker: markerOf(pid) });
    }
    this.#byParent = Map.groupBy(this.#known.values(), ({ parent }) => parent);
    [this.#lastPid, this.#forks, this.#refreshedAt] = [lastPid, forks, performance.now()];
  }
}
