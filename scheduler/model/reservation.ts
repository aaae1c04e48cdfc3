/** A reservation: cards set aside for one user for a span of time. */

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

export function statusOf(reservation: Reservation, wall: number): ReservationStatus {
  if (reservation.cancelledAt !== undefined) return "Cancelled";
  if (wall < reservation.startAt) return "Pending";
  return wall < reservation.endAt ? "Active" : "Completed";
}

export const pinned = ({ gpus }: Reservation): readonly number[] =>
  typeof gpus === "number" ? [] : gpus;

export const sizeOf = ({ gpus }: Reservation): number =>
  typeof gpus === "number" ? gpus : gpus.length;
