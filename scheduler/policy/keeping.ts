/**
 * Keeping GPUs for a job that others would otherwise pass for ever. That leaves GPUs idle and runs
 * the job out of turn, so it is done only when one of three rules says so: the job is overdue, the
 * try is cheap, or the outcome is certain. docs/scheduling.md has them, and their replay.
 */

import { type Job, type Now, type Running, timeLeft } from "../model/job.ts";
import type { Keep } from "../state/keeping.ts";
import type { State } from "../state/state.ts";
import type { Step } from "../state/step.ts";
import type { CardUse } from "./cards.ts";
import { runningGpuMs } from "./packing.ts";
import { mayPreempt, without } from "./preemption.ts";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
/** A job is overdue once later ones have had the machine for this many times what it costs. */
const PATIENCE = 10;
const LEAST_COST_MS = 10 * MINUTE_MS;
/** The longest job, drain and try that count as cheap. */
const CHEAP_MS = 2 * HOUR_MS;

/** The GPUs that a job could have if their jobs left; none if it needs more than GPUs. */
export type CardsFor = (job: Job) => readonly CardUse[];

interface Plan extends Keep {
  /** Likely, until enough GPUs are free. */
  readonly drainMs: number;
}

/** A keep binds jobs of the same priority and lower, unless their limit ends before it matters. */
export function isBoundBy(keep: Keep, job: Job): boolean {
  return job.id !== keep.job.id && !job.spec.preemptible &&
    job.spec.priority <= keep.job.spec.priority &&
    (job.spec.timeLimitMs ?? Infinity) > keep.backfillMs;
}

function waitedMs({ submittedAt = 0, spec }: Job, now: Now): number {
  return now.wall - Math.max(submittedAt, spec.beginAt ?? 0);
}

/** The mean, because a median hides the rare long job that does the harm. */
function likelyLength({ runTimes }: State, { owner, spec }: Job): number {
  if (spec.timeLimitMs !== undefined) return spec.timeLimitMs;
  const alike = runTimes.of(owner, spec.gpus);
  const times = alike.length > 0 ? alike : runTimes.of(owner, "any");
  return times.length > 0 ? times.reduce((sum, ms) => sum + ms) / times.length : HOUR_MS;
}

/** Without a limit, a job is likely to run as long again as it has. */
function likelyLeft(job: Job<Running>, now: Now): number {
  if (job.spec.timeLimitMs !== undefined) return timeLeft(job, now);
  return now.tick - job.status.startedTick;
}

/** The GPUs that the job is best off waiting for. */
function plan(job: Job, uses: readonly CardUse[], now: Now): Plan | undefined {
  const cards = without(uses, (other) => mayPreempt(job, other)).map((use) => ({
    index: use.card.index,
    sure: Math.max(0, ...use.jobs.map((other) => timeLeft(other, now))),
    likely: Math.max(0, ...use.jobs.map((other) => likelyLeft(other, now))),
  })).sort((a, b) => a.sure - b.sure || a.likely - b.likely);
  const needed = job.spec.gpus;
  if (cards.length < needed) return undefined;

  const { sure } = cards[needed - 1];
  // Of the GPUs that are free in time, it takes the last to come free, and leaves others the rest.
  const chosen = sure < Infinity
    ? cards.filter((card) => card.sure <= sure).slice(-needed)
    : cards.slice(0, needed);
  return {
    job,
    cards: new Set(chosen.map(({ index }) => index)),
    backfillMs: sure < Infinity ? sure : 0,
    tick: now.tick,
    drainMs: cards.map(({ likely }) => likely).sort((a, b) => a - b)[needed - 1],
  };
}

/** For how long the jobs that were submitted after it have had the whole machine. */
function overtakenMs({ jobs, machine }: State, job: Job, now: Now): number {
  const later = jobs.running().filter(({ id }) => id > job.id);
  const running = later.reduce((sum, other) => sum + runningGpuMs(other, later, now), 0);
  return (jobs.overtaking.endedAfter(job) + running) / machine.cards.length;
}

/** Whether smaller jobs can take each GPU as it comes free. */
function canBePassed(state: State, { spec }: Job): boolean {
  if (spec.gpus > 1) return true;
  return !spec.shared && state.jobs.running().some((other) => other.spec.shared);
}

function isOverdue(state: State, { job, drainMs }: Plan, now: Now): boolean {
  const { maxOvertakenMs } = state.policy.keeping!;
  const overtaken = overtakenMs(state, job, now);
  if (overtaken < Math.min(maxOvertakenMs, PATIENCE * LEAST_COST_MS)) return false;
  const costMs = likelyLength(state, job) + drainMs + LEAST_COST_MS;
  return overtaken >= Math.min(maxOvertakenMs, PATIENCE * costMs);
}

/** Begins the job's one early try if that is due, and says whether the try is on. */
function isTrying(state: State, { job, drainMs }: Plan, now: Now): boolean {
  const { tries } = state.keeping;
  if (!tries.has(job.id)) {
    const isDue = waitedMs(job, now) >= state.policy.starvationMs! && canBePassed(state, job);
    if (!isDue || drainMs > CHEAP_MS || likelyLength(state, job) > CHEAP_MS) return false;
    tries.set(job.id, now.tick);
  }
  return now.tick - tries.get(job.id)! < CHEAP_MS;
}

/** Of each priority, highest first, the plan for the oldest job that waits only for GPUs. */
function* oldestPlans(state: State, now: Now, cardsFor: CardsFor): Generator<Plan> {
  const candidates = state.jobs.lanes.all()
    .map((lane) => lane.byAge.first()!)
    .filter(({ spec }) => spec.gpus > 0 && !spec.preemptible && !spec.cluster)
    .sort((a, b) => b.spec.priority - a.spec.priority || a.id - b.id);
  let priority;
  for (const job of candidates) {
    const found = job.spec.priority === priority ? undefined : plan(job, cardsFor(job), now);
    if (!found) continue;
    priority = job.spec.priority;
    yield found;
  }
}

/** At the start of a pass: the keep for the oldest job, if it is overdue or has its early try. */
export function keepForOldest(step: Step, cardsFor: CardsFor): Keep | undefined {
  const { state, now } = step;
  if (!state.policy.keeping) return undefined;
  const { tries } = state.keeping;
  for (const id of tries.keys()) {
    if (state.jobs.get(id)?.status.state !== "Queued") tries.delete(id);
  }
  for (const found of oldestPlans(state, now, cardsFor)) {
    if (found.job.isOverdue) return found;
    if (isOverdue(state, found, now)) {
      return { ...found, job: step.put({ ...found.job, isOverdue: true }) };
    }
    if (isTrying(state, found, now)) return found;
  }
}

/** For a job that does not fit at its turn: a keep against those behind it, if all have limits. */
export function keepIfCertain(
  state: State,
  job: Job,
  now: Now,
  cardsFor: CardsFor,
): Keep | undefined {
  const { timeLimitMs, preemptible } = job.spec;
  if (!state.policy.keeping || timeLimitMs === undefined || preemptible) return undefined;
  const waited = waitedMs(job, now);
  if (waited < Math.max(state.policy.starvationMs!, timeLimitMs)) return undefined;
  const isUnbounded = (other: Job): boolean =>
    other.spec.gpus > 0 && other.spec.timeLimitMs === undefined && !mayPreempt(job, other);
  if (!canBePassed(state, job) || state.jobs.running().some(isUnbounded)) return undefined;
  const found = plan(job, cardsFor(job), now);
  return found && waited >= timeLimitMs + found.drainMs ? found : undefined;
}

/**
 * Milliseconds until the early try is given up. Nothing else needs a timer: a keep matters only when
 * a job is about to take a GPU, and that is in a pass.
 */
export function tryEndsIn({ keeping: { current, tries } }: State, now: Now): number {
  const since = current && !current.job.isOverdue ? tries.get(current.job.id) : undefined;
  const left = (since ?? Infinity) + CHEAP_MS - now.tick;
  return left > 0 ? left : Infinity;
}
