/** What the daemon has found out about a job, in words. gqueue, gjob show and gjob why share them. */

import { inputAdvice } from "../../../daemon/contract/notices.ts";
import { describeProgress } from "../../../daemon/contract/text/progress.ts";
import { formatShort } from "../../../daemon/contract/text/times.ts";
import { fromWireTime, type WireJob } from "../../../daemon/contract/wire.ts";
import { formatDuration, formatMemory } from "../../../scheduler/model/units.ts";
import type { Facts } from "./facts.ts";

const known = <T>(value: T | null | undefined, show: (value: T) => string): string | undefined =>
  value === null || value === undefined ? undefined : show(value);

export const startOf = (job: WireJob): string | undefined =>
  known(job.expected_start, (at) => formatShort(fromWireTime(at)));
export const progressOf = (job: WireJob): string | undefined => describeProgress(job);
export const etaOf = (job: WireJob): string | undefined => known(job.eta_secs, formatDuration);
export const loadOf = ({ usage }: WireJob): string | undefined =>
  known(usage.mean_gpu_percent, (percent) => `${Math.round(percent)}%`);
export const gpuMemoryOf = ({ usage }: WireJob): string | undefined =>
  known(usage.peak_gpu_memory_mb, formatMemory);
export const hostMemoryOf = ({ usage }: WireJob): string | undefined =>
  known(usage.peak_host_memory_mb, formatMemory);

const NOTE_REMARKS: Readonly<Record<string, string>> = {
  leftover: "left processes running, which were stopped: remove the & or add wait",
  overdue: "stopped after its grace period: see --grace",
  killed: "needed SIGKILL",
  "log-cut": "part of its log is missing",
  "not-sent": "a --send matched no file",
  "not-matched": "a --fetch matched no file",
  "not-fetched": "left files on its cluster: see gjob why",
  "set-aside": "its results moved changed files aside: see gjob why",
  "not-cancelled": "may still run on its cluster",
};

/** What gflow did to a job that its owner would not expect, in a few words each. */
export function noteRemarks({ notes = [] }: WireJob): string[] {
  return [...new Set(notes.flatMap(({ kind }) => NOTE_REMARKS[kind] ?? []))];
}

/** What is amiss with a job, in a few words each. */
export function remarksOn(job: WireJob): string[] {
  const { idle_gpu_ids, idle_secs, stray_gpu_ids } = job.usage;
  return [
    job.stall?.summary,
    job.awaits_input
      ? "waits for input"
      : job.silent && `silent for ${formatDuration(job.quiet_secs!)}`,
    idle_gpu_ids.length > 0 &&
    `GPU ${idle_gpu_ids.join(",")} idle for ${formatDuration(idle_secs!)}`,
    stray_gpu_ids.length > 0 && `seen on GPU ${stray_gpu_ids.join(",")}, which it was not given`,
    job.reason_label === "OverGpuMemory" && "far over its --gpu-memory",
    job.reason_label === "Stopping" && "stopping",
  ].filter((remark) => typeof remark === "string");
}

/** What someone has to do for a running job to go on. */
export function remedyFor({ id, stall, awaits_input }: WireJob): string | undefined {
  return awaits_input ? inputAdvice(id) : stall?.next_step;
}

export function usageFacts(job: WireJob): Facts {
  return {
    MeanGPUUtilization: loadOf(job),
    PeakGPUMemory: gpuMemoryOf(job),
    PeakHostMemory: hostMemoryOf(job),
  };
}
