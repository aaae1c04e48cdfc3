/** Reservations: cards set aside for one user for a span of time. */

import { type CardUse, isUsable } from "./cards.ts";
import { type Job, type Now, timeLeft } from "./job.ts";
import type { State } from "./state.ts";
import { Refusal, type Step } from "./step.ts";
import { plural } from "./units.ts";

export interface Reservation {
  readonly id: number;
  readonly user: string;
  /** A number of cards, or particular ones. */
  readonly gpus: number | readonly number[];
  readonly startAt: number;
  readonly endAt: number;
  readonly createdAt: number;
  readonly cancelledAt?: number;
}

export type ReservationStatus = "Pending" | "Active" | "Completed" | "Cancelled";

/**
 * How long a job without a time limit is expected to run. With no bound, a reservation made for
 * next year would keep such jobs off its cards from today.
 */
const UNLIMITED_JOB_SPAN_MS = 7 * 24 * 3600 * 1000;

export function statusOf(reservation: Reservation, wall: number): ReservationStatus {
  if (reservation.cancelledAt !== undefined) return "Cancelled";
  if (wall < reservation.startAt) return "Pending";
  return wall < reservation.endAt ? "Active" : "Completed";
}

const pinned = ({ gpus }: Reservation): readonly number[] => typeof gpus === "number" ? [] : gpus;
const sizeOf = ({ gpus }: Reservation): number => typeof gpus === "number" ? gpus : gpus.length;

/** The reservations in force at any time in [from, to). */
export function reservationsDuring(state: State, from: number, to: number): Reservation[] {
  return [...state.reservations.values()].filter((reservation) =>
    reservation.cancelledAt === undefined && reservation.startAt < to && from < reservation.endAt
  );
}

/** The moments from `from` on at which demand peaks, each with the reservations then in force. */
function peaks(reservations: readonly Reservation[], from: number): [number, Reservation[]][] {
  return reservations
    .map(({ startAt }) => Math.max(from, startAt))
    .map((at) => [at, reservations.filter((each) => each.startAt <= at && at < each.endAt)]);
}

export function reserve(step: Step, wanted: Omit<Reservation, "id" | "createdAt">): number {
  const id = step.state.settings.nextReservationId;
  const reservation = { ...wanted, id, createdAt: step.now.wall };
  const problem = sizeProblem(step, reservation) ?? conflict(step.state, reservation);
  if (problem) throw new Refusal("invalid", problem);
  step.configure({ nextReservationId: id + 1 });
  step.record(["reservation", id, reservation]);
  return id;
}

function sizeProblem({ state, now }: Step, reservation: Reservation): string | undefined {
  const { cards } = state.machine;
  const has = `this machine has ${plural(cards.length, "GPU")}`;
  if (reservation.startAt < now.wall) return "The start time is in the past. Choose a later one.";
  if (sizeOf(reservation) === 0) return "A reservation needs at least 1 GPU.";
  const missing = pinned(reservation).find((index) => !cards.some((card) => card.index === index));
  if (missing !== undefined) return `There is no GPU ${missing}: ${has}.`;
  if (sizeOf(reservation) > cards.length) {
    return `Cannot reserve ${plural(sizeOf(reservation), "GPU")}: ${has}.`;
  }
}

function conflict(state: State, reservation: Reservation): string | undefined {
  const others = reservationsDuring(state, reservation.startAt, reservation.endAt);
  const clash = others.find((other) => pinned(other).some((i) => pinned(reservation).includes(i)));
  const advice = "See the free times with: gctl reserve list --timeline";
  if (clash) return `Conflict with reservation ${clash.id} of ${clash.user}. ${advice}`;
  for (const [, inForce] of peaks(others, reservation.startAt)) {
    const free = inForce.reduce((left, other) => left - sizeOf(other), state.machine.cards.length);
    if (free < sizeOf(reservation)) {
      const ids = inForce.map(({ id }) => id).join(", ");
      return `Conflict with reservation ${ids}, which leaves ${plural(free, "GPU")}. ${advice}`;
    }
  }
}

export function cancelReservation(step: Step, id: number): void {
  const reservation = step.state.reservations.get(id);
  if (!reservation) throw new Refusal("invalid", `Reservation ${id} not found`);
  const status = statusOf(reservation, step.now.wall);
  if (status === "Completed") throw new Refusal("invalid", `Reservation ${id} is already over`);
  if (status === "Cancelled") return;
  step.record(["reservation", id, { ...reservation, cancelledAt: step.now.wall }]);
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
  const left = open.filter(({ card }) => !foreign.some((r) => pinned(r).includes(card.index)));
  let by = foreign.find((r) => open.some(({ card }) => pinned(r).includes(card.index)));
  let most = left.length;

  for (const [at, inForce] of peaks(during, now.wall)) {
    const counted = inForce.filter((r) => r.user !== job.owner && typeof r.gpus === "number");
    if (counted.length === 0) continue;
    const unpinned = (use: CardUse): boolean =>
      !inForce.some((r) => pinned(r).includes(use.card.index));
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
    const costless = left.filter((use) => !unpinned(use) || holders(use).length > 0).length;
    if (Math.max(0, spare) + costless < most) {
      [most, by] = [Math.max(0, spare) + costless, counted[0]];
    }
  }
  return { open: left, most, by };
}
