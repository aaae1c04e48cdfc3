/**
 * Every job by its id. Ended jobs may come in pages that have not been read yet. A page is read
 * before anything that it could hold is answered, so only the time taken shows the difference.
 */

import type { Job } from "../model/job.ts";
import { SortedSet } from "./sorted-set.ts";

/** Jobs that have ended, with ids from `first` to `last`. Other jobs may lie between them. */
export interface HistoryPage {
  readonly first: number;
  readonly last: number;
  readonly size: number;
  readonly read: () => Job[];
}

export class JobRecords {
  readonly #jobs = new Map<number, Job>();
  readonly #ids = new SortedSet<number>((a, b) => a - b);
  /** Oldest first. */
  #unread: HistoryPage[] = [];

  get size(): number {
    return this.#unread.reduce((sum, { size }) => sum + size, this.#jobs.size);
  }

  /** Before any job is set. The pages are in order, and do not overlap. */
  startFrom(pages: readonly HistoryPage[]): void {
    this.#unread = [...pages];
  }

  get(id: number): Job | undefined {
    const job = this.#jobs.get(id);
    if (job || id > this.#lastUnread) return job;
    const page = this.#unread.find(({ first, last }) => first <= id && id <= last);
    if (page) this.#read(page);
    return this.#jobs.get(id);
  }

  /** Returns what was there before. */
  replace(id: number, job: Job | undefined): Job | undefined {
    const before = this.get(id);
    if (job) {
      this.#jobs.set(id, job);
      if (!before) this.#ids.add(id);
    } else {
      this.#jobs.delete(id);
      this.#ids.delete(id);
    }
    return before;
  }

  /** Reads the newest page that is left. False if there was none. */
  readPage(): boolean {
    const page = this.#unread.at(-1);
    if (page) this.#read(page);
    return page !== undefined;
  }

  ids(): number[] {
    while (this.readPage());
    return this.#ids.toArray();
  }

  ascending(from?: number): Iterable<number> {
    while (this.readPage());
    return this.#ids.ascending(from);
  }

  /** Reads no further back than the caller goes. */
  *descending(from = Infinity): Generator<number> {
    for (let id = this.#below(from + 1); id !== undefined; id = this.#below(id)) yield id;
  }

  get #lastUnread(): number {
    return this.#unread.at(-1)?.last ?? -Infinity;
  }

  #below(id: number): number | undefined {
    let found = this.#ids.below(id);
    while ((found ?? 0) <= this.#lastUnread && this.readPage()) found = this.#ids.below(id);
    return found;
  }

  #read(page: HistoryPage): void {
    for (const job of page.read()) {
      this.#jobs.set(job.id, job);
      this.#ids.add(job.id);
    }
    this.#unread.splice(this.#unread.lastIndexOf(page), 1);
  }
}
