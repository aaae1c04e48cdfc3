/** What the spool and /proc show of one job on this machine, and waiting for that to change. */

import { attempt } from "../contract/errors.ts";
import { isAlive, type ProcessInfo, type ProcessTable } from "../os/processes.ts";
import { Notebook } from "./notebook.ts";
import type { Report, Spool } from "./spool.ts";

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
  readonly foundStopping: boolean;
  #report: Report;
  #wake = (): void => {};

  /** `adopted`: the job was running before this daemon started. */
  constructor(
    readonly spool: Spool,
    readonly notebook: Notebook,
    readonly table: ProcessTable,
    readonly marker: number,
    readonly adopted: boolean,
  ) {
    this.#report = spool.report();
    this.foundStopping = this.#report.stopping;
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
      stoppedFirst: known.stoppedFirst || fresh.stoppedFirst,
    };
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
    attempt(() => this.spool.note("stopping"));
    this.look();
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
