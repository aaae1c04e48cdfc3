/** Making and cancelling reservations. */

import { isAmong } from "../model/machine.ts";
import { pinned, type Reservation, sizeOf, statusOf } from "../model/reservation.ts";
import { plural } from "../model/units.ts";
import { peaks, reservationsDuring } from "../policy/reservations.ts";
import { State } from "../state/state.ts";
import { Refusal, Step } from "../state/step.ts";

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
  const missing = pinned(reservation).find((index) =>
    !cards.some((card) => isAmong(card, [index]))
  );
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
