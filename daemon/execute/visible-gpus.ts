/** How a job is told its GPUs. */

import type { Running } from "../../scheduler/model/job.ts";
import type { Machine } from "../../scheduler/model/machine.ts";

/** CUDA counts the GPUs that it can use, so its numbers are ours only while all are there. */
function indicesAreSafe({ cards }: Machine): boolean {
  return cards.every((card) => card.driverIndex === card.index && card.fault === undefined);
}

/** For `CUDA_VISIBLE_DEVICES`. Indices where they are right, since some programs fail on UUIDs. */
export function visibleGpus(machine: Machine, { gpuIds, gpuUuids }: Running): string[] {
  return indicesAreSafe(machine) || !gpuUuids ? gpuIds.map(String) : [...gpuUuids];
}
