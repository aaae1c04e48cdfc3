/** Keeps the metrics of jobs up to date: slowly in the background, and at once for who asks. */

import { hasEnded, isRunning, type Job } from "../../../scheduler/model/job.ts";
import type { DataFolder } from "../../contract/paths.ts";
import type { Loop, Outcome } from "../../engine/loop.ts";
import { guarded } from "../../os/health.ts";
import { readSaved, type Saved, Scan } from "./scan.ts";

const ROUND_MS = 2000;
/** Of each round, for the jobs that run, and for those that have ended. */
const RUNNING_BUDGET_MS = 8;
const ENDED_BUDGET_MS = 40;
const SAVE_EVERY_ROUNDS = 150;
/** For a request: how long the daemon does nothing else, and how long it reads in all. */
const SLICE_MS = 15;
const PATIENCE_MS = 10_000;
const READING = "Reading the jobs' metrics";

export type Metrics = Pick<Saved, "metrics" | "isPartial">;

const NONE: Metrics = { metrics: [], isPartial: false };

export class MetricKeeper {
  readonly #scans = new Map<number, Scan>();
  /** The jobs whose logs may have more to read, the one that has waited longest first. */
  readonly #due = new Set<number>();
  #rounds = 0;
  #timer?: ReturnType<typeof setTimeout>;

  constructor(private readonly loop: Loop, private readonly folder: DataFolder) {
    for (const { id } of [...loop.state.jobs.running(), ...loop.state.jobs.remote()]) {
      this.#due.add(id);
    }
    loop.subscribe((outcome) => this.#noteStarts(outcome));
  }

  /** Of each job in turn. */
  async metricsOf(jobs: readonly Job[], withSeries: boolean): Promise<Metrics[]> {
    const giveUpAt = performance.now() + PATIENCE_MS;
    let pauseAt = performance.now() + SLICE_MS;
    const all: Metrics[] = [];
    for (const job of jobs) {
      let found: Metrics | undefined;
      while (!found) {
        if (performance.now() >= pauseAt) {
          await new Promise((resolve) => setImmediate(resolve));
          pauseAt = performance.now() + SLICE_MS;
        }
        found = this.#read(job.id, withSeries, pauseAt);
        if (found || performance.now() < giveUpAt) continue;
        found = { ...this.#scans.get(job.id)!.result, isPartial: true };
      }
      all.push(found);
    }
    this.#keepReading();
    return all;
  }

  #noteStarts({ effects }: Outcome): void {
    for (const { kind, job } of effects) if (kind === "launch") this.#due.add(job.id);
    this.#keepReading();
  }

  /** Undefined if the deadline came before the log's end. */
  #read(id: number, withSeries: boolean, deadline: number): Metrics | undefined {
    const job = this.loop.state.jobs.get(id);
    if (!job || !(isRunning(job) || (hasEnded(job) && job.status.startedAt !== undefined))) {
      this.#forget(id);
      return NONE;
    }
    if (!this.#scans.has(id)) {
      const savedOf = (whole: boolean): Saved | undefined => {
        const saved = readSaved(this.folder, id, whole);
        return saved?.submittedAt === job.submittedAt ? saved : undefined;
      };
      const saved = savedOf(withSeries);
      if (saved?.isWhole) {
        this.#forget(id);
        return saved;
      }
      this.#scans.set(id, new Scan(this.folder, id, job.submittedAt, saved && savedOf(true)));
      this.#due.add(id);
    }
    const scan = this.#scans.get(id)!;
    if (!scan.advance(hasEnded(job), deadline)) return undefined;
    if (hasEnded(job)) {
      scan.save();
      this.#forget(id);
    }
    return scan.result;
  }

  #forget(id: number): void {
    this.#scans.delete(id);
    this.#due.delete(id);
  }

  #keepReading(): void {
    if (this.#timer !== undefined || this.#due.size === 0) return;
    this.#timer = setTimeout(() => {
      guarded(READING, () => this.#round());
      this.#timer = undefined;
      this.#keepReading();
    }, ROUND_MS - performance.now() % ROUND_MS);
  }

  #round(): void {
    const runs = (id: number): boolean => this.loop.state.jobs.get(id)?.status.state === "Running";
    const due = [...this.#due];
    this.#readSome(due.filter((id) => !runs(id)), ENDED_BUDGET_MS);
    this.#readSome(due.filter(runs), RUNNING_BUDGET_MS);
    if (++this.#rounds % SAVE_EVERY_ROUNDS !== 0) return;
    for (const scan of this.#scans.values()) scan.save();
  }

  #readSome(ids: readonly number[], budgetMs: number): void {
    const deadline = performance.now() + budgetMs;
    for (const id of ids) {
      if (performance.now() >= deadline) return;
      this.#due.delete(id);
      this.#due.add(id);
      this.#read(id, false, deadline);
    }
  }
}
