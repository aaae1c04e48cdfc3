/** Which cards the reservations leave to a job. */

import { type Job, type Now, timeLeft } from "../model/job.ts";
import { isAmong } from "../model/machine.ts";
import { pinned, type Reservation, sizeOf } from "../model/reservation.ts";
import type { State } from "../state/state.ts";
import { type CardUse, countedByNumber, isUsable } from "./cards.ts";

/**
 * How long a job without a time limit is expected to run. With no bound, a reservation made for
 * next year would keep such jobs off its cards from today.
 */
export const UNLIMITED_JOB_SPAN_MS = 7 * 24 * 3600 * 1000;

/** The reservations in force at any time in [from, to). */
export function reservationsDuring(state: State, from: number, to: number): Reservation[] {
  return [...state.reservations.values()].filter((reservation) =>
    reservation.cancelledAt === undefined && reservation.startAt < to && from < reservation.endAt
  );
}

/** The moments from `from` on at which demand peaks, each with the reservations then in force. */
export function peaks(
  reservations: readonly Reservation[],
  from: number,
): [number, Reservation[]][] {
  return reservations
    .map(({ startAt }) => Math.max(from, startAt))
    .map((at) => [at, reservations.filter((each) => each.startAt <= at && at < each.endAt)]);
}

/**
 * Narrows the cards open to a job to those that it can have without running into another user's
 * reservation. `by` is a reservation that took some away.
 */
export function outsideReservations(
  state: State,
  now: Now,
  job: Job,
  uses: readonly CardUse[],
  open: readonly CardUse[],
): { open: readonly CardUse[]; most: number; by?: Reservation } {
  if (state.reservations.size === 0) return { open, most: open.length };
  // A preemptible job can leave in time, whatever its limit.
  const until = now.wall +
    (job.spec.preemptible ? 1 : job.spec.timeLimitMs ?? UNLIMITED_JOB_SPAN_MS);
  const during = reservationsDuring(state, now.wall, until);
  const foreign = during.filter(({ user }) => user !== job.owner);
  const left = open.filter(({ card }) => !foreign.some((r) => isAmong(card, pinned(r))));
  let by = foreign.find((r) => open.some(({ card }) => isAmong(card, pinned(r))));
  const shortages: Shortage[] = [];
  const countable = countedByNumber(uses);

  for (const [at, inForce] of peaks(during, now.wall)) {
    const counted = inForce.filter((r) => r.user !== job.owner && typeof r.gpus === "number");
    if (counted.length === 0) continue;
    const unpinned = (use: CardUse): boolean =>
      countable.includes(use) && !inForce.some((r) => isAmong(use.card, pinned(r)));
    const holders = (use: CardUse): string[] =>
      use.jobs.filter((other) =>
        now.wall + timeLeft(other, now) > at && (at === now.wall || !other.spec.preemptible)
      ).map(({ owner }) => owner);
    const pool = uses.filter((use) => isUsable(use) && unpinned(use));
    let spare = pool.filter((use) => holders(use).length === 0).length;
    for (const [user, theirs] of Map.groupBy(counted, (r) => r.user)) {
      const held = pool.filter((use) => holders(use).includes(user)).length;
      spare -= Math.max(0, theirs.reduce((sum, r) => sum + sizeOf(r), 0) - held);
    }
    // A card that is shared past that moment anyway, or is the job's own by name, costs nothing.
    const costly = left.filter((use) => unpinned(use) && holders(use).length === 0);
    if (Math.min(costly.length, job.spec.gpus) <= Math.max(0, spare)) continue;
    shortages.push({ costly, spare });
    by = counted[0];
  }
  const allowed = withinSpare(left, shortages);
  return { open: allowed, most: allowed.length, by };
}

/** At some moment, reservations by number leave a job only `spare` of the `costly` cards. */
interface Shortage {
  readonly costly: readonly CardUse[];
  readonly spare: number;
}

/** Cards of which the job may have any. Those that are short at the fewest moments go in first. */
function withinSpare(open: readonly CardUse[], shortages: readonly Shortage[]): CardUse[] {
  const shortagesOf = (use: CardUse): Shortage[] =>
    shortages.filter(({ costly }) => costly.includes(use));
  const taken = new Set<CardUse>();
  const hasRoom = ({ costly, spare }: Shortage): boolean =>
    costly.filter((use) => taken.has(use)).length < spare;
  for (const use of open.toSorted((a, b) => shortagesOf(a).length - shortagesOf(b).length)) {
    if (shortagesOf(use).every(hasRoom)) taken.add(use);
  }
  return open.filter((use) => taken.has(use));
}
