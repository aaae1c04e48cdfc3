/** `--gpu-memory auto`: which GPUs another task of a sweep may join, and what such tasks count for. */

import type { Job, Now, Running } from "../model/job.ts";
import type { Card } from "../model/machine.ts";
import type { Estimate } from "../state/estimates.ts";
import type { State } from "../state/state.ts";
import { suits } from "./admission.ts";
import { type CardUse, isUsable, memoryUsedBy, takenByOthersMb } from "./cards.ts";

/** A reading every few seconds can miss the true peak. */
const MARGIN = 1.1;
const MARGIN_MB = 256;
/** At this load a GPU has no room, and the reading no longer says what one task adds. */
export const SATURATED_PERCENT = 95;
/** Each task also takes CPUs and open files, which nothing here measures. */
const MOST_PER_GPU = 8;
const MOST_HOST_SHARE = 0.8;

export function areSiblings(a: Job, b: Job): boolean {
  return a.spec.group !== undefined && a.spec.group === b.spec.group && a.owner === b.owner;
}

export function needMb({ peakMb, floorMb }: Estimate): number {
  return Math.ceil(Math.max(floorMb, peakMb * MARGIN + MARGIN_MB));
}

/** How many tasks the GPU can take in all. */
export function roomOn(card: Card, estimate: Estimate): number {
  const { isSettled, load } = estimate;
  if (!isSettled || load === undefined || card.memoryMb === undefined || card.unshareable) return 1;
  const byMemory = (card.memoryMb - takenByOthersMb(card)) / needMb(estimate);
  return Math.max(1, Math.floor(Math.min(byMemory, 100 / load, MOST_PER_GPU)));
}

function hostHasRoom({ jobs, machine }: State, job: Job, { hostMb }: Estimate): boolean {
  const tasks = jobs.running().filter((other) => areSiblings(job, other)).length;
  return (tasks + 1) * hostMb <= MOST_HOST_SHARE * machine.memoryMb;
}

/** The GPUs on which the job could join its siblings, the emptiest first. */
export function joinable(state: State, job: Job, uses: readonly CardUse[]): CardUse[] {
  if (job.spec.packing !== "auto") return [];
  const welcomes = (other: Job<Running>): boolean =>
    other.spec.packing === "auto" && areSiblings(job, other) && !other.status.stopping;
  const own = uses.filter((use) =>
    use.jobs.length > 0 && use.jobs.every(welcomes) && isUsable(use) && suits(use.card, job.spec)
  );
  if (own.length === 0) return [];
  const estimate = state.estimates.of(job);
  if (!hostHasRoom(state, job, estimate)) return [];
  const hasRoom = ({ card, jobs }: CardUse): boolean =>
    jobs.length < roomOn(card, estimate) && (card.load ?? Infinity) < SATURATED_PERCENT &&
    jobs.every((other) => memoryUsedBy(card, other) <= needMb(estimate));
  return own.filter(hasRoom).sort((a, b) => a.jobs.length - b.jobs.length);
}

/** The other tasks on a packed task's GPU. */
export function neighboursOf(job: Job<Running>, running: readonly Job<Running>[]): Job<Running>[] {
  if (!job.status.wasPacked) return [];
  const [uuid] = job.status.gpuUuids!;
  return running.filter(({ id, status }) => id !== job.id && status.gpuUuids?.includes(uuid));
}

/** A packed GPU counts once: for the task that has been on it longest. */
export function standsForItsGpus(job: Job<Running>, running: readonly Job<Running>[]): boolean {
  const isBefore = ({ id, status }: Job<Running>): boolean =>
    (status.startedTick - job.status.startedTick || id - job.id) < 0;
  return !neighboursOf(job, running).some(isBefore);
}

export function runningGpuMs(
  job: Job<Running>,
  running: readonly Job<Running>[],
  now: Now,
): number {
  if (!standsForItsGpus(job, running)) return 0;
  return job.spec.gpus * Math.max(0, now.tick - job.status.startedTick);
}

/** At a packed task's end: its run up to where a neighbour's begins, which will count the rest. */
export function unsharedMs(
  job: Job<Running>,
  running: readonly Job<Running>[],
  finishedAt: number,
): number {
  const starts = neighboursOf(job, running).map(({ status }) => status.startedAt);
  return Math.max(0, Math.min(finishedAt, ...starts) - job.status.startedAt);
}
