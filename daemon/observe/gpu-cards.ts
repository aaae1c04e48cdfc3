/** Turns readings into the scheduler's cards: whose each process is, and which cards have gone. */

import { type GpuProcess, type Reading, SMALL_PROCESS_MB } from "../../gpu/reading.ts";
import { type Job, runsOn } from "../../scheduler/model/job.ts";
import {
  type Card,
  type CardProcess,
  type Links,
  type Machine,
  sliceIndex,
} from "../../scheduler/model/machine.ts";
import type { Roster } from "../../scheduler/model/roster.ts";
import { formatMemory } from "../../scheduler/model/units.ts";
import type { State } from "../../scheduler/state/state.ts";
import { Refusal } from "../../scheduler/state/step.ts";
import { inspect } from "../os/processes.ts";
import { bystanderTest, type IgnoreRules, isMpsServer } from "./bystanders.ts";
import { callRoll, type Identified, type Missing } from "./gpu-roster.ts";

/** They come with a DGX Station, beside its real GPUs. */
const DISPLAY_MODELS = /\bDGX Display\b/i;

export interface TrackerSettings {
  /** A card with more than this in use, and no process to show for it, is taken. */
  readonly busyMemoryMb: number;
  readonly ignore: IgnoreRules;
  readonly jobOf: (pid: number) => number | undefined;
  readonly userOf: (pid: number) => string | undefined;
}

/** A whole GPU, or a slice in the same shape. */
export type Unit = Identified & Pick<Card, "slice">;

function unitsOf(gpu: Identified): Unit[] {
  if (!gpu.slices?.length) return [gpu];
  return gpu.slices.map(({ device, profile, gpuInstance, computeInstance, ...own }) => ({
    ...gpu,
    totalMb: undefined,
    usedMb: undefined,
    ...own,
    index: sliceIndex(gpu.index, device),
    model: `${gpu.model} MIG ${profile}`,
    // These would be the whole GPU's.
    freeMb: undefined,
    utilization: undefined,
    powerWatts: undefined,
    slices: undefined,
    slice: { parent: gpu.index, parentUuid: gpu.uuid, profile, gpuInstance, computeInstance },
  }));
}

export class CardTracker {
  /** The newest, even where it could not be stored. */
  roster: Roster;
  /** As last read, under the roster's indices. */
  gpus: readonly Unit[] = [];
  readonly #isBystander: (process: GpuProcess) => boolean;
  /** By UUID: what was in use without a process to show for it, when no job was on the GPU. */
  readonly #backgroundMb = new Map<string, number>();
  #links?: { readonly uuids: readonly string[]; readonly scores: Links };
  /** `INDEX:PID` of each process that `gctl gpu-process ignore` named. */
  readonly #ignored = new Set<string>();
  /** `INDEX:PID` of each process in the last reading, with its job. */
  #owners = new Map<string, number | undefined>();

  constructor(readonly state: State, readonly settings: TrackerSettings) {
    this.roster = state.settings.gpuRoster ?? [];
    this.#isBystander = bystanderTest(settings.ignore);
  }

  ignored(): { gpu_index: number; pid: number }[] {
    return [...this.#ignored].map((key) => key.split(":").map(Number))
      .sort((a, b) => a[0] - b[0] || a[1] - b[1])
      .map(([gpu_index, pid]) => ({ gpu_index, pid }));
  }

  /** Lasts while the process does. Returns the cards, if that changes them. */
  setIgnored(index: number, pid: number, ignored: boolean): Card[] | undefined {
    const key = `${index}:${pid}`;
    if (ignored && !this.#owners.has(key)) {
      const exists = this.state.machine.cards.some((card) => card.index === index);
      const why = exists ? `PID ${pid} is not on GPU ${index}` : `There is no GPU ${index}`;
      throw new Refusal("invalid", `${why}. ginfo shows what is.`);
    }
    if (this.#ignored.has(key) === ignored) return undefined;
    if (ignored) this.#ignored.add(key);
    else this.#ignored.delete(key);
    return this.state.machine.cards.map((card) => ({
      ...card,
      processes: card.processes.map((process) =>
        card.index === index && process.pid === pid ? { ...process, ignored } : process
      ),
    }));
  }

  update(reading: Reading): Pick<Machine, "cards" | "cardsKnown" | "links"> {
    const before = this.state.machine.cards;
    if (reading.kind !== "gpus") {
      this.gpus = [];
      const fault = `nvml_query_failed: ${reading.problem}`;
      const cards = before.map((card) => ({ ...card, fault }));
      return { cards, cardsKnown: before.length > 0 || reading.kind === "none" };
    }

    const { present, missing, roster } = callRoll(this.roster, reading.gpus, reading.lost);
    const owners = new Map<string, number | undefined>();
    const units = present.flatMap(unitsOf);
    const cards = [...units.map((gpu) => this.#cardOf(gpu, owners)), ...missing.map(lostCard)];
    for (const key of this.#ignored) if (!owners.has(key)) this.#ignored.delete(key);
    this.#owners = owners;
    this.roster = roster;
    this.gpus = units;
    cards.sort((a, b) => a.index - b.index);
    return { cards, cardsKnown: true, links: this.#linksOf(reading.links, present) };
  }

  /** The driver's matrix is read once, and goes by its indices of that time. */
  #linksOf(scores: Links | undefined, gpus: readonly Identified[]): Links | undefined {
    if (!scores) return undefined;
    if (this.#links?.scores !== scores) {
      const uuids: string[] = [];
      for (const { driverIndex, uuid } of gpus) uuids[driverIndex] = uuid;
      this.#links = { uuids, scores };
    }
    const { uuids } = this.#links;
    const links: number[][] = [];
    for (const from of gpus) {
      links[from.index] = [];
      for (const to of gpus) {
        links[from.index][to.index] = scores[uuids.indexOf(from.uuid)]?.[uuids.indexOf(to.uuid)] ??
          0;
      }
    }
    return links;
  }

  #cardOf(gpu: Unit, owners: Map<string, number | undefined>): Card {
    const { index, driverIndex, uuid, model, busId, fault, slice } = gpu;
    const { machine, jobs, policy } = this.state;
    const tenants = jobs.running().filter((job) => runsOn(job, gpu));
    const processes: CardProcess[] = [];
    let bystandersMb = 0;
    for (const process of gpu.processes) {
      const seen = this.#processOf(gpu, process, tenants, owners);
      if (seen) processes.push(seen);
      else if (!isMpsServer(process)) bystandersMb += process.usedMb ?? 0;
    }

    // WSL2 and containers may list no process at all on a busy card.
    const listedMb = gpu.processes.reduce((mb, process) => mb + (process.usedMb ?? Infinity), 0);
    const unseenMb = Math.max(0, (gpu.usedMb ?? 0) - listedMb);
    const { busyMemoryMb } = this.settings;
    const isHidden = busyMemoryMb > 0 && unseenMb > busyMemoryMb;
    if (isHidden && tenants.length <= 1) {
      const key = `${index}:hidden`;
      owners.set(key, tenants[0]?.id ?? this.#owners.get(key));
      processes.push({ usedMb: unseenMb, job: owners.get(key) });
    }
    if (tenants.length === 0 && !isHidden) this.#backgroundMb.set(uuid, unseenMb);

    const reservedMb = gpu.totalMb! - gpu.usedMb! - gpu.freeMb! || 0;
    const backgroundMb = Math.min(unseenMb, this.#backgroundMb.get(uuid) ?? 0);
    return {
      index,
      driverIndex,
      uuid,
      model,
      busId,
      slice,
      fault,
      processes,
      memoryMb: gpu.unifiedMemory ? machine.memoryMb : gpu.totalMb,
      overheadMb: Math.max(0, reservedMb) + backgroundMb + bystandersMb,
      load: gpu.utilization,
      unshareable: gpu.exclusiveProcess,
      isForDisplay: DISPLAY_MODELS.test(model) && !policy.gpus?.includes(index),
      hasMps: gpu.processes.some(isMpsServer),
    };
  }

  /** Undefined for one that keeps no job off the GPU. */
  #processOf(
    { index }: Unit,
    process: GpuProcess,
    tenants: readonly Job[],
    owners: Map<string, number | undefined>,
  ): CardProcess | undefined {
    const { pid, usedMb } = process;
    const key = `${index}:${pid}`;
    // Inside a container the driver gives the host's pids. One that appears under a job is taken
    // for that job's.
    const visible = pid !== undefined && inspect(pid) !== undefined;
    const owner = visible ? this.settings.userOf(pid) : undefined;
    const ignored = this.#ignored.has(key);
    if (isMpsServer(process)) {
      owners.set(key, undefined);
      // It outlives its clients, and is charged with their memory.
      const askedMb = tenants.reduce(
        (mb, { spec }) => mb + (spec.shared ? spec.gpuMemoryMb! : Infinity),
        0,
      );
      const isBusy = (usedMb ?? 0) > askedMb + SMALL_PROCESS_MB;
      return isBusy ? { pid, usedMb, owner, ignored } : undefined;
    }
    const known = visible ? this.settings.jobOf(pid) : undefined;
    if (known === undefined && this.#isBystander(process)) return undefined;
    const guess = visible ? undefined : tenants.at(-1)?.id;
    const job = known ?? (this.#owners.has(key) ? this.#owners.get(key) : guess);
    owners.set(key, job);
    return { pid, usedMb, owner, job, ignored };
  }
}

function lostCard({ why, ...entry }: Missing): Card {
  return { ...entry, isMissing: true, fault: `lost: ${why}`, processes: [] };
}

/** In Rust gflow's words, where it has any. */
export function describeOutsiders(outsiders: readonly CardProcess[]): string {
  const pids = outsiders.flatMap(({ pid }) => pid ?? []).sort((a, b) => a - b);
  if (pids.length > 0) return `unmanaged(pid=${pids.join(",")})`;
  const mb = outsiders.reduce((sum, { usedMb }) => sum + (usedMb ?? 0), 0);
  return `unmanaged(${mb > 0 ? `${formatMemory(mb)} in use by ` : ""}a process that is not shown)`;
}
