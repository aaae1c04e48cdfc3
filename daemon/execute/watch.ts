/** What the spool and /proc show of one job on this machine, and waiting for that to change. */

import { isAlive, type ProcessInfo, type ProcessTable, signal } from "../os/processes.ts";
import type { Report, Spool } from "./spool.ts";

/** How often to look for what wakes nobody, such as a runner that died. */
const WATCH_MS = 1000;
/** A look that is only for measuring can share the listing of /proc with other jobs' looks. */
export const MEASURING = { maxAgeMs: 300 };

export class Watch {
  /** Of the account that the job runs under. */
  uid?: number;
  /** Only then is the runner's session known to be the job's, and not a later stranger's. */
  sawRunner = false;
  #report: Report;
  #wake = (): void => {};

  /** `adopted`: the job was running before this daemon started. */
  constructor(
    readonly spool: Spool,
    readonly table: ProcessTable,
    readonly marker: number,
    readonly adopted: boolean,
  ) {
    this.#report = spool.report();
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
    const { runner, left } = this.#report;
    return this.table.members({
      uid: anyUser ? undefined : this.uid,
      marker: this.marker,
      runner: this.sawRunner && !left ? runner : undefined,
    }, maxAgeMs);
  }

  signalAll(name: Deno.Signal): void {
    for (const member of this.members()) {
      signal(member, this.uid!, name);
      if (member.suspended) signal(member, this.uid!, "SIGCONT");
    }
  }

  runnerLives(): boolean {
    return isAlive(this.#report.runner!);
  }

  payloadIsOver(): boolean {
    if (this.#report.exit) return true;
    if (this.runnerLives()) return false;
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
