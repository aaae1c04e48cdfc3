/**
 * What can be told from a job's log and processes: progress, silence, the cause of a failure, and
 * from those the expected starts. All of it is worked out when someone asks, so it costs nothing
 * while nobody looks, and nothing on the scheduling path.
 */

import { forecast } from "../../scheduler/forecast.ts";
import type { Ended, Job, Running } from "../../scheduler/model/job.ts";
import { attempt } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import type { Loop } from "../engine/loop.ts";
import { MEASURING, type Watch } from "../execute/watch.ts";
import { now } from "../os/clock.ts";
import { type Cause, diagnose } from "./cause.ts";
import { awaitsTerminalInput } from "./input-wait.ts";
import { type Progress, readProgress } from "./progress.ts";

const PROGRESS_TAIL_BYTES = 32 * 1024;
const CAUSE_TAIL_BYTES = 64 * 1024;
/** A look at a job is kept for this many times what it took, which bounds the cost of watching. */
const FRESH_PER_COST = 2000;
const LONGEST_FRESH_MS = 3000;
const FORECAST_FRESH_MS = 2000;
const MOST_CAUSES_KEPT = 5000;

export interface Activity {
  readonly progress?: Progress;
  /** Since the last output. */
  readonly quietSecs: number;
  /** That is long enough to point out. */
  readonly silent: boolean;
  readonly awaitsInput: boolean;
}

export interface ObserverSettings {
  readonly folder: DataFolder;
  readonly watchOf: (id: number) => Watch | undefined;
  readonly silentSecs: number;
}

export class Observer {
  readonly #activities = new WeakMap<
    Job,
    { freshUntil: number; read?: Progress; activity: Activity }
  >();
  readonly #causes = new Map<number, Cause | undefined>();
  #forecast?: { at: number; starts: Map<number, number> };

  constructor(readonly loop: Loop, readonly settings: ObserverSettings) {
    loop.subscribe(({ changes }) => {
      if (changes.length > 0) this.#forecast = undefined;
    });
  }

  activityOf(job: Job<Running>): Activity {
    // Its output is not in the log, and someone is there to answer it.
    if (job.spec.attached) return { quietSecs: 0, silent: false, awaitsInput: false };
    const known = this.#activities.get(job);
    const began = performance.now();
    if (known && began < known.freshUntil) return known.activity;
    const { startedAt } = job.status;
    const { bytes, writtenAt = startedAt } = this.#tail(job.id, PROGRESS_TAIL_BYTES);
    const quietSecs = Math.max(0, Math.floor((Date.now() - writtenAt) / 1000));
    const silent = quietSecs >= this.settings.silentSecs;
    // Where the bar has left the tail, how far the job had come still holds, but not the time left.
    const read = readProgress(bytes, Math.max(0, writtenAt - startedAt) / 1000) ??
      (bytes.length === PROGRESS_TAIL_BYTES && known?.read
        ? { ...known.read, etaSecs: undefined }
        : undefined);
    // The time left was as of the last output, and means nothing once a silent job has used it up.
    const left = read?.etaSecs === undefined ? undefined : read.etaSecs - quietSecs;
    const etaSecs = left === undefined || (silent && left <= 0)
      ? undefined
      : Math.max(0, Math.round(left));
    const awaitsInput = awaitsTerminalInput(
      this.settings.watchOf(job.id)?.members(MEASURING).map(({ pid }) => pid) ?? [],
    );
    const activity = { progress: read && { ...read, etaSecs }, quietSecs, silent, awaitsInput };
    const freshUntil = began +
      Math.min(LONGEST_FRESH_MS, (performance.now() - began) * FRESH_PER_COST);
    this.#activities.set(job, { freshUntil, read, activity });
    return activity;
  }

  causeOf(job: Job<Ended>): Cause | undefined {
    if (job.status.state !== "Failed" && job.status.state !== "Timeout") return undefined;
    if (!this.#causes.has(job.id)) {
      if (this.#causes.size >= MOST_CAUSES_KEPT) {
        this.#causes.delete(this.#causes.keys().next().value!);
      }
      this.#causes.set(job.id, diagnose(job, this.#tail(job.id, CAUSE_TAIL_BYTES).bytes));
    }
    return this.#causes.get(job.id);
  }

  /** Undefined where it cannot be told. */
  expectedStartOf(id: number): number | undefined {
    if (!this.#forecast || performance.now() - this.#forecast.at > FORECAST_FRESH_MS) {
      const starts = forecast(this.loop.state, now(), (job) => this.likelyLeftMs(job));
      this.#forecast = { at: performance.now(), starts };
    }
    return this.#forecast.starts.get(id);
  }

  /** By its progress. A bar that is full, or has stalled, says nothing about the job's end. */
  likelyLeftMs(job: Job<Running>): number | undefined {
    const { progress, awaitsInput } = this.activityOf(job);
    return progress?.etaSecs && !awaitsInput ? progress.etaSecs * 1000 : undefined;
  }

  #tail(id: number, most: number): { bytes: Uint8Array; writtenAt?: number } {
    return attempt(() => {
      using file = Deno.openSync(this.settings.folder.jobLog(id));
      const { size, mtime } = file.statSync();
      const bytes = new Uint8Array(Math.min(size, most));
      file.seekSync(size - bytes.length, Deno.SeekMode.Start);
      return { bytes: bytes.subarray(0, file.readSync(bytes) ?? 0), writtenAt: mtime?.getTime() };
    }) ?? { bytes: new Uint8Array() };
  }
}
