/**
 * What can be told from a job's log and processes: progress, silence, the cause of a failure, and
 * from those the expected starts. All but the progress is worked out when someone asks, so it
 * costs nothing while nobody looks. None of it is on the scheduling path.
 */

import { forecast } from "../../scheduler/forecast.ts";
import type { Ended, Job, Running } from "../../scheduler/model/job.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import type { Loop } from "../engine/loop.ts";
import { MEASURING, type Watch } from "../execute/watch.ts";
import { now } from "../os/clock.ts";
import { type Cause, diagnoseFile } from "./cause/diagnose.ts";
import { awaitsTerminalInput } from "./input-wait.ts";
import { ProgressMonitor } from "./progress-monitor.ts";
import type { Progress } from "./progress/reader.ts";
import { findStall, type Stall } from "./stall.ts";

/** A look at a job is kept for this many times what it took, which bounds the cost of watching. */
const FRESH_PER_COST = 2000;
const LONGEST_FRESH_MS = 3000;
const FORECAST_FRESH_MS = 2000;
const QUIET_MS = 1000;
const MOST_CAUSES_KEPT = 5000;

/** What keeps a job from going on until someone acts. */
export interface Holdup {
  readonly awaitsInput: boolean;
  readonly stall?: Stall;
}

export interface Activity extends Holdup {
  readonly progress: Progress;
  /** Since the last output. */
  readonly quietSecs: number;
  /** That is long enough to point out. */
  readonly silent: boolean;
}

export interface ObserverSettings {
  readonly folder: DataFolder;
  readonly watchOf: (id: number) => Watch | undefined;
  readonly silentSecs: number;
}

/** Until when a look that began then, and is now over, is kept. */
function freshUntil(began: number): number {
  return began + Math.min(LONGEST_FRESH_MS, (performance.now() - began) * FRESH_PER_COST);
}

export class Observer {
  readonly #progress: ProgressMonitor;
  readonly #holdups = new WeakMap<Job, { freshUntil: number; holdup: Holdup }>();
  readonly #causes = new Map<number, Cause | undefined>();
  #forecast?: { at: number; starts: Map<number, number> };

  constructor(readonly loop: Loop, readonly settings: ObserverSettings) {
    this.#progress = new ProgressMonitor(loop, settings.folder);
    loop.subscribe(({ changes }) => {
      if (changes.length > 0) this.#forecast = undefined;
    });
  }

  activityOf(job: Job<Running>): Activity {
    const holdup = this.holdupOf(job);
    const { progress, quietSecs: sinceLogged } = this.#progress.activityOf(job);
    // The output of a grun is not in the log.
    const quietSecs = job.spec.attached ? 0 : sinceLogged;
    const silent = quietSecs >= this.settings.silentSecs;
    const etaSecs = holdup.stall ? undefined : progress.etaSecs;
    return { ...holdup, quietSecs, silent, progress: { ...progress, etaSecs } };
  }

  /** Reads nothing of the log, so it is cheap enough for every list. */
  holdupOf(job: Job<Running>): Holdup {
    const watch = this.settings.watchOf(job.id);
    if (!watch) return { awaitsInput: false };
    const known = this.#holdups.get(job);
    const began = performance.now();
    if (known && began < known.freshUntil) return known.holdup;
    const members = watch.members(MEASURING);
    const writtenAt = this.#writtenAt(job.id) ?? job.status.startedAt;
    const stall = findStall(job, watch, members, Date.now() - writtenAt >= QUIET_MS);
    // Someone is at the terminal of a grun to answer it.
    const awaitsInput = !stall && !job.spec.attached &&
      awaitsTerminalInput(members.map(({ pid }) => pid));
    const holdup = { awaitsInput, stall };
    this.#holdups.set(job, { freshUntil: freshUntil(began), holdup });
    return holdup;
  }

  causeOf(job: Job<Ended>): Cause | undefined {
    if (job.status.state !== "Failed" && job.status.state !== "Timeout") return undefined;
    if (!this.#causes.has(job.id)) {
      if (this.#causes.size >= MOST_CAUSES_KEPT) {
        this.#causes.delete(this.#causes.keys().next().value!);
      }
      this.#causes.set(job.id, diagnoseFile(job, this.settings.folder.jobLog(job.id)));
    }
    return this.#causes.get(job.id);
  }

  /** Undefined where it cannot be told. */
  expectedStartOf(id: number): number | undefined {
    return this.expectedStarts().get(id);
  }

  expectedStarts(): ReadonlyMap<number, number> {
    if (!this.#forecast || performance.now() - this.#forecast.at > FORECAST_FRESH_MS) {
      const starts = forecast(
        this.loop.state,
        now(),
        (job) => this.likelyLeftMs(job),
        (job) => this.holdupOf(job).stall !== undefined,
      );
      this.#forecast = { at: performance.now(), starts };
    }
    return this.#forecast.starts;
  }

  /** By its progress. A bar that is full, or has stalled, says nothing about the job's end. */
  likelyLeftMs(job: Job<Running>): number | undefined {
    const { progress, awaitsInput } = this.activityOf(job);
    return progress.etaSecs && !awaitsInput ? progress.etaSecs * 1000 : undefined;
  }

  #writtenAt(id: number): number | undefined {
    const path = this.settings.folder.jobLog(id);
    return unless([...ABSENT, "EACCES"], () => Deno.statSync(path))?.mtime?.getTime();
  }
}
