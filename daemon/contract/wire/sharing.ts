/** Reservations and quotas. */

import * as v from "valibot";
import { QUOTA_SCOPES } from "../wire.ts";
import { listOf, mark, textOrNull, type TypeOf } from "./answer.ts";
import { count, counts, described, durationSchema, timeSchema } from "./values.ts";

export const reservation = v.object({
  id: count,
  user: v.string(),
  gpu_spec: v.union([v.object({ count }), v.object({ indices: counts })]),
  start_time: timeSchema,
  duration: durationSchema,
  status: v.picklist(["Pending", "Active", "Completed", "Cancelled"]),
  created_at: timeSchema,
  cancelled_at: v.nullable(timeSchema),
});
export type WireReservation = TypeOf<typeof reservation>;

export const reserved = v.object({
  reservation_id: count,
  overlapping_jobs: described(counts, "Other users' jobs that may still run there when it starts"),
});
export type Reserved = TypeOf<typeof reserved>;

export const quotaScope = v.picklist(QUOTA_SCOPES);

const most = v.optional(count);
export const limits = v.object({
  max_running_jobs: most,
  max_running_gpus: most,
  max_queued_jobs: most,
});

const quota = v.object({
  scope: quotaScope,
  name: v.string(),
  limits,
  running_jobs: count,
  running_gpus: count,
  queued_jobs: count,
});
export type WireQuota = TypeOf<typeof quota>;

const overrides = described(
  v.object({
    default_user: v.optional(limits),
    default_project: v.optional(limits),
    users: v.optional(v.record(v.string(), limits)),
    projects: v.optional(v.record(v.string(), limits)),
  }),
  "The limits that were set through the API, on top of the config file's",
);

export const quotaList = v.object({ quotas: listOf(quota), overrides });
export type QuotaList = TypeOf<typeof quotaList>;

export const quotaChange = v.object({
  scope: quotaScope,
  name: textOrNull,
  removed: mark("Set in the answer to DELETE"),
  overrides,
});
export type QuotaChange = TypeOf<typeof quotaChange>;
