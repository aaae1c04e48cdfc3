/** Shows jobs to one caller, with or without what takes a look at their logs. */

import { hasEnded, isRunning, isUnstarted, type Job } from "../../scheduler/model/job.ts";
import { type Caller, mayManage } from "../access/permissions.ts";
import { showJob } from "../contract/job/output.ts";
import { type Insight, toWireTime, type WireJob } from "../contract/wire.ts";
import { Loop } from "../engine/loop.ts";
import { Watch } from "../execute/watch.ts";
import { Observer } from "../observe/observer.ts";
import { UsageMeter } from "../observe/usage-meter.ts";
import { now } from "../os/clock.ts";
import { toWireCause } from "./cause-output.ts";
import { Explainer } from "./explain.ts";
import { toWireStatus } from "./job-output.ts";
import { toWireStall } from "./stall-output.ts";

/** What is known of jobs besides their state. */
export interface Sources {
  readonly loop: Loop;
  readonly meter: UsageMeter;
  readonly observer: Observer;
  readonly watchOf: (id: number) => Watch | undefined;
}

export class JobView {
  readonly #explainer: Explainer;

  constructor(readonly sources: Sources, readonly caller: Caller, readonly withInsight = true) {
    this.#explainer = new Explainer(sources.loop.state, now());
  }

  show(job: Job): WireJob {
    const { meter } = this.sources;
    const usage = meter.usageOf(job);
    const idle = isRunning(job) ? meter.idlenessOf(job.id) : undefined;
    const used = {
      mean_gpu_percent: usage?.meanGpuPercent ?? null,
      peak_gpu_memory_mb: usage?.peakGpuMb ?? null,
      peak_host_memory_mb: usage?.peakHostMb ?? null,
      stray_gpu_ids: usage?.strayGpuIds ?? [],
      idle_gpu_ids: idle?.gpuIds ?? [],
      idle_secs: idle?.secs ?? null,
    };
    const notes = this.sources.watchOf(job.id)?.notebook.notes ?? job.remote?.notes;
    const status = toWireStatus(job, this.#explainer, notes);
    const insight = this.withInsight ? this.#insight(job) : this.#alarms(job);
    return showJob(job.spec, status, { usage: used }, insight);
  }

  /** Without what grows with the number of its dependencies. */
  showBriefly(job: Job): Omit<WireJob, "depends_on_ids"> {
    const shown = this.show(job);
    const explanation = shown.reason === "WaitingForDependency" ? null : shown.explanation;
    return Object.assign(shown, { depends_on_ids: undefined, explanation });
  }

  /** What needs someone to act is in every answer. */
  #alarms(job: Job): Partial<Insight> {
    if (!isRunning(job)) return {};
    const { awaitsInput, stall } = this.sources.observer.holdupOf(job);
    return { awaits_input: awaitsInput || undefined, stall: stall && toWireStall(job.id, stall) };
  }

  #insight(job: Job): Insight {
    const { observer } = this.sources;
    const start = job.status.state === "Queued" ? observer.expectedStartOf(job.id) : undefined;
    const activity = isRunning(job) && !isUnstarted(job) ? observer.activityOf(job) : undefined;
    const { percent, etaSecs, phase } = activity?.progress ?? {};
    const cause = hasEnded(job) ? observer.causeOf(job) : undefined;
    const maySeeLog = mayManage(this.caller, job);
    return {
      expected_start: start === undefined ? null : toWireTime(start),
      progress_percent: tenths(percent),
      eta_secs: etaSecs ?? null,
      phase: phase ? { name: phase.name, percent: tenths(phase.percent) } : null,
      quiet_secs: activity?.quietSecs ?? null,
      silent: activity?.silent ?? false,
      awaits_input: activity?.awaitsInput ?? false,
      stall: activity?.stall ? toWireStall(job.id, activity.stall) : null,
      cause: cause ? toWireCause(cause, maySeeLog) : null,
    };
  }
}

function tenths(percent: number | undefined): number | null {
  return percent === undefined ? null : Math.floor(10 * percent) / 10;
}
