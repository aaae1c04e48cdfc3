/** How much GPU time the ended jobs after a given one have had. */

import { gpuMsOf, type Job } from "../model/job.ts";

interface Cursor {
  id: number;
  /** Of the ended jobs with a higher id. */
  gpuMs: number;
}

/**
 * The job that is asked about is the oldest that waits, and the next is seldom far from it. So a
 * sum is moved from one to the next. There is a cursor for each priority, which has its own oldest.
 */
export class Overtaking {
  readonly #cursors = new Map<number, Cursor>();
  #highestId = 0;

  constructor(private readonly find: (id: number) => Job | undefined) {}

  /** There are jobs up to this one. */
  noteId(id: number): void {
    if (id > this.#highestId) this.#highestId = id;
  }

  replace(id: number, before: Job | undefined, after: Job | undefined): void {
    this.noteId(id);
    for (const cursor of this.#cursors.values()) {
      if (id > cursor.id) cursor.gpuMs += gpuMsOf(after) - gpuMsOf(before);
    }
  }

  endedAfter({ id, spec: { priority } }: Job): number {
    const known = this.#cursors.get(priority);
    const isNear = known !== undefined && Math.abs(known.id - id) < this.#highestId - id;
    const cursor = isNear ? known : { id: this.#highestId, gpuMs: 0 };
    this.#cursors.set(priority, cursor);
    for (; cursor.id > id; cursor.id--) cursor.gpuMs += gpuMsOf(this.find(cursor.id));
    for (; cursor.id < id; cursor.id++) cursor.gpuMs -= gpuMsOf(this.find(cursor.id + 1));
    return cursor.gpuMs;
  }

  /** For a forecast, whose table has few of the ended jobs. */
  continueFrom(real: Overtaking): void {
    this.#highestId = Math.max(this.#highestId, real.#highestId);
    for (const [priority, cursor] of real.#cursors) this.#cursors.set(priority, { ...cursor });
  }
}
