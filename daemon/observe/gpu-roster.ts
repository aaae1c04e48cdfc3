/** Matches a reading with the roster, so that each GPU keeps its index while another is missing. */

import { type Gpu, hasUuid, type LostGpu } from "../../gpu/reading.ts";
import type { Enrolled, Moves, Roster } from "../../scheduler/model/roster.ts";

export interface Identified extends Gpu {
  /** What nvidia-smi and CUDA call it just now. `index` is the roster's. */
  readonly driverIndex: number;
}

export interface Missing extends Enrolled {
  readonly why: string;
}

export interface RollCall {
  readonly present: readonly Identified[];
  readonly missing: readonly Missing[];
  readonly roster: Roster;
  /** GPUs whose index changes. That happens only while none is missing. */
  readonly moves: Moves;
}

function entriesOf(roster: Roster, gpus: readonly Gpu[]): Map<Gpu, Enrolled> {
  const found = new Map<Gpu, Enrolled>();
  const tests: ((gpu: Gpu, entry: Enrolled) => boolean)[] = [
    (gpu, entry) => hasUuid(gpu) && gpu.uuid === entry.uuid,
    (gpu, entry) => gpu.busId !== undefined && gpu.busId === entry.busId,
    (gpu, entry) =>
      !(hasUuid(gpu) && hasUuid(entry)) && !(gpu.busId && entry.busId) && gpu.index === entry.index,
  ];
  for (const isSame of tests) {
    for (const gpu of gpus.filter((each) => !found.has(each))) {
      const taken = new Set(found.values());
      const entry = roster.find((each) => !taken.has(each) && isSame(gpu, each));
      if (entry) found.set(gpu, entry);
    }
  }
  return found;
}

function entryOf(gpu: Identified, known: Enrolled | undefined): Enrolled {
  const { index, uuid, model, busId, totalMb: memoryMb } = gpu;
  // A faulted GPU may no longer say what it is.
  if (known && (gpu.fault || !hasUuid(gpu)) && hasUuid(known)) return { ...known, index };
  return { index, uuid, model, busId, memoryMb };
}

function freeIndex(taken: ReadonlySet<number>, wanted: number | undefined): number {
  if (wanted !== undefined && !taken.has(wanted)) return wanted;
  let index = 0;
  while (taken.has(index)) index++;
  return index;
}

export function callRoll(roster: Roster, gpus: readonly Gpu[], lost: readonly LostGpu[]): RollCall {
  const entries = entriesOf(roster, gpus);
  const isSameMachine = lost.length > 0 ||
    gpus.some((gpu) => roster.some(({ uuid }) => uuid === gpu.uuid));
  const matched = new Set(entries.values());
  const absent = isSameMachine ? roster.filter((entry) => !matched.has(entry)) : [];
  const isAbout = (report: LostGpu, entry: Enrolled): boolean =>
    report.busId === entry.busId || (entry.busId === undefined && report.index === entry.index);
  const missing = absent.map((entry): Missing => ({
    ...entry,
    why: lost.find((report) => isAbout(report, entry))?.message ?? "nvidia-smi no longer lists it",
  }));

  const keepsIndices = missing.length > 0;
  const taken = new Set(keepsIndices ? roster.map(({ index }) => index) : []);
  const present = gpus.map((gpu): Identified => {
    const index = (keepsIndices ? entries.get(gpu)?.index : undefined) ??
      freeIndex(taken, gpu.index);
    taken.add(index);
    return { ...gpu, index, driverIndex: gpu.index };
  });
  // One that was lost before it was ever seen. The others keep their indices, so it is in a gap.
  for (const report of lost) {
    const isKnown = missing.some((entry) => isAbout(report, entry)) ||
      present.some((gpu) => gpu.busId === report.busId || gpu.driverIndex === report.index);
    if (isKnown) continue;
    const { busId, message: why } = report;
    const index = freeIndex(taken, report.index);
    taken.add(index);
    missing.push({ index, uuid: `GPU-lost-${busId}`, model: "Unknown GPU", busId, why });
  }

  const moves = new Map<number, number>();
  for (const [at, { index }] of present.entries()) {
    const before = entries.get(gpus[at])?.index ?? index;
    if (isSameMachine && before !== index) moves.set(before, index);
  }
  const enrolled = [
    ...present.map((gpu, at) => entryOf(gpu, entries.get(gpus[at]))),
    ...missing.map(({ why: _, ...entry }) => entry),
  ];
  return { present, missing, moves, roster: enrolled.sort((a, b) => a.index - b.index) };
}
