/**
 * The objects of the HTTP API. They are Rust gflow's, extended with new keys only: its client
 * rejects a whole response for one enum value that it does not know.
 */

import type { JobState } from "../../scheduler/job.ts";
import type { Limits } from "../../scheduler/quotas.ts";
import type { ReservationStatus } from "../../scheduler/reservations.ts";

export const DEFAULT_HOST = "localhost";
export const DEFAULT_PORT = 59000;
export const DEFAULT_PRIORITY = 10;

/** A response header that says what is wrong with the daemon, for clients to pass on. */
export const NOTICE_HEADER = "x-gflow-notice";
/** A request header. A request repeated with the same value creates nothing new. */
export const IDEMPOTENCY_HEADER = "idempotency-key";

/** The tmux option in which a job's session holds the job's id. */
export const SESSION_JOB_OPTION = "@gflow_job";

export interface WireTime {
  readonly secs_since_epoch: number;
  readonly nanos_since_epoch: number;
}

export interface WireDuration {
  readonly secs: number;
  readonly nanos: number;
}

export function toWireTime(ms: number): WireTime {
  const { secs, nanos } = toWireDuration(ms);
  return { secs_since_epoch: secs, nanos_since_epoch: nanos };
}

export function toWireDuration(ms: number): WireDuration {
  return { secs: Math.floor(ms / 1000), nanos: Math.floor(ms % 1000) * 1e6 };
}

export function fromWireTime(time: WireTime): number {
  return fromWireDuration({ secs: time.secs_since_epoch, nanos: time.nanos_since_epoch });
}

export function fromWireDuration({ secs, nanos }: WireDuration): number {
  return secs * 1000 + Math.floor(nanos / 1e6);
}

export type WireReason =
  | "JobHeldUser"
  | "CancelledByUser"
  | "WaitingForDependency"
  | "WaitingForResources"
  | "WaitingForStartTime"
  | "WaitingForQuota"
  | { readonly DependencyFailed: number }
  | { readonly SystemError: string };

/** What takes a look at a job's log or the future. A list has it only with `insight=true`. */
export interface Insight {
  readonly expected_start: WireTime | null;
  readonly progress_percent: number | null;
  readonly eta_secs: number | null;
  /** Since its last output; `silent` once that is `daemon.silent_secs`. */
  readonly quiet_secs: number | null;
  readonly silent: boolean;
  readonly awaits_input: boolean;
  readonly cause: {
    readonly kind: string;
    readonly summary: string;
    /** Otherwise it is a guess. */
    readonly certain: boolean;
    /** These two are only for those who may read the log. */
    readonly evidence: readonly string[];
    readonly next_step: string | null;
  } | null;
}

export interface WireUsage {
  readonly mean_gpu_percent: number | null;
  readonly peak_gpu_memory_mb: number | null;
  readonly peak_host_memory_mb: number | null;
  /** Cards that it was seen on, but was not given. */
  readonly stray_gpu_ids: readonly number[];
  readonly idle_gpu_ids: readonly number[];
  readonly idle_secs: number | null;
}

export interface WireJob extends Partial<Insight> {
  readonly id: number;
  readonly script: string | null;
  readonly command: string | null;
  readonly gpus: number;
  readonly conda_env: string | null;
  readonly git_commit: string | null;
  readonly snapshot: string | null;
  readonly run_dir: string;
  readonly priority: number;
  readonly depends_on: number | null;
  readonly depends_on_ids: readonly number[];
  readonly dependency_mode: "All" | "Any" | null;
  readonly auto_cancel_on_dependency_failure: boolean;
  readonly task_id: number | null;
  readonly gpu_sharing_mode: "Exclusive" | "Shared";
  readonly gpu_memory_limit_mb: number | null;
  readonly time_limit: WireDuration | null;
  readonly memory_limit_mb: number | null;
  readonly submitted_by: string;
  readonly redone_from: number | null;
  readonly retried_from: number | null;
  readonly max_retries: number;
  readonly auto_close_tmux: boolean;
  readonly parameters: Readonly<Record<string, string>>;
  readonly group_id: string | null;
  readonly max_concurrent: number | null;
  readonly run_name: string;
  readonly project: string | null;
  readonly state: JobState;
  readonly gpu_ids: readonly number[] | null;
  readonly submitted_at: WireTime | null;
  readonly started_at: WireTime | null;
  readonly finished_at: WireTime | null;
  readonly scheduled_at: WireTime | null;
  readonly reason: WireReason | null;
  readonly alive?: boolean;
  readonly notifications?: {
    readonly emails: readonly string[];
    readonly events?: readonly string[];
  };

  // The rest is not in Rust gflow.
  /** `command`, or the script and its arguments, with parameters and task number filled in. */
  readonly actual_command: string;
  readonly script_args: readonly string[];
  readonly requested_name: string | null;
  readonly cluster?: string;
  /** Slurm's words, once the job has been handed to its cluster. */
  readonly remote?: Readonly<Record<"job_id" | "state" | "reason" | "nodes", string | null>>;
  readonly keep_session: boolean;
  readonly attached?: true;
  readonly preemptible: boolean;
  readonly slurm?: {
    readonly name: string;
    readonly array_job_id: number | null;
    readonly partition: string | null;
    readonly account: string | null;
    readonly cpus: number;
    readonly tasks: number;
    /** Set where its dependencies need only end, or must fail. */
    readonly after?: "any" | "notok";
  };
  readonly usage: WireUsage;
  readonly gpu_type: string | null;
  readonly requested_gpu_ids: readonly number[] | null;
  readonly exit_code: number | null;
  /** The signal that an exit code above 128 probably stands for. */
  readonly signal: number | null;
  readonly retried_as: number | null;
  /** The reason as `gqueue` shows it; there are more of these than of `reason`. */
  readonly reason_label: string | null;
  /** The reason as a sentence. */
  readonly explanation: string | null;
  /** What keeps a queued job waiting, for programs. There may be more kinds later. */
  readonly wait_kind?: string;
}

export interface Submitted {
  readonly id: number;
  readonly run_name: string;
}

export interface Redone extends Submitted {
  readonly original_id: number;
}

/** What became of one job of a request that names several. */
export interface ActionResult {
  readonly id: number;
  readonly error?: string;
  readonly before?: JobState;
  readonly after?: JobState;
}

/** The answer to a long poll. `ended` follows retries to their last attempt. */
export interface WaitResult {
  readonly done: boolean;
  readonly ended: readonly Pick<WireJob, "id" | "state" | "exit_code" | "explanation">[];
}

export type ExecutorKind = "tmux" | "process";

export interface WireGpu {
  readonly uuid: string;
  readonly index: number;
  readonly available: boolean;
  readonly reason?: string;

  // The rest is not in Rust gflow.
  readonly name: string;
  readonly memory_total_mb: number | null;
  readonly faulted: boolean;
  readonly memory_used_mb: number | null;
  readonly utilization_percent: number | null;
  readonly temperature_c: number | null;
  readonly power_watts: number | null;
  readonly jobs: readonly Tenant[];
  readonly outside: readonly OutsideProcess[];
}

export interface Tenant {
  readonly id: number;
  readonly name: string;
  readonly user: string;
}

export interface OutsideProcess {
  readonly pid: number | null;
  readonly user: string | null;
  readonly memory_mb: number | null;
}

export interface WhyCard {
  readonly index: number;
  /** Nothing on it keeps the job off. */
  readonly open: boolean;
  readonly unusable: string | null;
  readonly jobs: readonly (Tenant & {
    readonly ends_in_secs: number | null;
    readonly ends_by: "progress" | "time limit" | null;
  })[];
  readonly outside: readonly OutsideProcess[];
}

export interface Why {
  readonly job: WireJob;
  readonly blocked_by: string | null;
  readonly cards: readonly WhyCard[];
  readonly jobs_ahead: { readonly count: number; readonly first: readonly number[] };
  readonly advice: readonly { readonly command: string; readonly effect: string }[];
}

export interface Info {
  readonly gpus: readonly WireGpu[];
  readonly allowed_gpu_indices: readonly number[] | null;
  readonly gpu_allocation_strategy: string;
  readonly executor: ExecutorKind;

  // The rest is not in Rust gflow.
  readonly placement: string;
  readonly simulated: boolean;
  readonly paused: boolean;
  /** Why `nvidia-smi` gave no reading. */
  readonly driver_problem: string | null;
  /** The socket of the tmux server that holds the caller's jobs. */
  readonly tmux_socket: string | null;
}

export interface DaemonStatus {
  readonly version: string;
  readonly pid: number;
  readonly uptime_secs: number;
  readonly executor: ExecutorKind;
  readonly gpu_total: number;
  readonly gpu_available: number;

  // The rest is not in Rust gflow.
  readonly simulated: boolean;
  readonly paused: boolean;
  readonly system: boolean;
  readonly listening: readonly string[];
  readonly data_dir: string;
  /** What is wrong with the state files. */
  readonly trouble: string | null;
  readonly read_only: boolean;
  /** What the daemon was started with, for `gflowd reload` to repeat. */
  readonly flags: readonly string[];
}

/** The line that a daemon started by `gflowd up` prints once it answers, or cannot start. */
export interface StartReport {
  readonly error?: string;
  /** The error is that another daemon on this host has the data folder. */
  readonly duplicate?: boolean;
  readonly warnings: readonly string[];
}

export interface Stats {
  readonly user: string | null;
  readonly since: number | null;
  readonly total_jobs: number;
  readonly completed_jobs: number;
  readonly failed_jobs: number;
  readonly cancelled_jobs: number;
  readonly timeout_jobs: number;
  readonly running_jobs: number;
  readonly queued_jobs: number;
  readonly avg_wait_secs: number | null;
  readonly avg_runtime_secs: number | null;
  readonly total_gpu_hours: number;
  readonly jobs_with_gpus: number;
  readonly avg_gpus_per_job: number;
  readonly peak_gpu_usage: number;
  readonly success_rate: number;
  readonly top_jobs: readonly {
    readonly id: number;
    readonly name: string | null;
    readonly runtime_secs: number;
    readonly gpus: number;
  }[];

  // The rest is not in Rust gflow, and covers the jobs that were measured.
  /** Weighted by GPU time. */
  readonly mean_gpu_percent: number | null;
  /** GPU time multiplied by the share of it in which the cards did nothing. */
  readonly unused_gpu_hours: number | null;
  readonly peak_gpu_memory_mb: number | null;
  readonly peak_host_memory_mb: number | null;
}

export interface WireReservation {
  readonly id: number;
  readonly user: string;
  readonly gpu_spec: { readonly count: number } | { readonly indices: readonly number[] };
  readonly start_time: WireTime;
  readonly duration: WireDuration;
  readonly status: ReservationStatus;
  readonly created_at: WireTime;
  readonly cancelled_at: WireTime | null;
}

export const QUOTA_SCOPES = ["user", "project", "default_user", "default_project"] as const;

export interface WireQuota {
  readonly scope: typeof QUOTA_SCOPES[number];
  readonly name: string;
  readonly limits: Limits;
  readonly running_jobs: number;
  readonly running_gpus: number;
  readonly queued_jobs: number;
}

/** A piece of a log, for someone who may read it but cannot open its file. */
export interface LogBytes {
  readonly offset: number;
  /** Base64. Empty at the log's present end. */
  readonly data: string;
}
