/** What the spool and /proc show of one job on this machine, and waiting for that to change. */

import { ABSENT, unless } from "../contract/errors.ts";
import { isAlive, type ProcessInfo, type ProcessTable } from "../os/processes.ts";
import { Notebook } from "./notebook.ts";
import { parseReport, type Report, type Spool } from "./spool.ts";
import { logCut } from "./stop/notes.ts";

/** How often to look for what wakes nobody, such as a runner that died. */
const WATCH_MS = 1000;
/** A look that is only for measuring can share the listing of /proc with other jobs' looks. */
export const MEASURING = { maxAgeMs: 300 };

export class Watch {
  /** Of the account that the job runs under. */
  uid?: number;
  /** Only then is the session of its relay or runner known to be the job's, and not a later stranger's. */
  sawLeader = false;
  /** A process of the job has outlived SIGKILL by seconds, and so is stuck in the kernel. */
  survivesKill = false;
  /** An earlier daemon had begun to signal the job. */
  foundStopping = false;
  /** The pids of the sruns that have come into the job from outside. */
  readonly joined: Set<number> = new Set();
  #isOpen = false;
  #report: Report = parseReport("");
  #wake = (): void => {};

  /** `adopted`: the job was running before this daemon started. */
  constructor(
    readonly spool: Spool,
    readonly notebook: Notebook,
    readonly table: ProcessTable,
    readonly marker: number,
    readonly adopted: boolean,
  ) {}

  /** Reads what an earlier daemon has left, or else clears away what an earlier launch has. */
  open(): void {
    if (this.#isOpen) return;
    if (this.adopted) {
      this.notebook.load();
      this.foundStopping = this.look().stopping;
    } else if (this.spool.ownerUid() !== undefined) {
      this.spool.remove();
    }
    this.#isOpen = true;
  }

  /** When the job was last known to run. */
  lastSignOfLife(): number {
    if (!this.#report.runner?.pid) return 0;
    const times = [this.spool.status, this.spool.usage, this.notebook.jobLog].flatMap((path) =>
      unless(ABSENT, () => Deno.statSync(path))?.mtime?.getTime() ?? []
    );
    return Math.max(0, ...times);
  }

  /** As of the last look. */
  get report(): Report {
    return this.#report;
  }

  look(): Report {
    // The job's owner can rewrite the file, but not what has been read from it.
    const known = this.#report;
    const fresh = this.spool.report();
    this.#report = {
      ...fresh,
      runner: known.runner ?? fresh.runner,
      relay: known.relay ?? fresh.relay,
      stopping: known.stopping || fresh.stopping,
      stoppedFirst: known.stoppedFirst || fresh.stoppedFirst,
    };
    for (const why of fresh.cuts) if (!known.cuts.includes(why)) this.notebook.note(logCut(why));
    return this.#report;
  }

  /** Something may have changed. */
  wake(): void {
    this.#wake();
  }

  /** Those of the job's own user, unless `anyUser`. */
  members({ anyUser = false, maxAgeMs = 0 } = {}): ProcessInfo[] {
    const { relay, runner, left } = this.#report;
    return this.table.members({
      uid: anyUser ? undefined : this.uid,
      marker: this.marker,
      leader: this.sawLeader && !left ? relay ?? runner : undefined,
      runner,
    }, maxAgeMs);
  }

  /** Before the first signal, so that the status file shows whether that or the exit came first. */
  markStopping(): void {
    if (this.look().stopping) return;
    // A job is stopped on a full or read-only disk too.
    unless(["ENOSPC", "EDQUOT", "EROFS"], () => this.spool.note("stopping"));
    const report = this.look();
    if (!report.stopping) this.#report = { ...report, stopping: true, stoppedFirst: !report.exit };
  }

  leaderLives(): boolean {
    return isAlive(this.#report.relay ?? this.#report.runner!);
  }

  payloadIsOver(): boolean {
    if (this.#report.exit) return true;
    if (isAlive(this.#report.runner!)) return false;
    // It may have reported in the instant before it went.
    this.look();
    return true;
  }

  /** Whether the condition came true in time. It is tried on each wake, and every `everyMs`. */
  async until(condition: () => boolean, timeoutMs: number, everyMs = WATCH_MS): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    while (true) {
      this.look();
      if (condition()) return true;
      const left = deadline - performance.now();
      if (left <= 0) return false;
      // On the beat, so that all jobs share one wake-up of the daemon.
      const toBeat = everyMs - performance.now() % everyMs;
      const { promise: woken, resolve: wake } = Promise.withResolvers<void>();
      this.#wake = wake;
      const timer = setTimeout(wake, Math.ceil(Math.min(left, toBeat)));
      await woken;
      clearTimeout(timer);
    }
  }
}
