/** One target's backlog: bounded, failures first, and retried as the target asks. */

import { sleep } from "../os/clock.ts";
import { noteFailure } from "../os/health.ts";
import { log } from "../os/log.ts";
import { type DropReason, Drops } from "./drops.ts";
import { describeFailure, isPermanent, RateLimit } from "./failure.ts";
import type { Notice } from "./notice.ts";

const LONGEST_PAUSE_SECS = 30;
/** How long a notice waits for a rate limit to end. */
const LONGEST_WAIT_MS = 24 * 3600_000;

/** A message that waits to be sent. */
export interface Letter {
  readonly name: string;
  readonly urgent: boolean;
  readonly at: number;
  /** How many events it tells of. */
  readonly count: number;
  /** A job's own addresses, or none for those of the target. */
  readonly to: readonly string[];
  /** Called late, outside the loop's turn. */
  readonly write: () => Notice;
}

export interface OutboxSettings {
  readonly label: string;
  readonly concurrency: number;
  readonly maxRetries: number;
  /** For each kind of event, so that a flood of one kind pushes out no other. */
  readonly maxBacklog: number;
  /** Tries once. */
  readonly send: (notice: Notice, to: readonly string[]) => Promise<void>;
}

function backOffMs(tries: number): number {
  return 1000 * Math.min(2 ** tries, LONGEST_PAUSE_SECS);
}

export class Outbox {
  readonly drops: Drops;
  /** By the wall clock, so that the next daemon can keep to it. */
  pausedUntil = 0;
  readonly #urgent: Letter[] = [];
  readonly #routine: Letter[] = [];
  readonly #underWay = new Set<Letter>();
  readonly #waiting = new Map<string, number>();
  #workers = 0;
  /** From a rate limit until the backlog is empty, letters leave one by one. */
  #isLimited = false;
  #limitsInARow = 0;
  #isClosed = false;

  constructor(readonly settings: OutboxSettings) {
    this.drops = new Drops(settings.label);
  }

  /** All that is not known to have arrived. */
  get letters(): Letter[] {
    return [...this.#underWay, ...this.#urgent, ...this.#routine];
  }

  get isSending(): boolean {
    return this.#workers > 0 && this.pausedUntil <= Date.now();
  }

  add(letter: Letter): void {
    const waiting = this.#waiting.get(letter.name) ?? 0;
    if (waiting >= this.settings.maxBacklog) {
      return this.#drop(letter, "backlog", "its backlog is full, so notices are dropped");
    }
    this.#waiting.set(letter.name, waiting + 1);
    this.#queueOf(letter).push(letter);
    if (this.#workers < this.#mostWorkers) this.#work();
  }

  #drop({ name, count }: Letter, reason: DropReason, cause: string): void {
    const what = count === 1 ? name : `a message about ${count} events`;
    this.drops.add(reason, what, count, cause);
  }

  /** Begins no further delivery. */
  close(): void {
    this.#isClosed = true;
  }

  get #mostWorkers(): number {
    return this.#isLimited ? 1 : this.settings.concurrency;
  }

  #queueOf({ urgent }: Letter): Letter[] {
    return urgent ? this.#urgent : this.#routine;
  }

  async #work(): Promise<void> {
    this.#workers++;
    while (true) {
      // Leaves the loop's turn, and lets requests in between two notices.
      await sleep(0);
      await this.#awaitPause();
      if (this.#isClosed || this.#workers > this.#mostWorkers) break;
      const letter = this.#urgent.shift() ?? this.#routine.shift();
      if (!letter) break;
      this.#underWay.add(letter);
      const isDone = await this.#deliver(letter).catch((error) => {
        noteFailure("Writing a notice", error);
        this.#drop(letter, "failed", "gflowd hit a bug");
        return true;
      });
      this.#underWay.delete(letter);
      if (isDone) this.#waiting.set(letter.name, this.#waiting.get(letter.name)! - 1);
      else this.#queueOf(letter).unshift(letter);
    }
    if (--this.#workers === 0) this.#isLimited = false;
  }

  async #awaitPause(): Promise<void> {
    while (this.pausedUntil > Date.now()) {
      await sleep(Math.min(this.pausedUntil - Date.now(), 1000 * LONGEST_PAUSE_SECS));
    }
  }

  /** False if it must wait for a rate limit, which uses up no retry. */
  async #deliver(letter: Letter): Promise<boolean> {
    const notice = letter.write();
    for (let retries = 0;; retries++) {
      try {
        await this.settings.send(notice, letter.to);
        this.#limitsInARow = 0;
        return true;
      } catch (error) {
        if (error instanceof RateLimit) {
          this.#pause(error);
          if (Date.now() - letter.at < LONGEST_WAIT_MS) return false;
          this.#drop(letter, "failed", `${error.message}, after a day of waiting`);
          return true;
        }
        if (isPermanent(error) || retries >= this.settings.maxRetries) {
          this.#drop(letter, isPermanent(error) ? "refused" : "failed", describeFailure(error));
          return true;
        }
      }
      await sleep(backOffMs(retries));
      await this.#awaitPause();
      if (this.#isClosed) return false;
    }
  }

  #pause({ message, waitMs }: RateLimit): void {
    const asked = waitMs ?? backOffMs(this.#limitsInARow++);
    const ms = Math.min(Math.max(asked, backOffMs(0)), LONGEST_WAIT_MS);
    this.pausedUntil = Math.max(this.pausedUntil, Date.now() + ms);
    const write = this.#isLimited ? log.debug : log.info;
    write(`Notices for ${this.settings.label} wait ${Math.ceil(ms / 1000)} s, after ${message}`);
    this.#isLimited = true;
  }
}
