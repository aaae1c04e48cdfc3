/** A job, and the answers to requests about jobs. */

import type { JobState } from "../../../scheduler/model/job.ts";
import type { OutsideProcess, Tenant } from "./machine.ts";
import type { WireDuration, WireTime } from "./time.ts";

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

/** A piece of a log, for someone who may read it but cannot open its file. */
export interface LogBytes {
  readonly offset: number;
  /** Base64. Empty at the log's present end. */
  readonly data: string;
}

/** The answer to grun's question whether it may start its job. */
export interface Turn {
  /** The data folder, once the job's launch file is in it. */
  readonly folder: string | null;
}
