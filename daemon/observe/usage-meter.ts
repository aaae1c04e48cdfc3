/** What each running job uses: its cards' load and memory with each reading, host memory by a timer. */

import type { Gpu } from "../../gpu/reading.ts";
import { stop } from "../../scheduler/events/lifecycle.ts";
import { measureTasks } from "../../scheduler/events/packing.ts";
import {
  hasEnded,
  type Job,
  type JobUsage,
  type Running,
  runsOn,
} from "../../scheduler/model/job.ts";
import { formatDuration } from "../../scheduler/model/units.ts";
import { memoryUsedBy } from "../../scheduler/policy/cards.ts";
import { attempt, causeOf, unless, UNWRITABLE } from "../contract/errors.ts";
import type { Events } from "../engine/events.ts";
import type { Loop } from "../engine/loop.ts";
import { proportionalKb, residentKb } from "../execute/memory-limit.ts";
import { MEASURING, type Watch } from "../execute/watch.ts";
import { now } from "../os/clock.ts";
import { readIfPresent } from "../os/files.ts";
import { noteFailure, noteSuccess } from "../os/health.ts";
import { log } from "../os/log.ts";
import type { Unit } from "./gpu-cards.ts";

/** A desktop or a monitor can keep an unused card at this load. */
const IDLE_PERCENT = 2;
const SAMPLING = "Measuring a job's memory";
const HOST_SAMPLE_MS = 2000;
/** Telling shared pages apart is dear, so it is done only when the plain sum has grown by this. */
const GROWTH = 1.05;

/** Kept in the spool, so that it outlasts the daemon. */
interface Tally {
  loadSum: number;
  loadSamples: number;
  peakGpuMb?: number;
  peakHostMb?: number;
  peakResidentKb: number;
  /** By card: the tick since which it has been idle. */
  idleSince: Record<number, number>;
  /** The idle cards that have been flagged. */
  idle: number[];
  stray: number[];
}

export interface MeterSettings {
  readonly watchOf: (id: number) => Watch | undefined;
  /** 0 flags nothing. */
  readonly idleMs: number;
  readonly cancelsIdleJobs: boolean;
}

export class UsageMeter {
  readonly #tallies = new WeakMap<Watch, Tally>();
  #timer?: ReturnType<typeof setTimeout>;

  constructor(readonly loop: Loop, readonly events: Events, readonly settings: MeterSettings) {
    loop.subscribe(() => this.#keepSampling(HOST_SAMPLE_MS / 4));
  }

  usageOf(job: Job): JobUsage | undefined {
    if (hasEnded(job)) return job.status.usage;
    const tally = this.#tallyOf(job.id);
    if (!tally) return undefined;
    const { loadSum, loadSamples, peakGpuMb, peakHostMb, stray } = tally;
    const usage = {
      meanGpuPercent: loadSamples > 0 ? Math.round(10 * loadSum / loadSamples) / 10 : undefined,
      peakGpuMb,
      peakHostMb,
      strayGpuIds: stray.length > 0 ? stray : undefined,
    };
    return Object.values(usage).some((value) => value !== undefined) ? usage : undefined;
  }

  /** The cards that the job has left idle for too long, and for how long it has all of those. */
  idlenessOf(id: number): { gpuIds: readonly number[]; secs: number } | undefined {
    const { idle = [], idleSince = {} } = this.#tallyOf(id) ?? {};
    if (idle.length === 0) return undefined;
    return {
      gpuIds: idle,
      secs: Math.floor((now().tick - Math.max(...idle.map((index) => idleSince[index]))) / 1000),
    };
  }

  /** Call once the reading is in the state. */
  onReading(gpus: readonly Unit[]): void {
    for (const job of this.loop.state.jobs.running()) {
      const tally = this.#tallyOf(job.id);
      if (!tally || job.status.stopping) continue;
      const own = gpus.filter((gpu) => runsOn(job, gpu));
      this.#noteMemory(job, own, tally);
      this.#noteLoad(job, own, tally);
      this.#save(job.id, tally);
    }
    if (!this.loop.state.jobs.running().some(({ spec }) => spec.packing)) return;
    this.loop.send((step) => measureTasks(step, (job) => this.usageOf(job)?.peakHostMb))
      .catch((error) => log.debug(causeOf(error)));
  }

  #noteMemory(job: Job<Running>, own: readonly Gpu[], tally: Tally): void {
    const { cards } = this.loop.state.machine;
    const seenOn = cards.filter((card) =>
      card.processes.some((process) => process.job === job.id && process.pid !== undefined)
    );
    const stray = seenOn.filter((card) => !runsOn(job, card)).map(({ index }) => index);
    tally.stray = [...new Set([...tally.stray, ...stray])].sort((a, b) => a - b);
    // Where the driver gives no figure for each process, a card that is the job's alone speaks for it.
    const isAlone = !job.spec.shared && !job.status.wasPacked;
    const mb = cards.reduce((sum, card) => sum + memoryUsedBy(card, job), 0) ||
      own.reduce((sum, gpu) => sum + (isAlone ? gpu.usedMb ?? 0 : 0), 0);
    if (own.length > 0 || mb > 0) tally.peakGpuMb = Math.max(tally.peakGpuMb ?? 0, mb);
  }

  #noteLoad(job: Job<Running>, own: readonly Gpu[], tally: Tally): void {
    const { tick } = now();
    const { idleMs, cancelsIdleJobs } = this.settings;
    for (const { index, utilization } of own) {
      if (utilization !== undefined) {
        [tally.loadSum, tally.loadSamples] = [tally.loadSum + utilization, tally.loadSamples + 1];
      }
      // Unknown is not idle.
      if ((utilization ?? Infinity) > IDLE_PERCENT) delete tally.idleSince[index];
      else tally.idleSince[index] ??= tick;
    }
    const idle = own.map(({ index }) => index).filter((index) =>
      idleMs > 0 && tick - tally.idleSince[index] >= idleMs
    );
    const isNews = idle.some((index) => !tally.idle.includes(index));
    tally.idle = idle;
    if (isNews) {
      const idleSecs = this.idlenessOf(job.id)!.secs;
      log.warn(
        `Job ${job.id} of ${job.owner} has left GPU ${idle.join(",")} idle for ${
          formatDuration(idleSecs)
        }`,
      );
      this.events.emit([{ kind: "idle", job, gpuIds: idle, idleSecs }]);
    }
    // One that works on some of its cards is wasteful, but its work is not thrown away for that.
    if (cancelsIdleJobs && idle.length > 0 && idle.length === job.spec.gpus) {
      this.loop.send((step) => stop(step, job.id, { kind: "idle" })).catch(() => {});
    }
  }

  #keepSampling(inMs: number): void {
    if (this.loop.state.jobs.running().length === 0) return noteSuccess(SAMPLING);
    if (this.#timer !== undefined) return;
    this.#timer = setTimeout(async () => {
      for (const { id } of this.loop.state.jobs.running()) {
        await this.#sampleHost(id).then(
          () => noteSuccess(SAMPLING),
          (error) => noteFailure(SAMPLING, error),
        );
      }
      this.#timer = undefined;
      this.#keepSampling(HOST_SAMPLE_MS);
    }, inMs);
  }

  async #sampleHost(id: number): Promise<void> {
    const [tally, members] = [
      this.#tallyOf(id),
      this.settings.watchOf(id)?.members(MEASURING) ?? [],
    ];
    const resident = residentKb(members);
    if (!tally || resident <= tally.peakResidentKb * GROWTH) return;
    tally.peakResidentKb = resident;
    tally.peakHostMb = Math.max(
      tally.peakHostMb ?? 0,
      Math.ceil(await proportionalKb(members) / 1024),
    );
    this.#save(id, tally);
  }

  #tallyOf(id: number): Tally | undefined {
    const watch = this.settings.watchOf(id);
    if (watch && !this.#tallies.has(watch)) {
      const bytes = watch.adopted ? readIfPresent(watch.spool.usage) : undefined;
      // It is not synced, so a power cut can leave it cut short.
      const saved = bytes && attempt(() => JSON.parse(new TextDecoder().decode(bytes)));
      this.#tallies.set(
        watch,
        saved ??
          { loadSum: 0, loadSamples: 0, peakResidentKb: 0, idleSince: {}, idle: [], stray: [] },
      );
    }
    return watch && this.#tallies.get(watch);
  }

  #save(id: number, tally: Tally): void {
    const spool = this.settings.watchOf(id)?.spool;
    const bytes = new TextEncoder().encode(JSON.stringify(tally));
    // The tally is in memory too, and the next sample saves it again.
    unless(UNWRITABLE, () => spool?.replace(spool.usage, bytes));
  }
}
