/** How a job is told its GPUs. */

import { hasAmdGpus } from "../../gpu/amd.ts";
import type { Running } from "../../scheduler/model/job.ts";
import type { Machine } from "../../scheduler/model/machine.ts";
import { findProgram } from "../contract/search-path.ts";

/** CUDA counts the GPUs that it can use, so its numbers are ours only while all are there and whole. */
function indicesAreSafe({ cards }: Machine): boolean {
  return cards.every((card) =>
    card.driverIndex === card.index && card.fault === undefined && !card.hasMps
  );
}

/** Indices where they are right, since some programs fail on UUIDs. */
function visibleGpus(machine: Machine, { gpuIds, gpuUuids }: Running): string[] {
  return indicesAreSafe(machine) || !gpuUuids ? gpuIds.map(String) : [...gpuUuids];
}

/** ROCm obeys `CUDA_VISIBLE_DEVICES` too, so an empty one would hide GPUs that gflow never gives out. */
function leavesGpusAlone({ cards, cardsKnown }: Machine): boolean {
  return cards.length === 0 && (cardsKnown || !findProgram("nvidia-smi")) && hasAmdGpus();
}

/** Inside a fence CUDA counts only the job's GPUs, from 0. A slice has no number. */
function fencedGpus({ gpuIds, gpuUuids }: Running): string[] {
  if (gpuUuids?.some((uuid) => uuid.startsWith("MIG-"))) return [...gpuUuids];
  return gpuIds.map((_, n) => String(n));
}

/** For `CUDA_VISIBLE_DEVICES`. Undefined leaves the submitter's value. */
export function gpusToShow(
  machine: Machine,
  status: Running,
  isFenced: boolean,
): string[] | undefined {
  if (leavesGpusAlone(machine)) return undefined;
  return isFenced ? fencedGpus(status) : visibleGpus(machine, status);
}
