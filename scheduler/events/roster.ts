/** Changes to the roster of GPUs, after which every stored index still means the same GPU. */

import { isRunning, type Job } from "../model/job.ts";
import { sliceIndex, SLICES_PER_GPU } from "../model/machine.ts";
import { pinned, statusOf } from "../model/reservation.ts";
import type { Moves, Roster } from "../model/roster.ts";
import { Refusal, type Step } from "../state/step.ts";

function moved(indices: readonly number[], moves: Moves): number[] {
  return indices.map((index) => {
    const parent = Math.floor(index / SLICES_PER_GPU) - 1;
    if (parent < 0) return moves.get(index) ?? index;
    return sliceIndex(moves.get(parent) ?? parent, index % SLICES_PER_GPU);
  });
}

function hasMoved(indices: readonly number[], moves: Moves): boolean {
  return moved(indices, moves).some((index, n) => index !== indices[n]);
}

function indicesOf(job: Job): readonly number[] {
  return [...job.spec.gpuIds ?? [], ...isRunning(job) ? job.status.gpuIds : []];
}

function moveJob(job: Job, moves: Moves): Job {
  const spec = job.spec.gpuIds ? { ...job.spec, gpuIds: moved(job.spec.gpuIds, moves) } : job.spec;
  if (!isRunning(job)) return { ...job, spec };
  return { ...job, spec, status: { ...job.status, gpuIds: moved(job.status.gpuIds, moves) } };
}

/** Jobs that have ended keep the indices of their time. */
export function enrol(step: Step, gpuRoster: Roster, moves: Moves): void {
  const { jobs, reservations, settings: { gpuOverride } } = step.state;
  step.configure({ gpuRoster });
  if (moves.size === 0) return;
  for (const job of jobs.list({ live: true }).toArray()) {
    if (hasMoved(indicesOf(job), moves)) step.put(moveJob(job, moves));
  }
  for (const reservation of [...reservations.values()]) {
    if (!hasMoved(pinned(reservation), moves)) continue;
    const gpus = moved(pinned(reservation), moves).sort((a, b) => a - b);
    step.record(["reservation", reservation.id, { ...reservation, gpus }]);
  }
  if (!gpuOverride?.allowed) return;
  const allowed = moved(gpuOverride.allowed, moves).sort((a, b) => a - b);
  step.configure({ gpuOverride: { ...gpuOverride, allowed } });
}

/** For a GPU that has been taken out of the machine. Its index may then go to another. */
export function forgetGpu(step: Step, index: number): void {
  const { jobs, reservations, machine, settings: { gpuOverride, gpuRoster = [] } } = step.state;
  const card = machine.cards.find((each) => each.index === index);
  if (!card) throw new Refusal("unknown", `There is no GPU ${index}`);
  if (!card.isMissing) {
    throw new Refusal(
      "conflict",
      `GPU ${index} is still there. To keep jobs off it, use: gctl set-gpus`,
    );
  }
  const job = jobs.list({ live: true }).find((each) => indicesOf(each).includes(index));
  if (job) {
    throw new Refusal(
      "conflict",
      `Job ${job.id} has or asks for GPU ${index}. First run: gcancel ${job.id}`,
    );
  }
  const reservation = reservations.values().find((each) =>
    pinned(each).includes(index) && ["Pending", "Active"].includes(statusOf(each, step.now.wall))
  );
  if (reservation) {
    const fix = `gctl reserve cancel ${reservation.id}`;
    throw new Refusal(
      "conflict",
      `Reservation ${reservation.id} has GPU ${index}. First run: ${fix}`,
    );
  }
  const allowed = gpuOverride?.allowed?.filter((each) => each !== index);
  step.configure({
    gpuRoster: gpuRoster.filter((each) => each.index !== index),
    gpuOverride: gpuOverride && { ...gpuOverride, allowed },
  });
}
