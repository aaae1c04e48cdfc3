/** One target's backlog: bounded, failures first, and retried with growing pauses. */

import { sleep } from "../os/clock.ts";
import type { EventName } from "../contract/notices.ts";
import { log } from "../os/log.ts";
import { describeFailure } from "./failure.ts";
import type { Noted } from "./notice.ts";

export const URGENT: readonly string[] = [
  "job_failed",
  "job_timeout",
  "job_gpu_idle",
  "job_awaits_input",
] satisfies EventName[];

/** For each kind of event, so that a flood of one kind pushes out no other. */
const MOST_WAITING = 1000;
const LONGEST_PAUSE_SECS = 30;

export interface OutboxSettings {
  readonly label: string;
  readonly concurrency: number;
  readonly maxRetries: number;
  /** Builds the message, and returns what tries once to send it. */
  readonly prepare: (noted: Noted) => () => Promise<void>;
}

export class Outbox {
  readonly #urgent: Noted[] = [];
  readonly #routine: Noted[] = [];
  readonly #waiting = new Map<EventName, number>();
  #workers = 0;
  #hasDropped = false;
  #lastFailure?: string;

  constructor(readonly settings: OutboxSettings) {}

  get isEmpty(): boolean {
    return this.#workers === 0;
  }

  add(noted: Noted): void {
    const { label, concurrency } = this.settings;
    const waiting = this.#waiting.get(noted.name) ?? 0;
    if (waiting >= MOST_WAITING) {
      if (!this.#hasDropped) log.warn(`The backlog of ${label} is full, so notices are dropped`);
      this.#hasDropped = true;
      return;
    }
    this.#waiting.set(noted.name, waiting + 1);
    (URGENT.includes(noted.name) ? this.#urgent : this.#routine).push(noted);
    if (this.#workers < concurrency) this.#work();
  }

  async #work(): Promise<void> {
    this.#workers++;
    while (true) {
      // Leaves the loop's turn, and lets requests in between two notices.
      await sleep(0);
      const noted = this.#urgent.shift() ?? this.#routine.shift();
      if (!noted) break;
      this.#waiting.set(noted.name, this.#waiting.get(noted.name)! - 1);
      await this.#deliver(noted).catch((error) => this.#giveUp(noted, error));
    }
    if (--this.#workers === 0) this.#hasDropped = false;
  }

  async #deliver(noted: Noted): Promise<void> {
    const send = this.settings.prepare(noted);
    for (let retries = 0;; retries++) {
      try {
        await send();
        this.#lastFailure = undefined;
        return;
      } catch (error) {
        if (retries >= this.settings.maxRetries) throw error;
      }
      await sleep(1000 * Math.min(2 ** retries, LONGEST_PAUSE_SECS));
    }
  }

  /** A target that keeps failing in the same way is logged once. */
  #giveUp({ name }: Noted, error: unknown): void {
    const failure = describeFailure(error);
    const write = failure === this.#lastFailure ? log.debug : log.warn;
    write(`Could not send ${name} to ${this.settings.label}: ${failure}`);
    this.#lastFailure = failure;
  }
}
