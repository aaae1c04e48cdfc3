/** Turns readings into the scheduler's cards: whose each process is, and which cards have gone. */

import type { GpuProcess, Reading } from "../../gpu/reading.ts";
import type { Card, CardProcess, Links, Machine } from "../../scheduler/model/machine.ts";
import type { Roster } from "../../scheduler/model/roster.ts";
import { formatMemory } from "../../scheduler/model/units.ts";
import type { State } from "../../scheduler/state/state.ts";
import { Refusal } from "../../scheduler/state/step.ts";
import { lastPart } from "../contract/paths.ts";
import { inspect } from "../os/processes.ts";
import { callRoll, type Identified, type Missing } from "./gpu-roster.ts";

/** Always on a desktop's card, and no reason to keep jobs off it. MPS's server outlives its clients. */
const BYSTANDERS =
  /^(Xorg|Xwayland|gnome-shell|gnome-remote-desktop-daemon|kwin(_wayland|_x11)?|plasmashell|mutter|cinnamon|xfwm4|picom|sway|Hyprland|niri|weston|cosmic-comp|nvidia-cuda-mps-server)$/;

export interface TrackerSettings {
  /** A card with more than this in use, and no process to show for it, is taken. */
  readonly busyMemoryMb: number;
  readonly jobOf: (pid: number) => number | undefined;
  readonly userOf: (pid: number) => string | undefined;
}

export class CardTracker {
  /** The newest, even where it could not be stored. */
  roster: Roster;
  /** As last read, under the roster's indices. */
  gpus: readonly Identified[] = [];
  #links?: { readonly uuids: readonly string[]; readonly scores: Links };
  /** `INDEX:PID` of each process that `gctl gpu-process ignore` named. */
  readonly #ignored = new Set<string>();
  /** `INDEX:PID` of each process in the last reading, with its job. */
  #owners = new Map<string, number | undefined>();

  constructor(readonly state: State, readonly settings: TrackerSettings) {
    this.roster = state.settings.gpuRoster ?? [];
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
      const exists = this.roster.some((gpu) => gpu.index === index);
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
    const cards = [...present.map((gpu) => this.#cardOf(gpu, owners)), ...missing.map(lostCard)];
    for (const key of this.#ignored) if (!owners.has(key)) this.#ignored.delete(key);
    this.#owners = owners;
    this.roster = roster;
    this.gpus = present;
    cards.sort((a, b) => a.index - b.index);
    return { cards, cardsKnown: true, links: this.#linksOf(reading.links) };
  }

  /** The driver's matrix is read once, and goes by its indices of that time. */
  #linksOf(scores: Links | undefined): Links | undefined {
    if (!scores) return undefined;
    if (this.#links?.scores !== scores) {
      const uuids: string[] = [];
      for (const { driverIndex, uuid } of this.gpus) uuids[driverIndex] = uuid;
      this.#links = { uuids, scores };
    }
    const { uuids } = this.#links;
    const links: number[][] = [];
    for (const from of this.gpus) {
      links[from.index] = [];
      for (const to of this.gpus) {
        links[from.index][to.index] = scores[uuids.indexOf(from.uuid)]?.[uuids.indexOf(to.uuid)] ??
          0;
      }
    }
    return links;
  }

  #cardOf(gpu: Identified, owners: Map<string, number | undefined>): Card {
    const { index, driverIndex, uuid, model, busId, fault } = gpu;
    const { machine, jobs } = this.state;
    const tenant = jobs.running().findLast((job) => job.status.gpuIds.includes(index))?.id;
    const processes = gpu.processes.filter(matters).map(({ pid, usedMb }): CardProcess => {
      const key = `${index}:${pid}`;
      // Inside a container the driver gives the host's pids. One that appears under a job is taken
      // for that job's.
      const visible = pid !== undefined && inspect(pid) !== undefined;
      const job = (visible ? this.settings.jobOf(pid) : undefined) ??
        (this.#owners.has(key) ? this.#owners.get(key) : visible ? undefined : tenant);
      owners.set(key, job);
      const owner = visible ? this.settings.userOf(pid) : undefined;
      return { pid, usedMb, owner, job, ignored: this.#ignored.has(key) };
    });
    // WSL2 and containers may list no process at all on a busy card.
    const listed = gpu.processes.reduce((mb, process) => mb + (process.usedMb ?? Infinity), 0);
    const unseenMb = (gpu.usedMb ?? 0) - listed;
    const { busyMemoryMb } = this.settings;
    if (busyMemoryMb > 0 && unseenMb > busyMemoryMb) {
      const soleUser = jobs.running().filter((job) =>
        job.status.gpuIds.includes(index)
      ).length === 1;
      if (soleUser || tenant === undefined) processes.push({ usedMb: unseenMb, job: tenant });
    }
    const memoryMb = gpu.unifiedMemory ? machine.memoryMb : gpu.totalMb;
    const unshareable = gpu.exclusiveProcess;
    return { index, driverIndex, uuid, model, busId, memoryMb, fault, processes, unshareable };
  }
}

function lostCard({ why, ...entry }: Missing): Card {
  return { ...entry, isMissing: true, fault: `lost: ${why}`, processes: [] };
}

function matters({ name }: GpuProcess): boolean {
  return !BYSTANDERS.test(lastPart(name.split(" ")[0]));
}

/** In Rust gflow's words, where it has any. */
export function describeOutsiders(outsiders: readonly CardProcess[]): string {
  const pids = outsiders.flatMap(({ pid }) => pid ?? []).sort((a, b) => a - b);
  if (pids.length > 0) return `unmanaged(pid=${pids.join(",")})`;
  const mb = outsiders.reduce((sum, { usedMb }) => sum + (usedMb ?? 0), 0);
  return `unmanaged(${mb > 0 ? `${formatMemory(mb)} in use by ` : ""}a process that is not shown)`;
}
