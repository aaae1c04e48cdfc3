/**
 * The objects of the HTTP API. They are Rust gflow's, extended with new keys only: its client
 * rejects a whole response for one enum value that it does not know. The parts in wire/ are schemas,
 * and this file passes on only their types, so that no client loads them.
 */

export type { Insight, WireJob, WireReason } from "./job/output.ts";
export type * from "./wire/debug.ts";
export type * from "./wire/doctor.ts";
export type * from "./wire/comparison.ts";
export type * from "./wire/job.ts";
export type * from "./wire/machine.ts";
export type * from "./wire/sharing.ts";
export type * from "./wire/stats.ts";
export * from "./wire/time.ts";

export const DEFAULT_HOST = "localhost";
export const DEFAULT_PORT = 59000;
export const DEFAULT_PRIORITY = 10;

export const QUOTA_SCOPES = ["user", "project", "default_user", "default_project"] as const;

/** A response header that says what is wrong with the daemon, for clients to pass on. */
export const NOTICE_HEADER = "x-gflow-notice";
/** A response header that names the parts of the request that were ignored, one to a line. */
export const WARNING_HEADER = "x-gflow-warning";
/** A request header. A request repeated with the same value creates nothing new. */
export const IDEMPOTENCY_HEADER = "idempotency-key";

/** The tmux option in which a job's session holds the job's id. */
export const SESSION_JOB_OPTION = "@gflow_job";
