/** Turns readings into the scheduler's cards: whose each process is, and which cards have gone. */

import type { Gpu, GpuProcess, LostGpu, Reading } from "../../gpu/reading.ts";
import type { Card, CardProcess, Machine } from "../../scheduler/model/machine.ts";
import type { State } from "../../scheduler/state/state.ts";
import { Refusal } from "../../scheduler/state/step.ts";
import { formatMemory } from "../../scheduler/model/units.ts";
import { lastPart } from "../contract/paths.ts";
import { inspect } from "../os/processes.ts";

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
  #gpus: readonly Gpu[] = [];
  /** `INDEX:PID` of each process that `gctl gpu-process ignore` named. */
  readonly #ignored = new Set<string>();
  /** `INDEX:PID` of each process in the last reading, with its job. */
  #owners = new Map<string, number | undefined>();

  constructor(readonly state: State, readonly settings: TrackerSettings) {}

  ignored(): { gpu_index: number; pid: number }[] {
    return [...this.#ignored].map((key) => key.split(":").map(Number))
      .sort((a, b) => a[0] - b[0] || a[1] - b[1])
      .map(([gpu_index, pid]) => ({ gpu_index, pid }));
  }

  /** Lasts while the process does. Returns the cards, if that changes them. */
  setIgnored(index: number, pid: number, ignored: boolean): Card[] | undefined {
    const key = `${index}:${pid}`;
    if (ignored && !this.#owners.has(key)) {
      const exists = this.#gpus.some((gpu) => gpu.index === index);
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
      const fault = `nvml_query_failed: ${reading.problem}`;
      const cards = before.map((card) => ({ ...card, fault }));
      return { cards, cardsKnown: before.length > 0 || reading.kind === "none" };
    }

    const owners = new Map<string, number | undefined>();
    const cards = reading.gpus.map((gpu) => this.#cardOf(gpu, owners));
    for (const key of this.#ignored) if (!owners.has(key)) this.#ignored.delete(key);
    this.#owners = owners;
    cards.push(...missingCards(before, this.#gpus, reading.gpus, reading.lost));
    this.#gpus = [
      ...reading.gpus,
      ...this.#gpus.filter((old) => !reading.gpus.some((gpu) => gpu.index === old.index)),
    ];
    return {
      cards: cards.sort((a, b) => a.index - b.index),
      cardsKnown: true,
      links: reading.links,
    };
  }

  #cardOf(gpu: Gpu, owners: Map<string, number | undefined>): Card {
    const { index, uuid, model, fault } = gpu;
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
    return { index, uuid, model, memoryMb, fault, processes, unshareable: gpu.exclusiveProcess };
  }
}

function matters({ name }: GpuProcess): boolean {
  return !BYSTANDERS.test(lastPart(name.split(" ")[0]));
}

/** The cards that have no row: those the driver calls lost, and those that it no longer mentions. */
function missingCards(
  before: readonly Card[],
  seen: readonly Gpu[],
  present: readonly Gpu[],
  lost: readonly LostGpu[],
): Card[] {
  const missing = new Map<number, Card>();
  const isFree = (index: number): boolean =>
    !missing.has(index) && !present.some((gpu) => gpu.index === index);
  for (const { busId, message, ...said } of lost) {
    let index = said.index ?? seen.find((gpu) => gpu.busId === busId)?.index;
    // The others keep their indices, so an unnamed one is in the first gap.
    if (index === undefined) { for (index = 0; !isFree(index);) index++; }
    const card = before.find((card) => card.index === index) ??
      { index, uuid: `GPU-lost-${busId}`, model: "Unknown GPU" };
    if (isFree(index)) missing.set(index, { ...card, fault: `lost: ${message}`, processes: [] });
  }
  for (const card of before.filter(({ index }) => isFree(index))) {
    missing.set(card.index, {
      ...card,
      fault: "lost: nvidia-smi no longer lists it",
      processes: [],
    });
  }
  return [...missing.values()];
}

/** In Rust gflow's words, where it has any. */
export function describeOutsiders(outsiders: readonly CardProcess[]): string {
  const pids = outsiders.flatMap(({ pid }) => pid ?? []).sort((a, b) => a - b);
  if (pids.length > 0) return `unmanaged(pid=${pids.join(",")})`;
  const mb = outsiders.reduce((sum, { usedMb }) => sum + (usedMb ?? 0), 0);
  return `unmanaged(${mb > 0 ? `${formatMemory(mb)} in use by ` : ""}a process that is not shown)`;
}
