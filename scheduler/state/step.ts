/**
 * One turn of the scheduler. Events are functions of a step: they read the state and the time
 * from it, and leave in it the changes to record and the effects to carry out once those are
 * durable. If they cannot be recorded, the step is undone.
 */

import { canTransition, type Job, type Now, type Running, type Status } from "../model/job.ts";
import type { Entry, Settings, State } from "./state.ts";

export type Event<Reply = void> = (step: Step) => Reply;

export interface Change {
  readonly before: Entry;
  readonly after: Entry;
}

export interface Effect {
  readonly kind: "launch" | "stop" | "revise";
  readonly job: Job<Running>;
}

/** An event that cannot be carried out. The message is for the user. */
export class Refusal extends Error {
  constructor(readonly kind: "invalid" | "unknown" | "conflict", message: string) {
    super(message);
  }
}

export class Step {
  readonly changes: Change[] = [];
  readonly effects: Effect[] = [];

  /** `random` returns a number in [0, 1). */
  constructor(readonly state: State, readonly now: Now, readonly random: () => number) {
    state.jobs.advanceTo(now.wall);
  }

  /** Runs an event whole or, if it throws, not at all. */
  run<Reply>(event: Event<Reply>): Reply {
    const [changes, effects] = [this.changes.length, this.effects.length];
    try {
      return event(this);
    } catch (error) {
      this.#undoTo(changes, effects);
      throw error;
    }
  }

  /** Runs an event for its reply or its refusal, and leaves nothing of it behind. */
  rehearse<Reply>(event: Event<Reply>): Reply {
    const [changes, effects] = [this.changes.length, this.effects.length];
    try {
      return event(this);
    } finally {
      this.#undoTo(changes, effects);
    }
  }

  undo(): void {
    this.#undoTo(0, 0);
  }

  job(id: number): Job {
    const job = this.state.jobs.get(id);
    if (!job) throw new Refusal("unknown", `Job ${id} not found`);
    return job;
  }

  record(after: Entry): void {
    this.changes.push({ before: this.state.apply(after), after });
  }

  put<J extends Job>(job: J): J {
    this.record(["job", job.id, job]);
    return job;
  }

  transition<S extends Status>(job: Job, status: S): Job<S> {
    if (!canTransition(job.status.state, status.state)) {
      throw new Error(`job ${job.id} cannot go from ${job.status.state} to ${status.state}`);
    }
    return this.put({ ...job, status });
  }

  configure(settings: Partial<Settings>): void {
    this.record(["settings", 0, { ...this.state.settings, ...settings }]);
  }

  #undoTo(changes: number, effects: number): void {
    while (this.changes.length > changes) this.state.apply(this.changes.pop()!.before);
    this.effects.length = effects;
  }
}
