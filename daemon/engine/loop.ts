/**
 * The daemon's one loop: events go through the core, their changes are written durably, and only
 * then are they answered and their effects carried out. A turn is synchronous from start to end, so
 * nothing ever reads a state that is not on disk. Events that arrive during a turn share the next
 * turn's one sync.
 */

import type { Machine } from "../../scheduler/model/machine.ts";
import { nextPassIn, schedule } from "../../scheduler/schedule.ts";
import type { State } from "../../scheduler/state/state.ts";
import { type Change, type Effect, type Event, Step } from "../../scheduler/state/step.ts";
import { causeOf, isOutOfSpace } from "../contract/errors.ts";
import { DataFolder } from "../contract/paths.ts";
import { LONGEST_TIMER_MS, now, sleep } from "../os/clock.ts";
import { freeBytes } from "../os/disk.ts";
import { guarded, noteFailure, noteSuccess, tellAll } from "../os/health.ts";
import { checkFolder } from "../store/claim-folder.ts";
import { describeLog, type LargeLog, largeLogIn } from "../store/large-log.ts";
import { StorageError, type Store } from "../store/store.ts";

/** With less than this free, a job could not even write its spool files. */
const LEAST_FREE_BYTES = 64 * 1024;
const RETRY_MS = 1000;

const PASS = "A scheduling pass";
const TIMER = "Planning the next scheduling pass";
const WRITE = "Writing the state";
const TIDYING = "Compacting the state";
const READING = "Reading the history";
const LISTENER = "Acting on a change";

interface Pending {
  readonly event: Event<unknown>;
  readonly resolve: (reply: unknown) => void;
  readonly reject: (error: unknown) => void;
}

export interface Outcome {
  readonly changes: readonly Change[];
  readonly effects: readonly Effect[];
  readonly tookMs: number;
}

export class Loop {
  readonly #listeners = new Set<(outcome: Outcome) => void>();
  #pending: Pending[] = [];
  #turnDue = false;
  #timer?: ReturnType<typeof setTimeout>;
  #closed = false;
  #reading?: Promise<void>;
  #largeLog: { readonly at: number; readonly log?: LargeLog } = { at: -Infinity };

  constructor(readonly state: State, readonly store: Store, readonly folder: string) {}

  /** Resolves once the event's changes are durable. If it rejects, nothing has changed. */
  send<Reply>(event: Event<Reply>): Promise<Reply> {
    return new Promise((resolve, reject) => {
      this.#pending.push({ event, resolve: resolve as Pending["resolve"], reject });
      this.#wake();
    });
  }

  observe(machine: Partial<Machine>): void {
    this.state.machine = { ...this.state.machine, ...machine };
    this.#wake();
  }

  /** The listener is called after each turn. Returns the function that ends the subscription. */
  subscribe(listener: (outcome: Outcome) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Why new work cannot be taken on now. What is left is kept for the jobs that exist. */
  storageProblem(): StorageError | undefined {
    const { trouble } = this.store;
    if (trouble?.status === "read_only") {
      return new StorageError("read-only", `gflowd is read-only: ${trouble.detail}`);
    }
    try {
      checkFolder();
    } catch (error) {
      return this.asStorageError(error);
    }
    if (freeBytes(this.folder) < LEAST_FREE_BYTES) return this.#diskFull();
  }

  asStorageError(error: unknown): StorageError {
    if (error instanceof StorageError) return error;
    if (isOutOfSpace(error)) return this.#diskFull();
    return new StorageError("failed", `Cannot write to ${this.folder}: ${causeOf(error)}`);
  }

  /** Reads the history a page at a time between other work, so that no request has to. */
  readAhead(): void {
    this.#reading = this.#readHistory().finally(() => this.#reading = undefined);
  }

  /** Await it before going through all jobs, which would read the rest at once and block the loop. */
  async historyRead(): Promise<void> {
    await this.#reading;
  }

  async #readHistory(): Promise<void> {
    // Not `setImmediate`: in a chain of those, Deno seldom looks at its sockets.
    while (!this.#closed && guarded(READING, () => this.state.jobs.readAhead())) await sleep(1);
  }

  /** Events that are still to come are never answered: their senders ask the next daemon. */
  async close({ isRestart = false } = {}): Promise<void> {
    this.#turn();
    this.#closed = true;
    clearTimeout(this.#timer);
    checkFolder();
    await this.store.close(isRestart ? undefined : () => this.state.entries());
  }

  #diskFull(): StorageError {
    // Asked in every turn while the disk is full, and it takes a look at many files.
    if (performance.now() - this.#largeLog.at >= RETRY_MS) {
      const find = (): LargeLog | undefined => largeLogIn(new DataFolder(this.folder), this.state);
      this.#largeLog = { at: performance.now(), log: guarded("Measuring the logs", find) };
    }
    const { log } = this.#largeLog;
    const blame = log ? `, where ${describeLog(log)}` : "";
    return new StorageError("full", `No space left on the disk that holds ${this.folder}${blame}`);
  }

  #wake(): void {
    if (this.#turnDue) return;
    this.#turnDue = true;
    setImmediate(() => this.#turn());
  }

  #turn(): void {
    this.#turnDue = false;
    if (this.#closed) return;
    const began = performance.now();
    const batch = this.#pending;
    this.#pending = [];
    const storageProblem = this.storageProblem()?.message;
    this.state.machine = { ...this.state.machine, storageProblem };

    const step = new Step(this.state, now(), Math.random);
    const answers = batch.map(({ event, resolve, reject }) => {
      try {
        const reply = step.run(event);
        return () => resolve(reply);
      } catch (error) {
        return () => reject(error);
      }
    });
    const hasPassed = guarded(PASS, () => step.run(schedule) ?? true);
    const failure = this.#commit(step, began);
    if (failure) { for (const { reject } of batch) reject(failure); }
    else for (const answer of answers) answer();

    const isSound = hasPassed && !failure;
    const dueIn = isSound ? guarded(TIMER, () => nextPassIn(this.state, now())) : undefined;
    const delay = Math.min(dueIn ?? RETRY_MS, storageProblem ? RETRY_MS : Infinity);
    clearTimeout(this.#timer);
    if (delay === Infinity) return;
    this.#timer = setTimeout(() => this.#turn(), Math.min(delay, LONGEST_TIMER_MS));
  }

  #commit(step: Step, began: number): StorageError | undefined {
    try {
      this.#append(step);
    } catch (error) {
      step.undo();
      const failure = this.asStorageError(error);
      if (failure.kind === "failed") noteFailure(WRITE, error);
      // So that the jobs which were about to start say why they wait.
      this.state.machine = { ...this.state.machine, storageProblem: failure.message };
      guarded(PASS, () => step.rehearse(schedule));
      return failure;
    }
    const { changes, effects } = step;
    tellAll(LISTENER, this.#listeners, { changes, effects, tookMs: performance.now() - began });
    // A compaction goes through all jobs.
    if (changes.length === 0 || this.#reading) return;
    guarded(TIDYING, () => this.store.tidy(() => this.state.entries()));
  }

  #append({ changes }: Step): void {
    if (changes.length === 0) return;
    checkFolder();
    this.store.append(changes.map(({ after }) => after));
    noteSuccess(WRITE);
  }
}
