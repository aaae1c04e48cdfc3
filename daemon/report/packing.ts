/** What `gjob why` and `gstats` say about `--gpu-memory auto`. */

import type { Job, JobUsage } from "../../scheduler/model/job.ts";
import { formatMemory } from "../../scheduler/model/units.ts";
import { suits } from "../../scheduler/policy/admission.ts";
import { areSiblings, needMb, roomOn } from "../../scheduler/policy/packing.ts";
import type { Estimate } from "../../scheduler/state/estimates.ts";
import type { State } from "../../scheduler/state/state.ts";

type UsageOf = (job: Job) => JobUsage | undefined;

/** Enough to judge a sweep by. */
const MOST_SAMPLED = 200;

function mostPerGpu({ machine }: State, job: Job, estimate: Estimate): number {
  const cards = machine.cards.filter((card) => suits(card, job.spec));
  return Math.max(1, ...cards.map((card) => roomOn(card, estimate)));
}

function describeEstimate(state: State, job: Job): string {
  if (job.spec.packing === "alone") {
    return "It gets a GPU to itself, because memory ran out while it was packed.";
  }
  const estimate = state.estimates.of(job);
  const { isSettled, peakMb, load } = estimate;
  if (!isSettled || load === undefined) {
    return "Its sweep is not packed yet: no task has finished or shown a steady peak. That needs " +
      "a driver that gives each process's memory and the GPU's load.";
  }
  const most = mostPerGpu(state, job, estimate);
  const outcome = most > 1 ? `up to ${most} share a GPU` : "each needs a GPU to itself";
  return `Tasks of its sweep have used up to ${formatMemory(peakMb)} of GPU memory, and about ` +
    `${Math.round(load)}% load. Each counts for ${formatMemory(needMb(estimate))}, so ${outcome}.`;
}

/** For the jobs of one sweep that have a GPU each, if several would fit on one. */
export function packingHint(
  state: State,
  sweep: readonly Job[],
  usageOf: UsageOf,
): string | undefined {
  const last = sweep.at(-1)!;
  const { gpus, shared, packing, cluster } = last.spec;
  if (gpus !== 1 || shared || packing || cluster || sweep.length < 2) return undefined;
  const measured = sweep.values().flatMap((job) => {
    const { peakGpuMb = 0, meanGpuPercent = 0 } = usageOf(job) ?? {};
    return peakGpuMb > 0 && meanGpuPercent > 0 ? [{ peakGpuMb, meanGpuPercent }] : [];
  }).take(MOST_SAMPLED).toArray();
  if (measured.length === 0) return undefined;
  const peakMb = Math.max(...measured.map(({ peakGpuMb }) => peakGpuMb));
  const load = measured.reduce((sum, each) => sum + each.meanGpuPercent, 0) / measured.length;
  const most = mostPerGpu(state, last, {
    peakMb,
    load,
    floorMb: 0,
    hostMb: 0,
    isSettled: true,
    failures: [],
  });
  if (most < 2) return undefined;
  const way = sweep.some(({ status }) => status.state === "Queued")
    ? `gjob update --sweep ${last.id} --gpu-memory auto`
    : "gbatch --gpu-memory auto";
  return `The sweep of job ${sweep[0].id} uses up to ${formatMemory(peakMb)} and about ` +
    `${Math.round(load)}% of each GPU, so ${most} tasks could share one. Try: ${way}`;
}

export function packingNote(state: State, job: Job, usageOf: UsageOf): string | undefined {
  if (job.spec.packing) return describeEstimate(state, job);
  if (job.spec.group === undefined || job.spec.gpus !== 1) return undefined;
  return packingHint(
    state,
    state.jobs.list().filter((other) => areSiblings(job, other)).toArray(),
    usageOf,
  );
}
