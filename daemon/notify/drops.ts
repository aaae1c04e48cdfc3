/** Counts the notices that never reached a target, and says so in the log. */

import { log } from "../os/log.ts";

const REASONS = ["refused", "failed", "backlog"] as const;
export type DropReason = typeof REASONS[number];

const LOG_AGAIN_MS = 60_000;

export class Drops {
  readonly counts = new Map<DropReason, number>(REASONS.map((reason) => [reason, 0]));
  /** By the cause in words: how many were dropped since it was logged. */
  readonly #unlogged = new Map<string, number>();

  constructor(readonly label: string) {}

  /** The first drop for a cause is logged at once, and the next ones as a count each minute. */
  add(reason: DropReason, what: string, count: number, cause: string): void {
    this.counts.set(reason, this.counts.get(reason)! + count);
    const unlogged = this.#unlogged.get(cause);
    if (unlogged !== undefined) return void this.#unlogged.set(cause, unlogged + count);
    log.warn(`Could not send ${what} to ${this.label}: ${cause}`);
    this.#unlogged.set(cause, 0);
    setTimeout(() => this.#logCount(cause), LOG_AGAIN_MS);
  }

  logCounts(): void {
    for (const cause of this.#unlogged.keys()) this.#logCount(cause);
  }

  #logCount(cause: string): void {
    const count = this.#unlogged.get(cause);
    this.#unlogged.delete(cause);
    if (count) log.warn(`Could not send ${count} more to ${this.label}: ${cause}`);
  }
}
