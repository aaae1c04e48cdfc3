/** Reads `nvidia-smi -q -x`, for what the CSV queries lack: kinds of process, and MIG instances. */

import { XMLParser } from "fast-xml-parser";
import { busIdIn } from "./parse.ts";

export interface Instance {
  readonly gpuInstance?: number;
  readonly computeInstance?: number;
}

export interface ReportedSlice extends Instance {
  readonly device?: number;
  readonly totalMb?: number;
  readonly usedMb?: number;
}

export interface ReportedProcess extends Instance {
  readonly pid?: number;
  readonly usedMb?: number;
  readonly hasGraphics: boolean;
}

export interface ReportedGpu {
  readonly uuid?: string;
  readonly busId?: string;
  readonly slices: readonly ReportedSlice[];
  readonly processes: readonly ReportedProcess[];
}

function childrenOf(node: unknown, ...path: readonly string[]): unknown[] {
  if (path.length === 0) return [node];
  if (typeof node !== "object" || node === null) return [];
  const found = (node as Readonly<Record<string, unknown>>)[path[0]] ?? [];
  return [found].flat().flatMap((child) => childrenOf(child, ...path.slice(1)));
}

function textOf(node: unknown, ...path: readonly string[]): string | undefined {
  const [found] = childrenOf(node, ...path);
  return typeof found === "string" ? found : undefined;
}

function numberOf(node: unknown, ...path: readonly string[]): number | undefined {
  const digits = /^(\d{1,15})( MiB)?$/.exec(textOf(node, ...path) ?? "")?.[1];
  return digits === undefined ? undefined : Number(digits);
}

function instanceOf(node: unknown): Instance {
  return {
    gpuInstance: numberOf(node, "gpu_instance_id"),
    computeInstance: numberOf(node, "compute_instance_id"),
  };
}

function gpuOf(node: unknown): ReportedGpu {
  return {
    uuid: textOf(node, "uuid"),
    busId: busIdIn(textOf(node, "pci", "pci_bus_id") ?? ""),
    slices: childrenOf(node, "mig_devices", "mig_device").map((slice) => ({
      ...instanceOf(slice),
      device: numberOf(slice, "index"),
      totalMb: numberOf(slice, "fb_memory_usage", "total"),
      usedMb: numberOf(slice, "fb_memory_usage", "used"),
    })),
    processes: childrenOf(node, "processes", "process_info").map((process) => ({
      ...instanceOf(process),
      pid: numberOf(process, "pid"),
      usedMb: numberOf(process, "used_memory"),
      hasGraphics: textOf(process, "type")?.includes("G") ?? false,
    })),
  };
}

/** Empty if the text is no such report. */
export function parseReport(text: string): ReportedGpu[] {
  const xml = /<nvidia_smi_log>.*<\/nvidia_smi_log>/s.exec(text)?.[0];
  if (!xml) return [];
  // A process chooses its own name, which may not be well-formed, and which the CSV query has too.
  const tidy = xml.replace(/<process_name>.*<\/process_name>/g, "");
  try {
    const tree: unknown = new XMLParser({ parseTagValue: false, processEntities: false }).parse(
      tidy,
    );
    return childrenOf(tree, "nvidia_smi_log", "gpu").map(gpuOf);
  } catch {
    // The parser has no kinds of error. Callers take an empty report for "unknown".
    return [];
  }
}
