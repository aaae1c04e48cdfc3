/**
 * Holding cards for a large job that smaller ones keep passing.
 *
 * A hold costs everyone else time: cards stand idle, and the job then runs out of turn. Holding for
 * every job that has waited long makes the mean wait several times longer. So holds are paid for
 * from a budget, which earns a fixed share of all waiting and is charged with the waiting that
 * holds cause. A hold begins when the budget covers its likely cost, and then lasts until the job
 * starts.
 */

import { type Job, type Now, type Running, timeLeft } from "../model/job.ts";
import type { CardHold } from "../state/holds.ts";
import type { Lane } from "../state/lanes.ts";
import type { State } from "../state/state.ts";
import type { CardUse } from "./cards.ts";
import { without } from "./preemption.ts";

// docs/scheduling.md has the replay by which these were chosen.
/** Of all waiting, the share that the budget earns. */
const EARNED_SHARE = 0.3;
/** Where a lane's oldest job is too dear, one of the next few may not be. */
const CANDIDATES_PER_LANE = 4;
/** How much of the usual run time the latest job makes up. */
const RUNTIME_WEIGHT = 0.1;

/** The cards that a job could have if their jobs left; none if it needs more than cards. */
export type CardsFor = (job: Job) => readonly CardUse[];

/** A hold binds jobs of the same priority and lower, unless their limit ends before it matters. */
export function isBoundBy(hold: CardHold, job: Job): boolean {
  return job.id !== hold.job.id && !job.spec.preemptible &&
    job.spec.priority <= hold.job.spec.priority &&
    (job.spec.timeLimitMs ?? Infinity) > hold.backfillMs;
}

function waitingSince({ submittedAt = 0, spec }: Job): number {
  return Math.max(submittedAt, spec.beginAt ?? 0);
}

/** Without a limit, a job is likely to run as long again as it has. */
function likelyLeft(job: Job<Running>, now: Now): number {
  return job.spec.timeLimitMs === undefined
    ? now.tick - job.status.startedTick
    : timeLeft(job, now);
}

/** The cards that the job is best off waiting for, and the card time that will likely go idle. */
function plan(
  job: Job,
  uses: readonly CardUse[],
  now: Now,
): (CardHold & { idleMs: number }) | undefined {
  const cards = without(
    uses,
    (other) => other.spec.preemptible === true && other.spec.priority <= job.spec.priority,
  ).map((use) => ({
    index: use.card.index,
    sure: Math.max(0, ...use.jobs.map((other) => timeLeft(other, now))),
    likely: Math.max(0, ...use.jobs.map((other) => likelyLeft(other, now))),
  })).sort((a, b) => a.sure - b.sure || a.likely - b.likely);
  const needed = job.spec.gpus;
  if (cards.length < needed) return undefined;

  const { sure } = cards[needed - 1];
  // Of the cards that are free in time, it takes the last to come free, and leaves others the rest.
  const chosen = sure < Infinity
    ? cards.filter((card) => card.sure <= sure).slice(-needed)
    : cards.slice(0, needed);
  const last = Math.max(...chosen.map(({ likely }) => likely));
  return {
    job,
    cards: new Set(chosen.map(({ index }) => index)),
    backfillMs: sure < Infinity ? sure : 0,
    idleMs: chosen.reduce((sum, { likely }) => sum + last - likely, 0),
  };
}

/** At the start of a pass: settles the budget, and brings the hold up to date or ends it. */
export function renewHold({ holds, jobs }: State, now: Now, cardsFor: CardsFor): void {
  const { tick, waiting, idleCards, machineShare } = holds.last;
  holds.idleMs += idleCards * (now.tick - tick);
  holds.budget += waiting * (EARNED_SHARE - machineShare) * (now.tick - tick);
  holds.last = { tick: now.tick, waiting: 0, idleCards: 0, machineShare: 0 };

  const job = holds.current && jobs.get(holds.current.job.id);
  const stillWaits = job && jobs.lanes.of(job)?.jobs.has(job);
  holds.current = stillWaits ? plan(job, cardsFor(job), now) : undefined;
}

/** The job that the cards were held for has started. */
export function fulfilHold({ holds }: State): void {
  holds.promoted.add(holds.current!.job.id);
  holds.current = undefined;
}

export function noteRuntime({ holds }: State, ms: number): void {
  holds.usualRuntimeMs += RUNTIME_WEIGHT * (ms - holds.usualRuntimeMs);
}

/** At the end of a pass: begins a hold if one is due and affordable, and notes what it costs. */
export function reviewHold(
  state: State,
  now: Now,
  uses: readonly CardUse[],
  cardsFor: CardsFor,
): void {
  const { holds } = state;
  const lanes = lanesWaitingForCards(state);
  const waiting = lanes.reduce((sum, lane) => sum + lane.jobs.size, 0);
  const affordable = ({ job, idleMs }: CardHold & { idleMs: number }): boolean => {
    const cardMs = idleMs + job.spec.gpus * (job.spec.timeLimitMs ?? holds.usualRuntimeMs);
    return (waiting - 1) * cardMs / uses.length <= Math.max(0, holds.budget);
  };
  holds.current ??= candidates(state, lanes)
    .filter((job) => now.wall - waitingSince(job) >= state.policy.starvationMs!)
    .flatMap((job) => plan(job, cardsFor(job), now) ?? []).find(affordable);

  const running = state.jobs.running();
  for (const id of holds.promoted) {
    if (!running.some((job) => job.id === id)) holds.promoted.delete(id);
  }
  const keepsJobsBack = lanes.some((lane) => lane.blockedBy?.kind === "held");
  const idleCards =
    uses.filter(({ card, jobs }) =>
      keepsJobsBack && jobs.length === 0 && holds.current?.cards.has(card.index)
    ).length;
  const promotedCards =
    uses.filter(({ jobs }) => jobs.some(({ id }) => holds.promoted.has(id))).length;
  holds.last = {
    tick: now.tick,
    waiting,
    idleCards,
    machineShare: (idleCards + promotedCards) / (uses.length || 1),
  };
}

function lanesWaitingForCards(state: State): Lane[] {
  return state.jobs.lanes.all().filter(({ jobs, blockedBy }) =>
    jobs.first()!.spec.gpus > 0 &&
    ["gpus", "held", "preempting", "reservation", "memory"].includes(blockedBy?.kind ?? "")
  );
}

/** The jobs that smaller ones can starve, oldest first among equal priorities. */
function candidates(state: State, lanes: readonly Lane[]): Job[] {
  if (state.policy.starvationMs === undefined) return [];
  const running = state.jobs.running();
  const canStarve = ({ owner, spec }: Job): boolean =>
    !spec.preemptible &&
    (spec.gpus > 1 ||
      running.some((other) => other.spec.preemptible || (other.spec.shared && !spec.shared))) &&
    // A user who runs a job as large is being served.
    !running.some((other) =>
      other.owner === owner && other.spec.gpus >= spec.gpus && !other.spec.shared &&
      !other.spec.preemptible
    );
  return lanes.flatMap((lane) => lane.byAge.ascending().take(CANDIDATES_PER_LANE).toArray()).filter(
    canStarve,
  )
    .sort((a, b) => b.spec.priority - a.spec.priority || a.id - b.id);
}

/** When the next job will have waited long enough for a hold. */
export function nextStarvationAt(state: State, wall: number): number | undefined {
  const times = candidates(state, lanesWaitingForCards(state)).map((job) =>
    waitingSince(job) + state.policy.starvationMs!
  );
  return times.filter((at) => at > wall).sort((a, b) => a - b)[0];
}
