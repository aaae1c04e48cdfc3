/** What happens in the daemon, for whoever listens: event streams, notifications, metrics. */

import {
  type Ended,
  hasEnded,
  isLaunching,
  isUnstarted,
  type Job,
} from "../../scheduler/model/job.ts";
import type { LaunchFault } from "../../scheduler/model/launch-fault.ts";
import type { Reservation } from "../../scheduler/model/reservation.ts";
import { type CardUse, cardUses, isBroken, isUsable } from "../../scheduler/policy/cards.ts";
import type { Change } from "../../scheduler/state/step.ts";
import { tellAll } from "../os/health.ts";
import { log } from "../os/log.ts";
import type { Loop } from "./loop.ts";

export type DaemonEvent =
  | { readonly kind: "submitted" | "updated" | "awaits-input" | "login-refused"; readonly job: Job }
  | { readonly kind: "started" | "held" | "released"; readonly job: Job; readonly before: Job }
  | { readonly kind: "ended"; readonly job: Job<Ended>; readonly before: Job }
  | {
    readonly kind: "idle";
    readonly job: Job;
    readonly gpuIds: readonly number[];
    readonly idleSecs: number;
  }
  | { readonly kind: "card" | "card-override"; readonly index: number; readonly available: boolean }
  /** `fault` is unset when the GPU is back in service. */
  | {
    readonly kind: "gpu-health";
    readonly index: number;
    readonly uuid: string;
    readonly fault?: string;
  }
  | { readonly kind: "reserved" | "unreserved"; readonly reservation: Reservation }
  /** The first job to meet this fault. */
  | { readonly kind: "launch-failed"; readonly job: Job; readonly fault: LaunchFault }
  | { readonly kind: "online" };

/** Gets the events of one turn together. It runs in the loop, so it must only take note of them. */
export type EventListener = (events: readonly DaemonEvent[]) => void;

function asShown(job: Job): Job {
  return isLaunching(job) ? { ...job, status: { state: "Queued" } } : job;
}

function eventOf({ before, after }: Change): DaemonEvent | undefined {
  if (after[0] === "reservation" && after[2]) {
    return {
      kind: after[2].cancelledAt === undefined ? "reserved" : "unreserved",
      reservation: after[2],
    };
  }
  if (after[0] !== "job" || before[0] !== "job" || !after[2]) return undefined;
  const old = before[2] && asShown(before[2]);
  const job = asShown(after[2]);
  if (!old) return { kind: "submitted", job };
  // A job on a cluster starts when Slurm starts it.
  if (isUnstarted(job) && !hasEnded(job)) return undefined;
  if (isUnstarted(old) && !hasEnded(job)) {
    // Or it has come back, because its code cannot be sent.
    return {
      kind: job.status.state === "Hold" ? "held" : "started",
      job,
      before: { ...old, status: { state: "Queued" } },
    };
  }
  if (old.status.state === job.status.state) {
    return old.spec === job.spec ? undefined : { kind: "updated", job };
  }
  if (hasEnded(job)) return { kind: "ended", job, before: old };
  const kind = job.status.state === "Running"
    ? "started"
    : job.status.state === "Hold"
    ? "held"
    : "released";
  return { kind, job, before: old };
}

function gpusLeftBy({ before, after }: Change): readonly number[] {
  if (before[0] !== "job" || before[2]?.status.state !== "Running") return [];
  const job = after[0] === "job" ? after[2] : undefined;
  if (!job || !hasEnded(job) || job.status.startedAt === undefined) return [];
  return job.status.gpuIds ?? [];
}

export class Events {
  readonly #listeners = new Set<EventListener>();
  /** Whether each card was free after the last turn. */
  readonly #free = new Map<number, boolean>();
  /** The UUIDs of the GPUs that were broken after the last turn. */
  readonly #broken = new Set<string>();

  constructor(readonly loop: Loop) {
    loop.subscribe(({ changes }) => {
      const uses = cardUses(loop.state);
      const cards = [...this.#healthEvents(uses), ...this.#cardEvents(uses, changes)];
      if (this.#listeners.size > 0) {
        this.emit([...changes.flatMap((change) => eventOf(change) ?? []), ...cards]);
      }
    });
  }

  /** Returns the function that ends the subscription. */
  subscribe(listener: EventListener): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  emit(events: readonly DaemonEvent[]): void {
    if (events.length > 0) tellAll("Passing on an event", this.#listeners, events);
  }

  /** A reading that fails says nothing about a GPU, for better or for worse. */
  #healthEvents(uses: readonly CardUse[]): DaemonEvent[] {
    return uses.flatMap(({ card, card: { index, uuid, fault } }): DaemonEvent[] => {
      const wasBroken = this.#broken.has(uuid);
      if (wasBroken ? fault !== undefined : !isBroken(card)) return [];
      if (wasBroken) this.#broken.delete(uuid);
      else this.#broken.add(uuid);
      log.warn(wasBroken ? `GPU ${index} is back in service` : `GPU ${index} is ${fault}`);
      return [{ kind: "gpu-health", index, uuid, fault }];
    });
  }

  #cardEvents(uses: readonly CardUse[], changes: readonly Change[]): DaemonEvent[] {
    const left = new Set(changes.flatMap(gpusLeftBy));
    return uses.flatMap((use): DaemonEvent | DaemonEvent[] => {
      const { index } = use.card;
      // A launch may yet fail, and then the GPU was never taken.
      if (use.jobs.length > 0 && use.jobs.every(isLaunching)) return [];
      const [was, available] = [this.#free.get(index), isUsable(use) && use.jobs.length === 0];
      this.#free.set(index, available);
      // A job that began and ended within this turn.
      if (was && available && left.has(index)) {
        return [false, true].map((available) => ({ kind: "card", index, available }));
      }
      return was === undefined || was === available ? [] : { kind: "card", index, available };
    });
  }
}
