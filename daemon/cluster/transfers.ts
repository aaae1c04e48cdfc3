/**
 * Copying that goes on beside the rounds, which never wait for it. Nothing of it is stored: a round
 * asks for whatever is still missing, and rsync goes on from what has arrived.
 */

import { messageOf } from "../contract/errors.ts";

/** Each is a connection, and sshd takes ten at once over one ControlMaster. */
const AT_ONCE = { sending: 1, fetching: 3, log: 2 } as const;
const LONGEST_PAUSE_MS = 5 * 60_000;

type Kind = keyof typeof AT_ONCE;

interface Transfer {
  readonly kind: Kind;
  readonly ids: readonly number[];
  readonly work: (signal: AbortSignal) => Promise<void>;
  readonly controller: AbortController;
}

interface Failure {
  readonly message: string;
  readonly pauseMs: number;
  readonly at: number;
}

export class Transfers {
  #waiting: Transfer[] = [];
  readonly #running = new Set<Transfer>();
  readonly #byJob = new Map<number, Transfer>();
  readonly #failures = new Map<number, Failure>();

  /** `wake` is called when there is news for a round. */
  constructor(readonly wake: () => void) {}

  isBusy(id: number): boolean {
    return this.#byJob.has(id);
  }

  /** Why its latest transfer failed, unless another is under way. */
  troubleOf(id: number): string | undefined {
    return this.isBusy(id) ? undefined : this.#failures.get(id)?.message;
  }

  mayStart(id: number): boolean {
    const failure = this.#failures.get(id);
    return !this.isBusy(id) && (!failure || performance.now() >= failure.at + failure.pauseMs);
  }

  isIdle(kind: Kind): boolean {
    return ![...this.#running, ...this.#waiting].some((transfer) => transfer.kind === kind);
  }

  /** For jobs that `mayStart`. */
  start(kind: Kind, ids: readonly number[], work: Transfer["work"]): void {
    const transfer = { kind, ids, work, controller: new AbortController() };
    for (const id of ids) this.#byJob.set(id, transfer);
    this.#waiting.push(transfer);
    this.#startNext(kind);
  }

  /** A transfer ends when none of its jobs needs it any more. */
  forget(id: number): void {
    const transfer = this.#byJob.get(id);
    this.#byJob.delete(id);
    this.#failures.delete(id);
    if (transfer?.ids.every((each) => !this.isBusy(each))) transfer.controller.abort();
  }

  #startNext(kind: Kind): void {
    const next = this.#waiting.find((transfer) => transfer.kind === kind);
    const running = [...this.#running].filter((transfer) => transfer.kind === kind);
    if (!next || running.length >= AT_ONCE[kind]) return;
    this.#waiting = this.#waiting.filter((transfer) => transfer !== next);
    this.#running.add(next);
    this.#carryOut(next);
  }

  async #carryOut(transfer: Transfer): Promise<void> {
    const { kind, work, controller: { signal } } = transfer;
    let message: string | undefined;
    try {
      if (!signal.aborted) await work(signal);
    } catch (error) {
      message = messageOf(error);
    }
    this.#running.delete(transfer);
    for (const id of this.#release(transfer)) this.#noteOutcome(id, message);
    // The connection may be down. The others are asked for again once a round has got through.
    if (message !== undefined && !signal.aborted) {
      for (const other of this.#waiting) if (other.kind === kind) this.#release(other);
      this.#waiting = this.#waiting.filter((other) => other.kind !== kind);
    }
    // Otherwise a sweep's transfers would each cost Slurm a squeue.
    if (!this.#waiting.some((other) => other.kind === kind)) this.wake();
    this.#startNext(kind);
  }

  /** Returns the jobs that still waited for it. */
  #release(transfer: Transfer): number[] {
    const ids = transfer.ids.filter((id) => this.#byJob.get(id) === transfer);
    for (const id of ids) this.#byJob.delete(id);
    return ids;
  }

  #noteOutcome(id: number, message: string | undefined): void {
    if (message === undefined) return void this.#failures.delete(id);
    const pauseMs = Math.min(2 * (this.#failures.get(id)?.pauseMs ?? 500), LONGEST_PAUSE_MS);
    this.#failures.set(id, { message, pauseMs, at: performance.now() });
  }
}
