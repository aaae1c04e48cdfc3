/** Polls the GPUs, works out whose each process is, and tells the loop. */

import type { Gpu, GpuProcess, GpuSource, LostGpu, Reading } from "../gpu/reading.ts";
import { hasEnded } from "../scheduler/job.ts";
import type { Card, CardProcess } from "../scheduler/machine.ts";
import { Refusal } from "../scheduler/step.ts";
import { formatMemory } from "../scheduler/units.ts";
import { LONGEST_TIMER_MS } from "./clock.ts";
import { lastPart } from "./contract/paths.ts";
import { inspect } from "./execute/processes.ts";
import { log } from "./log.ts";
import type { Loop, Outcome } from "./loop.ts";

/** Always on a desktop's card, and no reason to keep jobs off it. MPS's server outlives its clients. */
const BYSTANDERS =
  /^(Xorg|Xwayland|gnome-shell|gnome-remote-desktop-daemon|kwin(_wayland|_x11)?|plasmashell|mutter|cinnamon|xfwm4|picom|sway|Hyprland|niri|weston|cosmic-comp|nvidia-cuda-mps-server)$/;

/** A reading that takes this long, and twice as long as the last, makes the cards unknown. */
const OVERDUE_MS = 3000;
/** The pauses between readings while the driver still shows a job that has ended. */
const SETTLE_MS = [0, 100, 200, 400, 800, 1600, 3200];

export interface MonitorSettings {
  readonly source: GpuSource;
  readonly pollMs: number;
  /** A card with more than this in use, and no process to show for it, is taken. */
  readonly busyMemoryMb: number;
  readonly jobOf: (pid: number) => number | undefined;
}

export class GpuMonitor {
  /** Why there is no reading. */
  problem?: string;
  #gpus: readonly Gpu[] = [];
  /** `INDEX:PID` of each process that `gctl gpu-process ignore` named. */
  readonly #ignored = new Set<string>();
  /** `INDEX:PID` of each process in the last reading, with its job. */
  #owners = new Map<string, number | undefined>();
  #timer?: ReturnType<typeof setTimeout>;
  #reading = false;
  #lastTookMs = 0;
  /** An index into SETTLE_MS. */
  #settling = SETTLE_MS.length;
  #closed = false;

  constructor(readonly loop: Loop, readonly settings: MonitorSettings) {}

  /** Resolves after the first reading, or once that is overdue. */
  start(): Promise<void> {
    this.loop.subscribe((outcome) => this.#onOutcome(outcome));
    return new Promise((resolve) => void this.#read(resolve));
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.settings.source.close();
  }

  ignored(): { gpu_index: number; pid: number }[] {
    return [...this.#ignored].map((key) => key.split(":").map(Number))
      .sort((a, b) => a[0] - b[0] || a[1] - b[1])
      .map(([gpu_index, pid]) => ({ gpu_index, pid }));
  }

  /** Lasts while the process does. Returns whether anything changed. */
  setIgnored(index: number, pid: number, ignored: boolean): boolean {
    const key = `${index}:${pid}`;
    if (ignored && !this.#owners.has(key)) {
      const exists = this.#gpus.some((gpu) => gpu.index === index);
      const why = exists ? `PID ${pid} is not on GPU ${index}` : `There is no GPU ${index}`;
      throw new Refusal("invalid", `${why}. ginfo shows what is.`);
    }
    if (this.#ignored.has(key) === ignored) return false;
    if (ignored) this.#ignored.add(key);
    else this.#ignored.delete(key);
    const cards = this.loop.state.machine.cards.map((card) => ({
      ...card,
      processes: card.processes.map((process) =>
        card.index === index && process.pid === pid ? { ...process, ignored } : process
      ),
    }));
    this.loop.observe({ cards });
    return true;
  }

  /**
   * A card on which the last reading showed anything is read again before it is handed on. A
   * reading under way may show the job that has just ended, so it does not count.
   */
  #onOutcome({ changes }: Outcome): void {
    const { cards } = this.loop.state.machine;
    const left = changes.some(({ after: [table, , job] }) =>
      table === "job" && job && hasEnded(job) &&
      cards.some((card) =>
        job.status.gpuIds?.includes(card.index) && (this.#reading || isOccupied(card))
      )
    );
    if (!left) return;
    this.#settling = 0;
    if (!this.#reading) this.#read();
  }

  async #read(onResult?: () => void): Promise<void> {
    clearTimeout(this.#timer);
    this.#reading = true;
    if (this.#settling === 0) this.#settling = 1;
    const started = performance.now();
    const overdue = setTimeout(() => {
      this.#publish({ kind: "failed", problem: "nvidia-smi has not answered yet" });
      onResult?.();
    }, Math.max(OVERDUE_MS, 2 * this.#lastTookMs));
    const reading = await this.settings.source.read();
    clearTimeout(overdue);
    this.#reading = false;
    if (this.#closed) return;
    if (reading.kind === "gpus") this.#lastTookMs = performance.now() - started;
    this.#publish(reading);
    onResult?.();

    const running = new Set(this.loop.state.jobs.running().flatMap((job) => job.status.gpuIds));
    const stale = this.loop.state.machine.cards.some((c) => isOccupied(c) && !running.has(c.index));
    if (!stale && this.#settling > 0) this.#settling = SETTLE_MS.length;
    const pause = Math.min(SETTLE_MS[this.#settling] ?? Infinity, this.settings.pollMs);
    if (this.#settling > 0) this.#settling++;
    if (pause === Infinity) return;
    this.#timer = setTimeout(() => this.#read(), Math.min(pause, LONGEST_TIMER_MS));
  }

  #publish(reading: Reading): void {
    const before = this.loop.state.machine.cards;
    const problem = reading.kind === "gpus" ? undefined : reading.problem;
    if (problem !== this.problem) log.info(problem ? `No GPU reading: ${problem}` : "GPUs found");
    this.problem = problem;
    if (reading.kind !== "gpus") {
      const cards = before.map((card) => ({ ...card, fault: `nvml_query_failed: ${problem}` }));
      return this.loop.observe({ cards, cardsKnown: before.length > 0 || reading.kind === "none" });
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
    this.loop.observe({ cards: cards.sort((a, b) => a.index - b.index), cardsKnown: true });
  }

  #cardOf(gpu: Gpu, owners: Map<string, number | undefined>): Card {
    const { index, uuid, model, fault } = gpu;
    const { machine, jobs } = this.loop.state;
    const tenant = jobs.running().findLast((job) => job.status.gpuIds.includes(index))?.id;
    const processes = gpu.processes.filter(matters).map(({ pid, usedMb }): CardProcess => {
      const key = `${index}:${pid}`;
      // Inside a container the driver gives the host's pids. One that appears under a job is taken
      // for that job's.
      const visible = pid !== undefined && inspect(pid) !== undefined;
      const job = (visible ? this.settings.jobOf(pid) : undefined) ??
        (this.#owners.has(key) ? this.#owners.get(key) : visible ? undefined : tenant);
      owners.set(key, job);
      return { pid, usedMb, job, ignored: this.#ignored.has(key) };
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

function isOccupied(card: Card): boolean {
  return card.processes.some((process) => !process.ignored);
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
