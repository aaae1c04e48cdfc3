/** Which preemptible jobs must make way. No other job ever does. */

import { suits } from "./admission.ts";
import { type CardUse, countedByNumber, isUsable } from "./cards.ts";
import type { Job, Now, Running } from "../model/job.ts";
import { isAmong } from "../model/machine.ts";
import { reservationsDuring } from "./reservations.ts";
import type { State } from "../state/state.ts";

/** Within one priority, a preemptible job yields to an ordinary one. */
export function mayPreempt({ spec: own }: Job, { spec: other }: Job): boolean {
  if (!other.preemptible) return false;
  return other.priority < own.priority || (other.priority === own.priority && !own.preemptible);
}

/** The cards as they would be without the jobs that `mayGo`. */
export function without(
  uses: readonly CardUse[],
  mayGo: (job: Job<Running>) => boolean,
): CardUse[] {
  return uses.map((use) => ({ ...use, jobs: use.jobs.filter((job) => !mayGo(job)) }));
}

/**
 * Free cards first, then those whose jobs are leaving anyway, and then where the least is lost: the
 * lowest priority and the latest start.
 */
function cheapestFirst(a: CardUse, b: CardUse): number {
  const cost = ({ jobs }: CardUse): number[] => {
    const staying = jobs.filter((job) => !job.status.stopping);
    return [
      Math.sign(jobs.length) + Math.sign(staying.length),
      Math.max(0, ...staying.map((job) => job.spec.priority)),
      -Math.min(Number.MAX_SAFE_INTEGER, ...staying.map((job) => job.status.startedTick)),
      // The cards of one job stay together, so that one is stopped where one will do.
      -(staying[0]?.id ?? 0),
    ];
  };
  const [ours, theirs] = [cost(a), cost(b)];
  return ours.map((n, at) => n - theirs[at]).find(Boolean) ?? 0;
}

/** Of the cards with these indices, the ones to clear for the job. */
export function cardsToClear(
  job: Job,
  uses: readonly CardUse[],
  indices: ReadonlySet<number>,
): CardUse[] {
  return uses.filter(({ card }) => indices.has(card.index) && suits(card, job.spec)).sort(
    cheapestFirst,
  ).slice(0, job.spec.gpus);
}

/**
 * The ids of the jobs on the `chosen` cards. Where a reservation by number counts on those cards,
 * that is not enough, and the cheapest jobs that make up for them go too.
 */
export function jobsToStop(
  uses: readonly CardUse[],
  chosen: readonly CardUse[],
  mayGo: (job: Job) => boolean,
  isEnough: (left: CardUse[]) => boolean,
): number[] {
  const idsOn = (cards: readonly CardUse[]): Set<number> =>
    new Set(cards.flatMap(({ jobs }) => jobs.filter(mayGo).map(({ id }) => id)));
  const suffice = (ids: Set<number>): boolean => isEnough(without(uses, ({ id }) => ids.has(id)));
  const needed = idsOn(chosen);
  if (suffice(needed)) return [...needed];

  const going = idsOn(uses.toSorted(cheapestFirst).reverse());
  for (const id of going.difference(needed)) {
    going.delete(id);
    if (!suffice(going)) going.add(id);
  }
  return [...going];
}

/** The jobs that are in the way of a reservation that has begun. */
export function inTheWayOfReservations(
  state: State,
  now: Now,
  uses: readonly CardUse[],
): Job<Running>[] {
  const active = reservationsDuring(state, now.wall, now.wall + 1);
  const pinned = active.flatMap(({ gpus }) => typeof gpus === "number" ? [] : gpus);
  let pool = countedByNumber(uses).filter((use) => isUsable(use) && !isAmong(use.card, pinned));
  return active.flatMap(({ user, gpus }) => {
    const mustGo = (job: Job): boolean => job.spec.preemptible === true && job.owner !== user;
    if (typeof gpus !== "number") {
      return uses.filter(({ card }) => isAmong(card, gpus)).flatMap(({ jobs }) =>
        jobs.filter(mustGo)
      );
    }
    const theirs = pool.filter(({ jobs }) => jobs.some((job) => job.owner === user));
    const clearable = pool.filter(({ jobs }) => jobs.every(mustGo)).sort(cheapestFirst);
    const taken = [...theirs, ...clearable].slice(0, gpus);
    pool = pool.filter((use) => !taken.includes(use));
    return taken.filter((use) => !theirs.includes(use)).flatMap(({ jobs }) => jobs);
  });
}
