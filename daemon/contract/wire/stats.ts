/** The figures of `gstats`. */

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
  /** The most GPUs that these jobs had at the same time. */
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
  /** Of the latest sweeps, those that use a small part of their GPUs. */
  readonly hints?: readonly string[];
}
