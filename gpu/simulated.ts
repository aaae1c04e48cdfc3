/** Cards that do not exist, for trying gflow on a machine without GPUs. */

import type { Gpu, GpuSource } from "./reading.ts";

export function simulatedGpus(count: number): GpuSource {
  const gpus = Array.from({ length: count }, (_, index): Gpu => ({
    index,
    uuid: `GPU-simulated-${index}`,
    model: "Simulated GPU",
    totalMb: 24 * 1024,
    usedMb: 0,
    processes: [],
  }));
  return { read: () => Promise.resolve({ kind: "gpus", gpus, lost: [] }), close() {} };
}
