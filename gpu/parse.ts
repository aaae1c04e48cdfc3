/**
 * Reads what nvidia-smi prints. Any cell may be text in place of a number, errors arrive between
 * rows and on either stream, and the exit code may be 0 with a card gone.
 */

import { type Gpu, type GpuProcess, type LostGpu, type Reading, UNKNOWN_UUID } from "./reading.ts";

/** Every driver knows these. */
const BASIC_FIELDS = [
  "index",
  "uuid",
  "name",
  "pci.bus_id",
  "memory.total",
  "memory.used",
  "utilization.gpu",
  "temperature.gpu",
  "power.draw",
  "compute_mode",
] as const;

/** An older driver refuses the whole query for one of these that it does not know. */
export const OPTIONAL_FIELDS = [
  "mig.mode.current",
  "memory.free",
  "persistence_mode",
  "gpu_recovery_action",
  "remapped_rows.pending",
  "remapped_rows.failure",
  "retired_pages.pending",
  "fabric.state",
] as const;

export const GPU_FIELDS = [...BASIC_FIELDS, ...OPTIONAL_FIELDS] as const;
export type GpuField = typeof GPU_FIELDS[number];

export const PROCESS_FIELDS = ["gpu_uuid", "pid", "used_memory", "process_name"] as const;

/** An exit code that is only a warning. */
const CORRUPT_INFOROM = 14;

/** Both streams of one call. */
export interface Output {
  readonly code: number;
  readonly text: string;
}

const linesOf = ({ text }: Output): string[] =>
  text.split("\n").map((line) => line.trim()).filter(Boolean);

function numberIn(cell: string | undefined): number | undefined {
  return cell !== undefined && /^\d{1,15}(\.\d+)?$/.test(cell) ? Number(cell) : undefined;
}

function switchIn(cell: string | undefined): boolean | undefined {
  return cell === "Enabled" || cell === "Disabled" ? cell === "Enabled" : undefined;
}

/** Error lines have 4 digits of PCI domain, and rows have 8. */
export function busIdIn(text: string): string | undefined {
  return /[0-9a-f]{4}:[0-9a-f]{2}:[0-9a-f]{2}\.\d/i.exec(text)?.[0].toUpperCase();
}

export function mentionsLostGpu(text: string): boolean {
  return text.includes("Unable to determine the device handle");
}

function parseLost(line: string): LostGpu | undefined {
  if (!mentionsLostGpu(line)) return undefined;
  const busId = busIdIn(line) ?? "unknown";
  const index = numberIn(/for GPU ?(\d{1,3}): /i.exec(line)?.[1]);
  return { index, busId, message: line.slice(line.lastIndexOf(": ") + 2) };
}

/** By the driver's health fields. A count of ECC errors says nothing by itself. */
function sicknessIn(cells: ReadonlyMap<GpuField, string>): string | undefined {
  const isSet = (field: GpuField): boolean => /^(yes|1)$/i.test(cells.get(field) ?? "");
  if (isSet("remapped_rows.failure")) return "its memory has errors that cannot be repaired";
  const action = cells.get("gpu_recovery_action") ?? "";
  if (/reset|reboot|drain/i.test(action)) return `the driver asks for: ${action.toLowerCase()}`;
  if (isSet("remapped_rows.pending") || isSet("retired_pages.pending")) {
    return "it needs a reset to repair its memory";
  }
}

function faultIn(cells: ReadonlyMap<GpuField, string>): string | undefined {
  const values = [...cells.values()];
  if (values.some((cell) => /requires reset/i.test(cell))) return "faulted: GPU requires reset";
  if (values.some((cell) => /GPU is lost/i.test(cell))) return "lost: GPU is lost";
  if (values.includes("ERR!")) return "faulted: nvidia-smi reports ERR!";
  const sickness = sicknessIn(cells);
  if (sickness) return `faulted: ${sickness}`;
  if (cells.get("compute_mode") === "Prohibited") return "unusable: compute mode is Prohibited";
  // Each slice has a figure of its own.
  if (cells.get("mig.mode.current") === "Enabled") return undefined;
  // One unknown sensor proves nothing, but a card that cannot report its memory cannot be judged.
  const memory = [cells.get("memory.total"), cells.get("memory.used")];
  const error = memory.find((cell) => /Unknown Error|Insufficient Permissions/i.test(cell ?? ""));
  if (error) return `unknown: nvidia-smi gives its memory as ${error}`;
}

function parseGpu(line: string, fields: readonly GpuField[]): Omit<Gpu, "processes"> | undefined {
  const row = line.split(/, */);
  if (row.length < BASIC_FIELDS.length) return undefined;
  // Only the name can hold a comma. The bus id follows it, unless the GPU has none.
  const at = fields.indexOf("name");
  const next = row.findIndex((cell, n) => n > at && (busIdIn(cell) || cell.startsWith("[")));
  row.splice(at, 0, row.splice(at, Math.max(1, next - at)).join(", "));
  if (row.length < BASIC_FIELDS.length) return undefined;
  const cells = new Map(fields.slice(0, row.length).map((field, n) => [field, row[n]]));
  const index = numberIn(cells.get("index"));
  if (index === undefined || !Number.isInteger(index)) return undefined;
  const uuid = cells.get("uuid")!;
  const totalMb = numberIn(cells.get("memory.total"));
  const fault = faultIn(cells);
  const isMig = cells.get("mig.mode.current") === "Enabled";
  return {
    index,
    uuid: uuid.startsWith("[") ? UNKNOWN_UUID + index : uuid,
    model: cells.get("name")!,
    busId: busIdIn(cells.get("pci.bus_id")!),
    totalMb,
    usedMb: numberIn(cells.get("memory.used")),
    freeMb: numberIn(cells.get("memory.free")),
    utilization: numberIn(cells.get("utilization.gpu")),
    temperature: numberIn(cells.get("temperature.gpu")),
    powerWatts: numberIn(cells.get("power.draw")),
    unifiedMemory: totalMb === undefined && fault === undefined && !isMig,
    exclusiveProcess: cells.get("compute_mode")?.startsWith("Exclusive"),
    isPersistent: switchIn(cells.get("persistence_mode")),
    awaitsFabric: /^(In Progress|Not Started)$/i.test(cells.get("fabric.state") ?? ""),
    slices: isMig ? [] : undefined,
    fault,
  };
}

/** The processes on each card, by UUID, or why they are not known. */
function parseProcesses(output: Output): Map<string, GpuProcess[]> | string {
  const processes = new Map<string, GpuProcess[]>();
  const lines = linesOf(output);
  for (const line of lines) {
    const [, uuid, pid, used, name] = /^([^,]+), *([^,]*), *([^,]*), *(.*)$/.exec(line) ?? [];
    if (uuid === undefined) {
      if (/Insufficient Permissions|Failed to|has failed/i.test(line)) return line;
      continue;
    }
    const process = { pid: numberIn(pid), usedMb: numberIn(used), name };
    processes.set(uuid, [...processes.get(uuid) ?? [], process]);
  }
  if (output.code === 0 || output.code === CORRUPT_INFOROM || lines.some(parseLost)) {
    return processes;
  }
  return lines[0] ?? `exit code ${output.code}`;
}

export function parseReading(
  gpuOutput: Output,
  processOutput: Output,
  fields: readonly GpuField[] = GPU_FIELDS,
): Reading {
  const lines = linesOf(gpuOutput);
  const lost = lines.flatMap((line) => parseLost(line) ?? []);
  const parsed = lines.flatMap((line) => parseGpu(line, fields) ?? []);
  const rows = [...new Map(parsed.map((row) => [row.index, row])).values()];
  if (rows.length === 0 && lost.length === 0) {
    const problem = lines[0]?.slice(0, 200) ??
      `nvidia-smi printed nothing (exit ${gpuOutput.code})`;
    const none = /^No devices were found/.test(problem) || (!lines[0] && gpuOutput.code === 0);
    return { kind: none ? "none" : "failed", problem };
  }

  const processes = parseProcesses(processOutput);
  if (typeof processes === "string") {
    const unknown = `nvml_query_failed: its processes cannot be listed (${processes})`;
    const gpus = rows.map((row) => ({ ...row, fault: row.fault ?? unknown, processes: [] }));
    return { kind: "gpus", gpus, lost };
  }
  // A process that names no card could be on any of them.
  const anywhere = [...processes].filter(([uuid]) => uuid.startsWith("[")).flatMap(([, on]) => on);
  // One on a card that has no row by that UUID could be on any whose UUID is unknown.
  const unclaimed = [...processes].filter(([uuid]) => !rows.some((row) => row.uuid === uuid))
    .flatMap(([, on]) => on);
  const gpus = rows.map((row) => ({
    ...row,
    processes: row.uuid.startsWith(UNKNOWN_UUID)
      ? unclaimed
      : [...processes.get(row.uuid) ?? [], ...anywhere],
  }));
  return { kind: "gpus", gpus, lost };
}
