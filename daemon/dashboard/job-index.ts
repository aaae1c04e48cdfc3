/** What the dashboard asks about all jobs. It reads them once, and then follows the changes. */

import {
  type Ended,
  hasEnded,
  type Job,
  type JobState,
  type Now,
} from "../../scheduler/model/job.ts";
import { SortedSet } from "../../scheduler/state/sorted-set.ts";
import type { Sources } from "../report/job-view.ts";
import { foldSweeps, inSameSweep, type Line } from "./fold.ts";
import { matcherOf } from "./search.ts";
import { byOwnerAndTurn, inStartOrder } from "./start-order.ts";
import { PAGE_SIZE, type Share, type View, VIEWS } from "./wire.ts";

export const HOUR_MS = 3_600_000;
export const MOST_HOURS = 90 * 24;
const MOST_SEARCHES_KEPT = 64;
/** The start order also changes with time alone. */
const FRESH_MS = 10_000;

const VIEWS_OF: Readonly<Record<JobState, readonly View[]>> = {
  Running: ["running"],
  Queued: ["queued"],
  Hold: ["held"],
  Finished: ["ended"],
  Cancelled: ["ended"],
  Failed: ["failed", "ended"],
  Timeout: ["failed", "ended"],
};

export interface Search {
  readonly view: View;
  readonly user?: string;
  /** Only the jobs of this job's sweep, each on its own line. */
  readonly sweep?: number;
  readonly text: string;
  readonly page: number;
}

type List = Exclude<View, "active">;

/** GPU milliseconds by `accountOf`. */
type Ledger = Map<string, number>;

const accountOf = (job: Job): string => JSON.stringify([job.owner, job.spec.project ?? null]);
const credit = (ledger: Ledger, account: string, ms: number): void =>
  void ledger.set(account, (ledger.get(account) ?? 0) + ms);
const endOf = ({ status }: Job): number => (status as Ended).finishedAt ?? 0;
const byEnd = (a: Job, b: Job): number => endOf(a) - endOf(b) || a.id - b.id;
const byId = (a: Job, b: Job): number => a.id - b.id;

export class JobIndex {
  readonly #lists: Record<List, SortedSet<Job>> = {
    running: new SortedSet(byId),
    queued: new SortedSet(byOwnerAndTurn),
    held: new SortedSet(byId),
    failed: new SortedSet(byEnd),
    ended: new SortedSet(byEnd),
  };
  readonly #gpuRuns = new SortedSet<Job<Ended>>(byEnd);
  /** The use of ended jobs, by the hour since 1970. */
  readonly #hours = new Map<number, Ledger>();
  /** Answers that hold until the next change. */
  readonly #searches = new Map<string, { tick: number; lines: Line[] }>();
  readonly #firstHour: number;

  constructor(readonly sources: Sources, wall: number) {
    const { loop } = sources;
    this.#firstHour = Math.floor(wall / HOUR_MS) - MOST_HOURS;
    for (const job of loop.state.jobs.list()) this.#count(job, 1);
    loop.subscribe(({ changes }) => {
      for (const { before, after } of changes) {
        if (before[0] === "job" && before[2]) this.#count(before[2], -1);
        if (after[0] === "job" && after[2]) this.#count(after[2], 1);
      }
    });
  }

  counts(): Record<View, number> {
    const size = (view: View): number =>
      view === "active" ? size("running") + size("queued") + size("held") : this.#lists[view].size;
    return Object.fromEntries(VIEWS.map((view) => [view, size(view)])) as Record<View, number>;
  }

  /** A page of lines, and one more if there is a next page. */
  find(search: Search, at: Now): Line[] {
    const key = JSON.stringify(search);
    const kept = this.#searches.get(key);
    if (kept && at.tick - kept.tick < FRESH_MS) return kept.lines;
    if (this.#searches.size >= MOST_SEARCHES_KEPT) this.#searches.clear();
    const skipped = search.page * PAGE_SIZE;
    const lines = this.#lines(search, at, skipped + PAGE_SIZE + 1).slice(skipped);
    this.#searches.set(key, { tick: at.tick, lines });
    return lines;
  }

  /** The jobs that had a card and ended after `from`, latest first. */
  *runsSince(from: number): Generator<Job<Ended>> {
    for (const job of this.#gpuRuns.descending()) {
      if (endOf(job) <= from) return;
      yield job;
    }
  }

  /** From the start of the hour that was `hours` ago. */
  shares(hours: number, wall: number): Share[] {
    const [total, first]: [Ledger, number] = [new Map(), Math.floor(wall / HOUR_MS) - hours];
    for (let hour = first; hour <= first + hours; hour++) {
      for (const [account, ms] of this.#hours.get(hour) ?? []) credit(total, account, ms);
    }
    for (const job of this.sources.loop.state.jobs.running()) {
      const ms = wall - Math.max(first * HOUR_MS, job.status.startedAt);
      credit(total, accountOf(job), Math.max(0, ms) * job.spec.gpus);
    }
    return [...total].filter(([, ms]) => ms >= 1).map(([account, ms]) => {
      const [user, project] = JSON.parse(account);
      return { user, project, hours: ms / HOUR_MS };
    });
  }

  #lines({ view, user, sweep, text }: Search, at: Now, most: number): Line[] {
    const member = sweep === undefined ? undefined : this.sources.loop.state.jobs.get(sweep);
    if (sweep !== undefined && !member) return [];
    const hasText = matcherOf(text);
    const matches = (job: Job): boolean =>
      (user === undefined || job.owner === user) && (!member || inSameSweep(job, member)) &&
      hasText(job);
    let lines: Line[] = [];
    for (const list of view === "active" ? ["running", "queued", "held"] as const : [view]) {
      const room = most - lines.length;
      if (room === 0) break;
      const jobs = this.#ordered(list, at);
      // Each running job has its own progress to show.
      const found = member || list === "running"
        ? jobs.values().filter(matches).take(room).map((job) => ({ job })).toArray()
        : foldSweeps(jobs, matches, room);
      lines = lines.concat(found);
    }
    return lines;
  }

  #ordered(list: List, at: Now): Job[] {
    const jobs = this.#lists[list].toArray();
    if (list === "queued") return inStartOrder(this.sources, jobs, at);
    return list === "ended" || list === "failed" ? jobs.reverse() : jobs;
  }

  #count(job: Job, sign: 1 | -1): void {
    if (this.#searches.size > 0) this.#searches.clear();
    const change = sign > 0 ? "add" : "delete";
    for (const view of VIEWS_OF[job.status.state]) {
      if (view !== "active") this.#lists[view][change](job);
    }
    if (!hasEnded(job) || job.spec.gpus === 0) return;
    const { startedAt, finishedAt } = job.status;
    if (startedAt === undefined || finishedAt === undefined) return;
    this.#gpuRuns[change](job);
    const first = Math.max(this.#firstHour, Math.floor(startedAt / HOUR_MS));
    for (let hour = first; hour * HOUR_MS < finishedAt; hour++) {
      const ms = Math.min(finishedAt, (hour + 1) * HOUR_MS) - Math.max(startedAt, hour * HOUR_MS);
      if (!this.#hours.has(hour)) this.#hours.set(hour, new Map());
      credit(this.#hours.get(hour)!, accountOf(job), sign * Math.max(0, ms) * job.spec.gpus);
    }
  }
}
