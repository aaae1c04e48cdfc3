/** Decides when the GPUs are read, and tells the loop what each reading shows. */

import type { GpuSource, Reading } from "../../gpu/reading.ts";
import { enrol, forgetGpu } from "../../scheduler/events/roster.ts";
import { hasEnded } from "../../scheduler/model/job.ts";
import type { Card } from "../../scheduler/model/machine.ts";
import { causeOf } from "../contract/errors.ts";
import type { Loop, Outcome } from "../engine/loop.ts";
import type { Accounts } from "../os/accounts.ts";
import { LONGEST_TIMER_MS } from "../os/clock.ts";
import { guarded } from "../os/health.ts";
import { log } from "../os/log.ts";
import { ownerOf } from "../os/processes.ts";
import { CardTracker, type TrackerSettings, type Unit } from "./gpu-cards.ts";
import { callRoll } from "./gpu-roster.ts";

/** A reading that takes this long, and twice as long as the last, makes the cards unknown. */
const OVERDUE_MS = 3000;
const RETRY_MS = 1000;
/** The pauses between readings while the driver still shows a job that has ended. */
const SETTLE_MS = [0, 100, 200, 400, 800, 1600, 3200];

export interface MonitorSettings extends Omit<TrackerSettings, "userOf"> {
  readonly accounts: Accounts;
  readonly source: GpuSource;
  readonly pollMs: number;
  /** Simulated GPUs are not put on the stored roster. */
  readonly isSimulated: boolean;
  readonly onReading: (gpus: readonly Unit[]) => void;
}

export class GpuMonitor {
  /** Why there is no reading. */
  problem?: string;
  /** As last read. */
  gpus: readonly Unit[] = [];
  readonly cards: CardTracker;
  #timer?: ReturnType<typeof setTimeout>;
  #reading = false;
  #lastTookMs = 0;
  /** An index into SETTLE_MS. */
  #settling = SETTLE_MS.length;
  #closed = false;
  readonly #userNames = new Map<number, string>();

  constructor(readonly loop: Loop, readonly settings: MonitorSettings) {
    this.cards = new CardTracker(loop.state, { ...settings, userOf: (pid) => this.#userOf(pid) });
    if (settings.isSimulated) this.cards.roster = [];
  }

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

  /** For a missing GPU that will not come back. */
  async forget(index: number): Promise<void> {
    await this.loop.send((step) => forgetGpu(step, index));
    this.cards.roster = this.cards.roster.filter((entry) => entry.index !== index);
    if (!this.#reading) await this.#read();
  }

  /** Returns whether anything changed. */
  setIgnored(index: number, pid: number, ignored: boolean): boolean {
    const cards = this.cards.setIgnored(index, pid, ignored);
    if (cards) this.loop.observe({ cards });
    return cards !== undefined;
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
    const reading = await this.#followMoves(await this.settings.source.read());
    // A process whose user cannot be named now is named by a later reading.
    await this.#learnUserNames(reading).catch((error) => log.debug(causeOf(error)));
    clearTimeout(overdue);
    this.#reading = false;
    if (this.#closed) return;
    if (reading.kind === "gpus") this.#lastTookMs = performance.now() - started;
    const isPublished = guarded("Taking in a GPU reading", () => this.#publish(reading) ?? true);
    if (!isPublished) {
      this.#publish({ kind: "failed", problem: "the GPUs' processes cannot be examined" });
    }
    onResult?.();

    const running = new Set(this.loop.state.jobs.running().flatMap((job) => job.status.gpuIds));
    const stale = this.loop.state.machine.cards.some((c) => isOccupied(c) && !running.has(c.index));
    if (!stale && this.#settling > 0) this.#settling = SETTLE_MS.length;
    const usual = isPublished ? this.settings.pollMs : RETRY_MS;
    const pause = Math.min(SETTLE_MS[this.#settling] ?? Infinity, usual);
    if (this.#settling > 0) this.#settling++;
    if (pause === Infinity) return;
    this.#timer = setTimeout(() => this.#read(), Math.min(pause, LONGEST_TIMER_MS));
  }

  /** Stored indices change before any job can start under the new ones. */
  async #followMoves(reading: Reading): Promise<Reading> {
    if (reading.kind !== "gpus") return reading;
    const { roster, moves } = callRoll(this.cards.roster, reading.gpus, reading.lost);
    if (moves.size === 0) return reading;
    const problem = "the GPUs have new indices, which gflow has not stored yet";
    this.#publish({ kind: "failed", problem });
    try {
      await this.loop.send((step) => enrol(step, roster, moves));
    } catch (error) {
      return { kind: "failed", problem: `${problem}: ${causeOf(error)}` };
    }
    this.cards.roster = roster;
    const changes = [...moves].map(([from, to]) => `${from} is now ${to}`).join(", ");
    log.warn(
      `The driver has numbered the GPUs anew: ${changes}. Jobs, reservations and gctl set-gpus ` +
        "follow their GPUs. Check daemon.gpus, if that is set.",
    );
    return reading;
  }

  /** If this fails, the next reading tries again. */
  #storeRoster(): void {
    const { roster } = this.cards;
    const stored = this.loop.state.settings.gpuRoster ?? [];
    if (this.settings.isSimulated || JSON.stringify(roster) === JSON.stringify(stored)) return;
    this.loop.send((step) => enrol(step, roster, new Map())).catch((error) =>
      log.debug(causeOf(error))
    );
  }

  async #learnUserNames(reading: Reading): Promise<void> {
    for (
      const { pid } of reading.kind === "gpus" ? reading.gpus.flatMap((gpu) => gpu.processes) : []
    ) {
      const uid = pid === undefined ? undefined : ownerOf(pid);
      if (uid === undefined || this.#userNames.has(uid)) continue;
      this.#userNames.set(uid, (await this.settings.accounts.find(uid))?.name ?? `uid ${uid}`);
    }
  }

  #userOf(pid: number): string | undefined {
    return this.#userNames.get(ownerOf(pid) ?? -1);
  }

  #publish(reading: Reading): void {
    const problem = reading.kind === "gpus" ? undefined : reading.problem;
    if (problem !== this.problem) log.info(problem ? `No GPU reading: ${problem}` : "GPUs found");
    this.problem = problem;
    this.loop.observe(this.cards.update(reading));
    this.gpus = this.cards.gpus;
    this.#storeRoster();
    this.settings.onReading(this.gpus);
  }
}

function isOccupied(card: Card): boolean {
  return card.processes.some((process) => !process.ignored);
}
