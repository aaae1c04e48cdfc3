/** The pass that follows every event: stop what has run out of time, start what fits. */

import { type CardUse, cardUses, openTo, place } from "./cards.ts";
import { type Job, type Now, type Running, timeLeft } from "./job.ts";
import { compareTurns, type Lane } from "./lanes.ts";
import { stop } from "./lifecycle.ts";
import { outsideReservations, reservationsDuring } from "./reservations.ts";
import { SortedSet } from "./sorted-set.ts";
import type { State } from "./state.ts";
import type { Step } from "./step.ts";
import type { Wait } from "./wait.ts";

/** What the running jobs take, kept current through a pass. */
class Load {
  readonly cards: CardUse[];
  readonly groups = new Map<string | undefined, number>();
  cpuJobs = 0;
  memoryMb = 0;

  constructor(state: State) {
    this.cards = cardUses(state);
    for (const job of state.jobs.running()) this.#count(job);
  }

  add(job: Job<Running>, cards: readonly CardUse[]): void {
    for (const use of cards) use.jobs.push(job);
    this.#count(job);
  }

  #count({ spec }: Job): void {
    if (spec.gpus === 0) this.cpuJobs++;
    this.memoryMb += spec.memoryMb ?? 0;
    if (spec.group) this.groups.set(spec.group, (this.groups.get(spec.group) ?? 0) + 1);
  }
}

interface Turn {
  readonly lane: Lane;
  readonly job: Job;
}

export function schedule(step: Step): void {
  const { state, now } = step;
  for (const job of state.jobs.running()) {
    if (timeLeft(job, now) <= 0) stop(step, job.id, { kind: "time-limit" });
  }

  const load = new Load(state);
  const turns = new SortedSet<Turn>((a, b) =>
    b.job.spec.priority - a.job.spec.priority || compareTurns(a.job, b.job)
  );
  const offer = (lane: Lane): void => {
    const job = lane.jobs.first();
    if (job) turns.add({ lane, job });
  };
  state.jobs.lanes.all().forEach(offer);

  for (let turn; (turn = turns.first());) {
    turns.delete(turn);
    const verdict = limitOn(state, load, turn.job) ?? findCards(step, load, turn.job);
    if ("kind" in verdict) {
      turn.lane.blockedBy = verdict;
    } else {
      load.add(start(step, turn.job, verdict), verdict);
      offer(turn.lane);
    }
  }
}

function limitOn(state: State, load: Load, { spec }: Job): Wait | undefined {
  const { machine, policy, settings } = state;
  if (settings.paused) return { kind: "paused" };
  if (machine.storageProblem) return { kind: "storage", problem: machine.storageProblem };
  const limit = spec.maxConcurrent ?? Infinity;
  if ((load.groups.get(spec.group) ?? 0) >= limit) return { kind: "group", limit };
  if (spec.gpus === 0 && load.cpuJobs >= policy.maxCpuJobs) {
    return { kind: "cpu-slots", limit: policy.maxCpuJobs };
  }
  const freeMb = Math.max(0, machine.memoryMb - load.memoryMb);
  if ((spec.memoryMb ?? 0) > freeMb) return { kind: "memory", freeMb };
}

function findCards({ state, now, random }: Step, load: Load, job: Job): CardUse[] | Wait {
  const { gpus } = job.spec;
  if (gpus === 0) return [];
  const free = openTo(load.cards, job.spec);
  if (free.length < gpus) return { kind: "gpus", free: free.length };
  const { open, most, by } = outsideReservations(state, now, job, load.cards, free);
  if (most < gpus) return { kind: "reservation", id: by!.id };
  return place(open, gpus, state.policy.strategy, random);
}

function start(step: Step, job: Job, cards: readonly CardUse[]): Job<Running> {
  const started = step.transition<Running>(job, {
    state: "Running",
    startedAt: step.now.wall,
    startedTick: step.now.tick,
    boot: step.now.boot,
    gpuIds: cards.map(({ card }) => card.index),
  });
  step.effects.push({ kind: "launch", job: started });
  return started;
}

/** A deadline on the wall clock is looked at this often, in case the clock is set. */
const WALL_CLOCK_CHECK_MS = 30_000;

/** Milliseconds until time alone changes what a pass would do; infinite if it never will. */
export function nextPassIn(state: State, now: Now): number {
  let soonest = Infinity;
  for (const job of state.jobs.running()) {
    if (!job.status.stopping) soonest = Math.min(soonest, timeLeft(job, now));
  }
  const edges = reservationsDuring(state, now.wall, Infinity)
    .map(({ startAt, endAt }) => startAt > now.wall ? startAt : endAt);
  for (const at of [state.jobs.nextBeginAt(), ...edges]) {
    if (at !== undefined) soonest = Math.min(soonest, at - now.wall, WALL_CLOCK_CHECK_MS);
  }
  return Math.max(0, soonest);
}
