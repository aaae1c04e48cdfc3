/** What a running job would run into, if it were given more time. */

import { type Job, type Now, type Running, timeLeft } from "../model/job.ts";
import type { Reservation } from "../model/reservation.ts";
import type { State } from "../state/state.ts";
import { cardUses } from "./cards.ts";
import { without } from "./preemption.ts";
import { outsideReservations, reservationsDuring, UNLIMITED_JOB_SPAN_MS } from "./reservations.ts";
import { isBoundBy } from "./keeping.ts";

export type Obstacle =
  & {
    /** The longest time limit that stays clear of it, or else the job's present one. */
    readonly longestMs: number;
  }
  & (
    | { readonly kind: "reservation"; readonly reservation: Reservation }
    | { readonly kind: "kept"; readonly for: number }
  );

/** Nearest first. A job that gets no more time than it has, or that can be preempted, meets none. */
export function obstaclesTo(
  state: State,
  now: Now,
  job: Job<Running>,
  limitMs: number | undefined,
): Obstacle[] {
  const { timeLimitMs = Infinity, preemptible } = job.spec;
  const isLonger = (limitMs ?? Infinity) > timeLimitMs;
  if (!isLonger || preemptible || job.status.gpuIds.length === 0) return [];
  const obstacles = [
    ...reservationsInTheWay(state, now, job, limitMs ?? timeLimitMs + UNLIMITED_JOB_SPAN_MS),
    ...keepInTheWay(state, job, limitMs),
  ];
  return obstacles.sort((a, b) => a.longestMs - b.longestMs);
}

/** Asks, at each moment of the added time at which the answer can change, if it may have its GPUs. */
function reservationsInTheWay(
  state: State,
  now: Now,
  job: Job<Running>,
  limitMs: number,
): Obstacle[] {
  const endOf = (each: Job<Running>): number => now.wall + timeLeft(each, now);
  const from = endOf(job);
  const start = from - job.spec.timeLimitMs!;
  const to = start + limitMs;
  const edges = [
    ...reservationsDuring(state, from, to).map(({ startAt }) => startAt),
    // A shared GPU costs a reservation nothing only while another job is on it too.
    ...state.jobs.running().map(endOf),
  ];
  const moments = [from, ...edges.filter((at) => from < at && at < to)].sort((a, b) => a - b);

  const uses = without(cardUses(state), ({ id, spec }) => id === job.id || !!spec.preemptible);
  const own = uses.filter(({ card }) => job.status.gpuIds.includes(card.index));
  const forAnInstant = { ...job, spec: { ...job.spec, timeLimitMs: 1 } };
  const found = new Map<Reservation, Obstacle>();
  for (const at of moments) {
    const then = { ...now, wall: at, tick: now.tick + at - now.wall };
    const { most, by } = outsideReservations(state, then, forAnInstant, uses, own);
    if (most === own.length || found.has(by!)) continue;
    found.set(by!, { kind: "reservation", reservation: by!, longestMs: at - start });
  }
  return [...found.values()];
}

/** The job may stay for as long as the kept GPUs are not all free anyway. */
function keepInTheWay(
  { keeping: { current: keep } }: State,
  job: Job<Running>,
  limitMs: number | undefined,
): Obstacle[] {
  if (!keep || !job.status.gpuIds.some((index) => keep.cards.has(index))) return [];
  const usedMs = keep.tick - job.status.startedTick;
  const leftMs = (limitMs ?? Infinity) - usedMs;
  if (!isBoundBy(keep, { ...job, spec: { ...job.spec, timeLimitMs: leftMs } })) return [];
  const longestMs = Math.max(job.spec.timeLimitMs!, usedMs + keep.backfillMs);
  return [{ kind: "kept", for: keep.job.id, longestMs }];
}

export function describeObstacle(obstacle: Obstacle): string {
  if (obstacle.kind === "kept") return `the GPUs that are kept for job ${obstacle.for}`;
  return `reservation ${obstacle.reservation.id} of ${obstacle.reservation.user}`;
}
