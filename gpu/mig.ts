/** The slices of a GPU in MIG mode. Only `-L` has their UUIDs, and only the report their contents. */

import type { Gpu, GpuProcess, MigSlice } from "./reading.ts";
import type { ReportedGpu, ReportedSlice } from "./report.ts";

type Listed = Pick<MigSlice, "device" | "uuid" | "profile">;

/** By the index of their GPU. */
export function parseSliceList(text: string): Map<number, Listed[]> {
  const byGpu = new Map<number, Listed[]>();
  let slices: Listed[] = [];
  for (const line of text.split("\n")) {
    const index = /^GPU (\d{1,3}):/.exec(line)?.[1];
    if (index !== undefined) byGpu.set(Number(index), slices = []);
    const match = /^\s+MIG (\S+)\s+Device\s+(\d{1,2}): \(UUID: (MIG-[^\s),]+)\)/.exec(line);
    if (match) slices.push({ profile: match[1], device: Number(match[2]), uuid: match[3] });
  }
  return byGpu;
}

/** A process that the report does not place could be on any slice. */
function processesOn(
  slice: ReportedSlice | undefined,
  gpu: Gpu,
  report?: ReportedGpu,
): GpuProcess[] {
  return gpu.processes.filter(({ pid, usedMb }) => {
    const placed = report?.processes.filter((each) =>
      each.pid === pid && each.gpuInstance !== undefined
    );
    if (!slice || !placed?.length) return usedMb !== 0;
    return placed.some(({ gpuInstance, computeInstance }) =>
      gpuInstance === slice.gpuInstance && computeInstance === slice.computeInstance
    );
  });
}

function sliceOf(listed: Listed, gpu: Gpu, report: ReportedGpu | undefined): MigSlice {
  const own = report?.slices.find(({ device }) => device === listed.device);
  const processes = processesOn(own, gpu, report);
  if (!own) return { ...listed, processes };
  // Each compute instance shows all the memory of its GPU instance.
  const sharers =
    report!.slices.filter(({ gpuInstance }) => gpuInstance === own.gpuInstance).length;
  const ownUse = processes.reduce((sum, { usedMb = 0 }) => sum + usedMb, 0);
  return {
    ...listed,
    gpuInstance: own.gpuInstance,
    computeInstance: own.computeInstance,
    totalMb: own.totalMb && Math.floor(own.totalMb / sharers),
    usedMb: sharers > 1 ? ownUse : own.usedMb,
    processes,
  };
}

export function withSlices(
  gpu: Gpu,
  listed: readonly Listed[] | undefined,
  report?: ReportedGpu,
): Gpu {
  if (listed?.length) return { ...gpu, slices: listed.map((each) => sliceOf(each, gpu, report)) };
  const why = listed ? "it has no slices" : "nvidia-smi -L does not list its slices";
  return { ...gpu, fault: gpu.fault ?? `unusable: MIG mode is on, and ${why}` };
}
