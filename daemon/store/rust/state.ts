/** Reads the state files of Rust gflow, in every layout that it has written. */

import { decode } from "@msgpack/msgpack";
import * as v from "valibot";
import { type EndReason, type Job, STATES, type Status } from "../../../scheduler/model/job.ts";
import type { Reservation } from "../../../scheduler/model/reservation.ts";
import type { Entry } from "../../../scheduler/state/state.ts";
import { quotaSchema } from "../../contract/config/schema.ts";
import { attempt } from "../../contract/errors.ts";
import { specOf } from "../../contract/job/input.ts";
import { INPUT_KEYS } from "../../contract/job/options.ts";
import { fromWireDuration, fromWireTime } from "../../contract/wire.ts";
import { now } from "../../os/clock.ts";

const NEWEST_VERSION = 4;

export class NewerVersion extends Error {}

// Release 0.4.11 wrote structures as arrays, with their fields in these orders.
const TOP_FIELDS = "version jobs state_path next_job_id allowed_gpu_indices reservations " +
  "next_reservation_id";
const JOB_FIELDS = "id script command gpus conda_env run_dir priority depends_on depends_on_ids " +
  "dependency_mode auto_cancel_on_dependency_failure task_id time_limit memory_limit_mb " +
  "submitted_by redone_from auto_close_tmux parameters group_id max_concurrent run_name state " +
  "gpu_ids submitted_at started_at finished_at reason";
const RESERVATION_FIELDS = "id user gpu_spec start_time duration status created_at cancelled_at";

/** Accepts the structure as a map, or as an array of `fields`. */
function named<S extends v.GenericSchema>(
  fields: string,
  schema: S,
): v.GenericSchema<unknown, v.InferOutput<S>> {
  const names = fields.split(" ");
  const toMap = (input: unknown): unknown =>
    Array.isArray(input) ? Object.fromEntries(input.map((value, n) => [names[n], value])) : input;
  return v.pipe(v.unknown(), v.transform(toMap), schema as v.GenericSchema<unknown>);
}

const number = v.pipe(v.number(), v.integer(), v.minValue(0));
const time = v.pipe(
  named(
    "secs_since_epoch nanos_since_epoch",
    v.object({ secs_since_epoch: number, nanos_since_epoch: number }),
  ),
  v.transform(fromWireTime),
);
const duration = named("secs nanos", v.object({ secs: number, nanos: number }));

const jobSchema = named(
  JOB_FIELDS,
  v.object({
    ...INPUT_KEYS,
    group_id: v.nullish(v.string()),
    id: number,
    time_limit: v.nullish(duration),
    state: v.nullish(v.picklist(STATES), "Queued"),
    submitted_by: v.nullish(v.string(), "unknown"),
    redone_from: v.nullish(number),
    retried_from: v.nullish(number),
    gpu_ids: v.nullish(v.array(number)),
    submitted_at: v.nullish(time),
    started_at: v.nullish(time),
    finished_at: v.nullish(time),
    reason: v.nullish(v.union([
      v.string(),
      v.object({ DependencyFailed: number }),
      v.object({ SystemError: v.string() }),
    ])),
  }),
);
type RustJob = v.InferOutput<typeof jobSchema>;

const reservationSchema = named(
  RESERVATION_FIELDS,
  v.object({
    id: number,
    user: v.string(),
    gpu_spec: v.union([
      number,
      v.object({ count: number }),
      v.object({ indices: v.array(number) }),
    ]),
    start_time: time,
    duration,
    status: v.string(),
    created_at: time,
    cancelled_at: v.nullish(time),
  }),
);

const halves = v.nullish(v.array(v.looseObject({})), []);
const topSchema = named(
  TOP_FIELDS,
  v.object({
    version: v.nullish(number, 0),
    jobs: v.optional(v.union([v.null(), v.array(v.unknown()), v.record(v.string(), v.unknown())])),
    job_specs: halves,
    job_runtimes: halves,
    next_job_id: v.optional(number),
    allowed_gpu_indices: v.nullish(v.array(number)),
    reservations: v.nullish(v.array(reservationSchema), []),
    next_reservation_id: v.nullish(number, 1),
    fair_share_usage: v.nullish(
      v.record(v.string(), v.object({ usage: v.number(), last_update: v.number() })),
      {},
    ),
    quota_overrides: v.optional(quotaSchema),
  }),
);

function parse<S extends v.GenericSchema>(
  schema: S,
  input: unknown,
  what: string,
): v.InferOutput<S> {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  const key = v.getDotPath(result.issues[0]);
  throw new Error(key ? `${what} has a bad value for ${key}` : `${what} is not in a known form`);
}

/** From state.json or state.msgpack. Throws if anything in it would be lost. */
export function decodeRustState(bytes: Uint8Array): Entry[] {
  const value: unknown = attempt(() => decode(bytes)) ??
    attempt(() => JSON.parse(new TextDecoder().decode(bytes)));
  if (value === undefined) throw new Error(bytes.length > 0 ? "it is damaged" : "it is empty");
  return convertRustState(value);
}

export function convertRustState(value: unknown): Entry[] {
  const { version } = parse(
    named("version", v.object({ version: v.nullish(number, 0) })),
    value,
    "it",
  );
  if (version > NEWEST_VERSION) {
    throw new NewerVersion(`a newer gflow wrote it, as version ${version}`);
  }
  const top = parse(topSchema, value, "it");
  if (top.jobs === undefined && top.next_job_id === undefined && top.job_specs.length === 0) {
    throw new Error("it is not a gflow state");
  }
  if (top.job_specs.length !== top.job_runtimes.length) {
    throw new Error("its job_specs and job_runtimes differ in length");
  }
  const whole = top.job_specs.map((spec, n) => ({ ...spec, ...top.job_runtimes[n] }));
  const rustJobs = (whole.length > 0 ? whole : Object.values(top.jobs ?? []))
    .map((job, n) => parse(jobSchema, job, `its job number ${n + 1}`))
    .sort((a, b) => a.id - b.id);

  const allowed = top.allowed_gpu_indices;
  return [
    ["settings", 0, {
      nextJobId: Math.max(top.next_job_id ?? 1, (rustJobs.at(-1)?.id ?? 0) + 1),
      nextReservationId: top.reservations
        .reduce((next, { id }) => Math.max(next, id + 1), top.next_reservation_id),
      ...(top.quota_overrides && { quotas: top.quota_overrides }),
      ...(allowed ? { gpuOverride: { allowed } } : {}),
    }],
    ...top.reservations.map((each): Entry => ["reservation", each.id, convertReservation(each)]),
    ...Object.entries(top.fair_share_usage).map((
      [user, { usage, last_update }],
    ): Entry => ["usage", user, { gpuSeconds: usage, at: last_update * 1000 }]),
    ...convertJobs(rustJobs).map((job): Entry => ["job", job.id, job]),
  ];
}

function convertJobs(rustJobs: readonly RustJob[]): Job[] {
  const retriedAs = new Map(rustJobs.map((job) => [job.retried_from, job.id]));
  const attempts = new Map<number, number>();
  return rustJobs.map((job): Job => {
    const of = job.retried_from ?? undefined;
    if (of !== undefined) attempts.set(job.id, (attempts.get(of) ?? 0) + 1);
    return {
      id: job.id,
      name: job.run_name ?? `gjob-${job.id}`,
      owner: job.submitted_by,
      submittedAt: job.submitted_at ?? undefined,
      spec: { ...specOf(job), requestedName: undefined },
      status: convertStatus(job, retriedAs.get(job.id)),
      redoneFrom: job.redone_from ?? undefined,
      retry: of === undefined ? undefined : { of, number: attempts.get(job.id)! },
    };
  });
}

function convertStatus(job: RustJob, retriedAs: number | undefined): Status {
  const { state } = job;
  if (state === "Queued" || state === "Hold") return { state };
  const [startedAt, gpuIds] = [job.started_at ?? undefined, job.gpu_ids ?? undefined];
  if (state !== "Running") {
    const finishedAt = job.finished_at ?? undefined;
    return { state, startedAt, finishedAt, gpuIds, reason: convertReason(job), retriedAs };
  }
  const { wall, tick, boot } = now();
  const startedTick = tick - (wall - (startedAt ?? wall));
  return {
    state,
    startedAt: startedAt ?? wall,
    startedTick,
    boot,
    gpuIds: gpuIds ?? [],
    imported: true,
  };
}

function convertReason({ state, reason }: RustJob): EndReason | undefined {
  if (reason && typeof reason === "object") {
    return "DependencyFailed" in reason
      ? { kind: "dependency", id: reason.DependencyFailed }
      : { kind: "system", message: reason.SystemError };
  }
  if (state === "Timeout") return { kind: "time-limit" };
  return state === "Cancelled" ? { kind: "cancelled" } : undefined;
}

function convertReservation(rust: v.InferOutput<typeof reservationSchema>): Reservation {
  const spec = rust.gpu_spec;
  return {
    id: rust.id,
    user: rust.user,
    gpus: typeof spec === "number" ? spec : "count" in spec ? spec.count : spec.indices,
    startAt: rust.start_time,
    endAt: rust.start_time + fromWireDuration(rust.duration),
    createdAt: rust.created_at,
    cancelledAt: rust.cancelled_at ?? (rust.status === "Cancelled" ? rust.created_at : undefined),
  };
}
