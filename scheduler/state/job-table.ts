/** Every job, and the indexes over them. All indexes follow from `set`, so a change can be undone. */

import { hasEnded, isRunning, isWaiting, type Job, type Running } from "../model/job.ts";
import { hasDelay, hasStarted } from "./conditions.ts";
import { DependencyIndex } from "./dependency-index.ts";
import { type HistoryPage, JobRecords } from "./job-records.ts";
import { Lanes } from "./lanes.ts";
import { Overtaking } from "./overtaking.ts";
import { QuotaIndex } from "./quota-index.ts";
import { SortedSet } from "./sorted-set.ts";

const byId = (a: number, b: number): number => a - b;

export class JobTable {
  readonly lanes: Lanes = new Lanes((id) => this.get(id));
  readonly dependencies: DependencyIndex = new DependencyIndex();
  readonly quotaUse: QuotaIndex = new QuotaIndex();
  readonly overtaking: Overtaking = new Overtaking((id) => this.get(id));
  readonly #jobs = new JobRecords();
  readonly #liveIds = new SortedSet(byId);
  readonly #liveNames = new Map<string, number>();
  readonly #running = new Map<number, Job<Running>>();
  readonly #remote = new Map<number, Job<Running>>();
  /** Jobs that wait only for their begin time. */
  readonly #deferred = new SortedSet<Job>((a, b) =>
    a.spec.beginAt! - b.spec.beginAt! || a.id - b.id
  );
  /** By a launch fault's key: jobs that are out of their lanes, so that those behind can pass. */
  readonly #parked = new Map<string, Set<Job>>();
  /** Jobs whose dependencies are met, and whose delays have yet to become a begin time. */
  readonly #delayed = new Set<Job>();
  #wall = 0;

  get size(): number {
    return this.#jobs.size;
  }

  get(id: number): Job | undefined {
    return this.#jobs.get(id);
  }

  /** Gives an empty table jobs that have ended. They do not pass through `set`. */
  startFrom(history: readonly HistoryPage[]): void {
    this.#jobs.startFrom(history);
    this.overtaking.noteId(history.at(-1)?.last ?? 0);
  }

  /** Reads a little of that history before it is needed. False if all of it had been read. */
  readAhead(): boolean {
    return this.#jobs.readPage();
  }

  /** On this machine. */
  running(): Job<Running>[] {
    return [...this.#running.values()];
  }

  /** Handed to a cluster. */
  remote(): Job<Running>[] {
    return [...this.#remote.values()];
  }

  isNameLive(name: string): boolean {
    return this.#liveNames.has(name);
  }

  /** Jobs by id. It does not visit those that have ended if `live`, or that come before `from`. */
  *list(options: { live?: boolean; descending?: boolean; from?: number } = {}): Generator<Job> {
    const ids = options.live ? this.#liveIds : this.#jobs;
    const { descending, from } = options;
    for (const id of descending ? ids.descending(from) : ids.ascending(from)) {
      yield this.#jobs.get(id)!;
    }
  }

  /** Every job by id, in a fraction of the time that going through `list` takes. */
  all(): Job[] {
    return this.#jobs.ids().map((id) => this.#jobs.get(id)!);
  }

  set(id: number, job: Job | undefined): void {
    const before = this.#jobs.replace(id, job);
    this.overtaking.replace(id, before, job);
    if (before) this.#unindex(before);
    if (job) this.#index(job);
    if (before?.status.state === job?.status.state && hasStarted(before) === hasStarted(job)) {
      return;
    }
    // Only on a change: a pass that is starting the parent may have the dependent's lane in hand.
    for (const dependentId of this.dependencies.recount(id, before, job)) {
      const dependent = this.#jobs.get(dependentId)!;
      if (this.#isReady(dependent)) this.#enqueue(dependent);
      else if (dependent.status.state === "Queued") this.#dequeue(dependent);
    }
  }

  /** Moves the jobs whose begin time has come into their lanes. */
  advanceTo(wall: number): void {
    this.#wall = wall;
    for (let job; (job = this.#deferred.first()) && job.spec.beginAt! <= wall;) {
      this.#deferred.delete(job);
      this.lanes.add(job);
    }
  }

  park(job: Job, key: string): void {
    this.lanes.delete(job);
    this.#parked.set(key, (this.#parked.get(key) ?? new Set()).add(job));
  }

  /** Puts jobs back into their lanes. */
  unpark(isOver: (key: string) => boolean): void {
    for (const [key, jobs] of this.#parked) {
      if (!isOver(key)) continue;
      this.#parked.delete(key);
      for (const job of jobs) this.lanes.add(job);
    }
  }

  delayed(): Job[] {
    return [...this.#delayed];
  }

  nextBeginAt(): number | undefined {
    return this.#deferred.first()?.spec.beginAt;
  }

  #index(job: Job): void {
    if (hasEnded(job)) return;
    this.#liveIds.add(job.id);
    this.quotaUse.count(job, 1);
    this.#liveNames.set(job.name, job.id);
    if (isRunning(job)) {
      (job.remote ? this.#remote : this.#running).set(job.id, job);
    } else {
      this.dependencies.add(job, (id) => this.#jobs.get(id));
      if (this.#isReady(job)) this.#enqueue(job);
    }
  }

  #unindex(job: Job): void {
    if (hasEnded(job)) return;
    this.#liveIds.delete(job.id);
    this.quotaUse.count(job, -1);
    if (this.#liveNames.get(job.name) === job.id) this.#liveNames.delete(job.name);
    this.#running.delete(job.id);
    this.#remote.delete(job.id);
    if (isWaiting(job)) {
      if (this.#isReady(job)) this.#dequeue(job);
      this.dependencies.delete(job);
    }
  }

  #isReady(job: Job): boolean {
    return job.status.state === "Queued" && this.dependencies.verdict(job) === "met";
  }

  #enqueue(job: Job): void {
    if (hasDelay(job.spec)) this.#delayed.add(job);
    else if ((job.spec.beginAt ?? 0) > this.#wall) this.#deferred.add(job);
    else this.lanes.add(job);
  }

  #dequeue(job: Job): void {
    if (hasDelay(job.spec)) return void this.#delayed.delete(job);
    for (const jobs of this.#parked.values()) if (jobs.delete(job)) return;
    if (job.spec.beginAt === undefined || !this.#deferred.delete(job)) this.lanes.delete(job);
  }
}
