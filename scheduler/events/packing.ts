/** Measures the tasks of packed sweeps, and gives those that were crowded out a GPU of their own. */

import { type EndReason, hasEnded, type Job, type Running } from "../model/job.ts";
import type { Card } from "../model/machine.ts";
import type { Ending } from "../policy/blame.ts";
import { cardUses, memoryUsedBy, takenByOthersMb } from "../policy/cards.ts";
import { neighboursOf, SATURATED_PERCENT } from "../policy/packing.ts";
import type { PackedFailure, Trace } from "../state/estimates.ts";
import type { Step } from "../state/step.ts";
import { retryEnded } from "./attempts.ts";

const STEADY_READINGS = 2;
const GROWTH = 1.02;
/** Below this a task is still loading its data, and its peak is yet to come. */
const WORKING_PERCENT = 3;
/** How much of a task's load the latest reading makes up. */
const LOAD_WEIGHT = 0.3;
/** Tasks that fail on one GPU within this time have failed together. */
const TOGETHER_MS = 30_000;

/** Undefined unless the driver gives a figure for each of the task's processes. */
function measuredMb(card: Card, job: Job): number | undefined {
  const own = card.processes.filter((process) => process.job === job.id);
  const isKnown = own.every(({ pid, usedMb }) => pid !== undefined && usedMb !== undefined);
  return own.length > 0 && isKnown ? memoryUsedBy(card, job) : undefined;
}

function nextTrace(trace: Trace | undefined, mb: number, load: number): Trace {
  const isSteady = trace !== undefined && mb <= trace.peakMb * GROWTH && load >= WORKING_PERCENT;
  return {
    peakMb: Math.max(trace?.peakMb ?? 0, mb),
    steadyReadings: isSteady ? trace.steadyReadings + 1 : 0,
  };
}

function nextLoad(before: number | undefined, load: number, tasks: number): number {
  const each = load / tasks;
  if (before === undefined) return each;
  // A full GPU says only that a task needs at least this much.
  if (load >= SATURATED_PERCENT) return Math.max(before, each);
  return before + LOAD_WEIGHT * (each - before);
}

/** After each reading of the GPUs. */
export function measureTasks(step: Step, hostMbOf: (job: Job) => number | undefined): void {
  const { estimates } = step.state;
  const traces = new Map<number, Trace>();
  for (const { card, jobs } of cardUses(step.state)) {
    const { load } = card;
    const tasks = jobs.filter((job) => job.spec.packing && measuredMb(card, job) !== undefined);
    for (const job of jobs) {
      const earlier = estimates.traces.get(job.id);
      if (earlier) traces.set(job.id, earlier);
    }
    if (load === undefined || tasks.length === 0) continue;
    for (const job of tasks) {
      const trace = nextTrace(traces.get(job.id), measuredMb(card, job)!, load);
      traces.set(job.id, trace);
      const { peakMb, hostMb, isSettled } = estimates.of(job);
      estimates.revise(job, {
        peakMb: Math.max(peakMb, trace.peakMb),
        hostMb: Math.max(hostMb, hostMbOf(job) ?? 0),
        isSettled: isSettled || trace.steadyReadings >= STEADY_READINGS,
      });
    }
    if (load < WORKING_PERCENT) continue;
    estimates.revise(tasks[0], { load: nextLoad(estimates.of(tasks[0]).load, load, tasks.length) });
  }
  estimates.traces = traces;
}

/** Set if the task died of the others on its GPU. Also takes in what its end says of the sweep. */
export function crowdingOf(step: Step, job: Job<Running>, ending: Ending): EndReason | undefined {
  const { estimates } = step.state;
  if (!job.spec.packing || !ending.byItself) return undefined;
  if (ending.exitCode === 0 && estimates.traces.has(job.id)) {
    estimates.revise(job, { isSettled: true });
  }
  if (!ending.exitCode || !job.status.wasPacked) return undefined;

  const { tick } = step.now;
  const [uuid] = job.status.gpuUuids!;
  const wasOutOfMemory = ending.gpuSign?.kind === "out-of-memory";
  const recent = estimates.of(job).failures.filter((each) =>
    tick - each.tick <= TOGETHER_MS && each.id !== job.id
  );
  estimates.revise(job, { failures: [...recent, { id: job.id, uuid, tick, wasOutOfMemory }] });
  const together = recent.filter((each) => each.uuid === uuid);
  const isFirst = !together.some((each) => each.wasOutOfMemory);
  if (wasOutOfMemory && isFirst) makeRoom(step, job, together);
  if (!wasOutOfMemory && isFirst) return undefined;
  const who = wasOutOfMemory ? "it" : "a neighbour";
  return { kind: "system", message: `${who} ran out of GPU memory while it was packed`, by: "gpu" };
}

/** From now on a GPU takes at least one task fewer. */
function makeRoom(step: Step, job: Job<Running>, diedBefore: readonly PackedFailure[]): void {
  const { estimates, jobs, machine } = step.state;
  const card = machine.cards.find(({ uuid }) => job.status.gpuUuids!.includes(uuid));
  const tasks = Math.max(2, 1 + neighboursOf(job, jobs.running()).length + diedBefore.length);
  const shareMb = card?.memoryMb === undefined
    ? 0
    : (card.memoryMb - takenByOthersMb(card)) / tasks;
  estimates.revise(job, { floorMb: Math.max(estimates.of(job).floorMb, shareMb + 1) });
  for (const { id } of diedBefore) {
    const neighbour = jobs.get(id);
    if (!neighbour || !hasEnded(neighbour) || neighbour.spec.requeue === false) continue;
    retryEnded(step, neighbour, { packing: "alone" });
  }
}
