/** Routes for reservations. As in Rust gflow, their errors are plain text. */

import * as v from "valibot";
import { once } from "../../scheduler/events/receipts.ts";
import { cancelReservation, reserve } from "../../scheduler/events/reserve.ts";
import { timeLeft } from "../../scheduler/model/job.ts";
import { type Reservation, statusOf } from "../../scheduler/model/reservation.ts";
import { type Event, Refusal } from "../../scheduler/state/step.ts";
import { requireAdmin } from "../access/permissions.ts";
import { Rejection } from "../access/rejection.ts";
import { MAX_DURATION_SECS, MAX_NAME_CHARS } from "../contract/limits.ts";
import {
  fromWireTime,
  type Reserved,
  toWireDuration,
  toWireTime,
  type WireReservation,
} from "../contract/wire.ts";
import { count, timeSchema, upTo } from "../contract/wire/values.ts";
import { now } from "../os/clock.ts";
import type { App, Services } from "./context.ts";
import { pathId, readBody, requestKey } from "./request.ts";

export const reservationInput = v.object({
  user: v.pipe(
    v.string(),
    v.nonEmpty(),
    v.maxLength(MAX_NAME_CHARS),
    v.transform((text) => text.toWellFormed()),
  ),
  start_time: timeSchema,
  duration_secs: upTo(MAX_DURATION_SECS),
  gpu_count: v.nullish(count),
  gpu_indices: v.nullish(v.array(count)),
});

const invalid = (message: string): Rejection => new Rejection(400, message, "text");

function toWireReservation(reservation: Reservation): WireReservation {
  const { id, user, gpus, startAt, endAt, createdAt, cancelledAt } = reservation;
  return {
    id,
    user,
    gpu_spec: typeof gpus === "number" ? { count: gpus } : { indices: gpus },
    start_time: toWireTime(startAt),
    duration: toWireDuration(endAt - startAt),
    status: statusOf(reservation, Date.now()),
    created_at: toWireTime(createdAt),
    cancelled_at: cancelledAt === undefined ? null : toWireTime(cancelledAt),
  };
}

export function reservationRoutes(app: App, { loop, loop: { state } }: Services): void {
  const send = <Reply>(event: Event<Reply>): Promise<Reply> =>
    loop.send(event).catch((error) => {
      throw error instanceof Refusal ? invalid(error.message) : error;
    });

  app.get("/reservations", (call) => {
    const { user, status, active_only } = call.req.query();
    if (status !== undefined && !/^(pending|active|completed|cancelled)$/i.test(status)) {
      throw invalid(`Invalid status '${status}'. Use pending, active, completed or cancelled.`);
    }
    const all = [...state.reservations.values()].sort((a, b) => a.startAt - b.startAt);
    return call.json(
      all.map(toWireReservation).filter((each) =>
        (user === undefined || each.user === user) &&
        (status === undefined || each.status.toLowerCase() === status.toLowerCase()) &&
        (active_only !== "true" || each.status === "Active")
      ),
    );
  });

  app.post("/reservations", async (call) => {
    requireAdmin(call.var.caller, "reserve GPUs");
    const { user, gpu_count, gpu_indices, ...body } = await readBody(call, reservationInput);
    if ((typeof gpu_count === "number") === Array.isArray(gpu_indices)) {
      throw invalid("Give exactly one of gpu_count and gpu_indices");
    }
    if (body.duration_secs === 0) throw invalid("duration_secs must be above 0");
    const gpus = gpu_count ?? [...new Set(gpu_indices)].sort((a, b) => a - b);
    const startAt = fromWireTime(body.start_time);
    const wanted = { user, gpus, startAt, endAt: startAt + body.duration_secs * 1000 };
    const key = requestKey(call);
    const [reservation_id] = await send((step) => once(step, key, () => [reserve(step, wanted)]));
    // No job is ever stopped for a reservation, so say which might still be there.
    const overlapping_jobs = state.jobs.running().filter((job) =>
      job.owner !== user && Date.now() + timeLeft(job, now()) > startAt &&
      job.status.gpuIds.some((index) => typeof gpus === "number" || gpus.includes(index))
    ).map(({ id }) => id);
    return call.json({ reservation_id, overlapping_jobs } satisfies Reserved);
  });

  app.get("/reservations/:id", (call) => {
    const reservation = state.reservations.get(pathId(call));
    if (!reservation) throw new Rejection(404, `Reservation ${pathId(call)} not found`, "text");
    return call.json(toWireReservation(reservation));
  });

  app.delete("/reservations/:id", async (call) => {
    requireAdmin(call.var.caller, "cancel a reservation");
    const id = pathId(call);
    await send((step) => cancelReservation(step, id));
    return call.body(null);
  });
}
