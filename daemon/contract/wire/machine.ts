/** The daemon and its cards. */

export type ExecutorKind = "tmux" | "process";

export interface WireGpu {
  readonly uuid: string;
  readonly index: number;
  readonly available: boolean;
  readonly reason?: string;

  // The rest is not in Rust gflow.
  /** nvidia-smi's index, which differs while an earlier GPU is missing. */
  readonly driver_index: number | null;
  /** Set for a MIG slice. */
  readonly mig?: { readonly parent: number; readonly profile: string };
  /** A job gets it only by naming it. */
  readonly display_only?: true;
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
  /** The job that it belongs, or belonged, to. */
  readonly job_id?: number;
}

export interface Info {
  readonly gpus: readonly WireGpu[];
  readonly allowed_gpu_indices: readonly number[] | null;
  readonly gpu_allocation_strategy: string;
  readonly executor: ExecutorKind;

  // The rest is not in Rust gflow.
  readonly placement: string;
  /** How many the jobs share. Release 1.0.0 does not say. */
  readonly cpus?: number;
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
  readonly commit?: string | null;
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
  /** False where `ulimit -Hx` is too low for the marker by which a job's processes are found. */
  readonly marks_jobs?: boolean;
  /** As in the config. */
  readonly isolate_gpus?: boolean;
  readonly isolate_logins?: boolean;
}

/** The line that a daemon started by `gflowd up` prints once it answers, or cannot start. */
export interface StartReport {
  readonly error?: string;
  /** The error is that another daemon on this host has the data folder. */
  readonly duplicate?: boolean;
  readonly warnings: readonly string[];
}
