/** The daemon and its GPUs. */

import * as v from "valibot";
import { listOf, mark, numberOrNull, optional, textOrNull, type TypeOf } from "./answer.ts";
import { count, counts, described, words } from "./values.ts";

const executorKind = v.picklist(["tmux", "process"]);
export type ExecutorKind = v.InferOutput<typeof executorKind>;

export const tenant = v.object({ id: count, name: v.string(), user: v.string() });

export const outsideProcess = v.object({
  pid: v.nullable(count),
  user: textOrNull,
  memory_mb: numberOrNull,
  job_id: optional(count, "The job that it belongs, or belonged, to"),
});

export const gpu = v.object({
  uuid: v.string(),
  index: count,
  available: v.boolean(),
  reason: v.optional(v.string()),

  // The rest is not in Rust gflow.
  driver_index: described(
    v.nullable(count),
    "nvidia-smi's index, which differs while an earlier GPU is missing",
  ),
  mig: optional(v.object({ parent: count, profile: v.string() }), "Set for a MIG slice"),
  display_only: mark("A job gets it only by naming it"),
  name: v.string(),
  memory_total_mb: numberOrNull,
  faulted: v.boolean(),
  memory_used_mb: numberOrNull,
  utilization_percent: numberOrNull,
  temperature_c: numberOrNull,
  power_watts: numberOrNull,
  jobs: listOf(tenant),
  outside: listOf(outsideProcess),
});
export type WireGpu = TypeOf<typeof gpu>;

export const allowedGpus = v.object({ allowed_gpu_indices: v.nullable(counts) });
export type AllowedGpus = TypeOf<typeof allowedGpus>;

export const info = v.object({
  gpus: listOf(gpu),
  ...allowedGpus.entries,
  gpu_allocation_strategy: v.string(),
  executor: executorKind,

  // The rest is not in Rust gflow.
  placement: v.string(),
  cpus: optional(count, "How many the jobs share. Release 1.0.0 does not say"),
  required_projects: optional(
    words,
    "The projects of which a job must name one. Empty if it may name any, and unset if it need not",
  ),
  kill_grace_secs: optional(v.number(), "How long a job has to save, unless it has its own time"),
  simulated: v.boolean(),
  paused: v.boolean(),
  driver_problem: described(textOrNull, "Why nvidia-smi gave no reading"),
  tmux_socket: described(textOrNull, "Of the tmux server that holds the caller's jobs"),
});
export type Info = TypeOf<typeof info>;

export const daemonStatus = v.object({
  version: v.string(),
  pid: count,
  uptime_secs: count,
  executor: executorKind,
  gpu_total: count,
  gpu_available: count,

  // The rest is not in Rust gflow.
  commit: v.optional(textOrNull),
  gpus_known: v.optional(described(v.boolean(), "False until nvidia-smi has given a reading")),
  simulated: v.boolean(),
  paused: v.boolean(),
  system: v.boolean(),
  listening: words,
  data_dir: v.string(),
  trouble: described(textOrNull, "What is wrong with the state files"),
  read_only: v.boolean(),
  flags: described(words, "What the daemon was started with, for gflowd reload to repeat"),
  marks_jobs: optional(
    v.boolean(),
    "False where ulimit -Hx is too low for the marker by which a job's processes are found",
  ),
  isolate_gpus: optional(v.boolean(), "As in the config"),
  isolate_logins: optional(v.boolean(), "As in the config"),
});
export type DaemonStatus = TypeOf<typeof daemonStatus>;

/** The keys that say what is wrong with the state files. */
const TROUBLE_KEYS = {
  detail: optional(v.string(), "What is wrong with the state files"),
  state_backup: v.optional(textOrNull),
  journal: v.optional(v.string()),
  journal_error: v.optional(textOrNull),
};

export const health = v.object({
  status: v.picklist(["ok", "degraded", "recovery", "read_only"]),
  pid: count,
  problems: optional(words, "The daemon's own recent failures, if it is degraded"),
  mode: v.optional(v.literal("journal")),
  ...TROUBLE_KEYS,
});
export type Health = TypeOf<typeof health>;

export const failure = v.object({
  error: v.string(),
  hint: optional(v.string(), "What to do when the state cannot be written"),
  ...TROUBLE_KEYS,
});
export type Failure = TypeOf<typeof failure>;

export const overriddenProcess = v.object({
  gpu_index: count,
  pid: count,
  inserted: optional(v.boolean(), "For ignore: false if it was ignored already"),
  removed: optional(v.boolean(), "For unignore"),
  available: described(v.boolean(), "Whether a job could have the GPU now"),
});
export type OverriddenProcess = TypeOf<typeof overriddenProcess>;

export const pauseState = v.object({ paused: v.boolean(), running_jobs: count });
export type PauseState = TypeOf<typeof pauseState>;

export const stopping = v.object({ pid: count });
export type Stopping = TypeOf<typeof stopping>;

export const notifying = v.object({ mail: described(v.boolean(), "Whether mail is set up") });
export type Notifying = TypeOf<typeof notifying>;

export const targetTrial = v.object({
  target: v.string(),
  error: optional(v.string(), "Why the test message did not arrive"),
});
export type TargetTrial = TypeOf<typeof targetTrial>;

/** The line that a daemon started by `gflowd up` prints once it answers, or cannot start. */
export interface StartReport {
  readonly error?: string;
  /** The error is that another daemon on this host has the data folder. */
  readonly duplicate?: boolean;
  readonly warnings: readonly string[];
}

export const clusterInfo = v.object({
  name: v.string(),
  shares_files: described(v.boolean(), "Otherwise it gets a copy of a job's code"),
});
export type ClusterInfo = TypeOf<typeof clusterInfo>;
