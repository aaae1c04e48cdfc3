/** The figures of `gstats`, and what a prune has removed. */

import * as v from "valibot";
import { listOf, numberOrNull, optional, textOrNull, type TypeOf } from "./answer.ts";
import { count, described, large, words } from "./values.ts";

export const stats = v.object({
  user: textOrNull,
  since: numberOrNull,
  total_jobs: count,
  completed_jobs: count,
  failed_jobs: count,
  cancelled_jobs: count,
  timeout_jobs: count,
  running_jobs: count,
  queued_jobs: count,
  avg_wait_secs: numberOrNull,
  avg_runtime_secs: numberOrNull,
  total_gpu_hours: v.number(),
  jobs_with_gpus: count,
  avg_gpus_per_job: v.number(),
  peak_gpu_usage: described(count, "The most GPUs that these jobs had at the same time"),
  success_rate: v.number(),
  top_jobs: listOf(
    v.object({ id: count, name: textOrNull, runtime_secs: v.number(), gpus: count }),
  ),

  // The rest is not in Rust gflow, and covers the jobs that were measured.
  mean_gpu_percent: described(numberOrNull, "Weighted by GPU time"),
  unused_gpu_hours: described(
    numberOrNull,
    "GPU time multiplied by the share of it in which the GPUs did nothing",
  ),
  peak_gpu_memory_mb: numberOrNull,
  peak_host_memory_mb: numberOrNull,
  cluster_gpu_hours: optional(
    v.number(),
    "Set if any of the jobs ran on a cluster. The other figures of GPU use leave those out",
  ),
  hints: optional(words, "Of the latest sweeps, those that use a small part of their GPUs"),
});
export type Stats = TypeOf<typeof stats>;

export const pruned = v.object({ jobs: count, log_bytes: large });
export type Pruned = TypeOf<typeof pruned>;
