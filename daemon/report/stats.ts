/** The figures of `gstats`. */

import {
  type Ended,
  isRunning,
  isUnstarted,
  type Job,
  type JobState,
  type JobUsage,
} from "../../scheduler/model/job.ts";
import { standsForItsGpus } from "../../scheduler/policy/packing.ts";
import type { State } from "../../scheduler/state/state.ts";
import type { Stats } from "../contract/wire.ts";
import { packingHint } from "./packing.ts";

const TOP_JOBS = 5;
const SWEEPS_JUDGED = 3;

const sum = (values: readonly number[]): number =>
  values.reduce((total, value) => total + value, 0);
const mean = (values: readonly number[]): number | null =>
  values.length > 0 ? sum(values) / values.length : null;

/** A GPU that jobs share counts once. */
function mostGpusAtOnce(started: readonly Job[]): number {
  const changes = started.flatMap(({ id, spec, status }) => {
    const { startedAt = 0, finishedAt = Infinity, gpuIds = [] } = status as Partial<Ended>;
    // An imported job may not say which GPUs it had.
    const gpus = Array.from({ length: spec.gpus }, (_, n) => gpuIds[n] ?? `${id}/${n}`);
    const end = Math.max(finishedAt, startedAt + 1);
    return gpus.flatMap((gpu) => [{ gpu, at: startedAt, by: 1 }, { gpu, at: end, by: -1 }]);
  });
  const jobsOn = new Map<number | string, number>();
  let most = 0;
  for (const { gpu, by } of changes.sort((a, b) => a.at - b.at || a.by - b.by)) {
    const jobs = (jobsOn.get(gpu) ?? 0) + by;
    if (jobs === 0) jobsOn.delete(gpu);
    else jobsOn.set(gpu, jobs);
    most = Math.max(most, jobsOn.size);
  }
  return most;
}

function latestSweeps(jobs: readonly Job[]): Job[][] {
  const members = jobs.filter(({ spec }) => spec.group !== undefined && spec.gpus > 0);
  const sweeps = Map.groupBy(members, ({ owner, spec }) => `${owner} ${spec.group}`);
  return [...sweeps.values()].slice(-SWEEPS_JUDGED);
}

export function computeStats(
  state: State,
  chosen: Iterable<Job>,
  wall: number,
  usageOf: (job: Job) => JobUsage | undefined,
): Omit<Stats, "user" | "since"> {
  const jobs = [...chosen];
  const inState = Map.groupBy(jobs, (job) => job.status.state);
  const counted = (state: JobState): number => inState.get(state)?.length ?? 0;
  const running = jobs.filter(isRunning);
  const runs = jobs.flatMap((job) => {
    const { startedAt, finishedAt = wall, gpuMs } = job.status as Partial<Ended>;
    if (startedAt === undefined || isUnstarted(job)) return [];
    const waitSecs = Math.max(0, startedAt - (job.submittedAt ?? NaN)) / 1000;
    const secs = Math.max(0, finishedAt - startedAt) / 1000;
    // Packed tasks count their GPU once.
    const isCounted = !isRunning(job) || standsForItsGpus(job, running);
    const gpuSecs = gpuMs === undefined ? Number(isCounted) * job.spec.gpus * secs : gpuMs / 1000;
    return { job, waitSecs, usage: usageOf(job), secs, gpuSecs };
  });
  const ranOut = runs.filter(({ job }) =>
    job.status.state !== "Running" && job.status.state !== "Cancelled"
  );
  const ended = sum((["Finished", "Failed", "Cancelled", "Timeout"] as const).map(counted));
  const gpus = jobs.map((job) => job.spec.gpus);
  const here = runs.filter(({ job }) => !job.spec.cluster);
  const onClusters = runs.filter(({ job }) => job.spec.cluster);
  const measured = runs.filter(({ usage }) => usage?.meanGpuPercent !== undefined);
  const measuredSecs = sum(measured.map(({ gpuSecs }) => gpuSecs));
  const usedSecs = sum(
    measured.map(({ gpuSecs, usage }) => gpuSecs * usage!.meanGpuPercent! / 100),
  );
  const peak = (key: "peakGpuMb" | "peakHostMb"): number | null =>
    runs.reduce<number | null>(
      (most, { usage }) => usage?.[key] === undefined ? most : Math.max(most ?? 0, usage[key]),
      null,
    );
  return {
    total_jobs: jobs.length,
    completed_jobs: counted("Finished"),
    failed_jobs: counted("Failed"),
    cancelled_jobs: counted("Cancelled"),
    timeout_jobs: counted("Timeout"),
    running_jobs: counted("Running"),
    queued_jobs: counted("Queued"),
    avg_wait_secs: mean(runs.map((run) => run.waitSecs).filter(Number.isFinite)),
    avg_runtime_secs: mean(ranOut.map((run) => run.secs)),
    total_gpu_hours: sum(here.map(({ gpuSecs }) => gpuSecs)) / 3600,
    jobs_with_gpus: gpus.filter(Boolean).length,
    avg_gpus_per_job: mean(gpus) ?? 0,
    peak_gpu_usage: mostGpusAtOnce(here.map(({ job }) => job)),
    success_rate: ended > 0 ? 100 * counted("Finished") / ended : 0,
    top_jobs: runs.sort((a, b) => b.secs - a.secs).slice(0, TOP_JOBS).map(({ job, secs }) => ({
      id: job.id,
      name: job.name,
      runtime_secs: secs,
      gpus: job.spec.gpus,
    })),
    mean_gpu_percent: measuredSecs > 0 ? 100 * usedSecs / measuredSecs : null,
    unused_gpu_hours: measuredSecs > 0 ? (measuredSecs - usedSecs) / 3600 : null,
    peak_gpu_memory_mb: peak("peakGpuMb"),
    peak_host_memory_mb: peak("peakHostMb"),
    cluster_gpu_hours: onClusters.length > 0
      ? sum(onClusters.map(({ job, secs }) => job.spec.gpus * secs)) / 3600
      : undefined,
    hints: latestSweeps(jobs).flatMap((sweep) => packingHint(state, sweep, usageOf) ?? []),
  };
}
