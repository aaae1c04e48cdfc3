/**
 * The keys by which Rust gflow describes what a job asks for, in requests and in its state files,
 * and their meaning as a spec. Only types are checked here; the API adds limits.
 */

import * as v from "valibot";
import type { JobSpec, Payload } from "../../scheduler/model/job.ts";
import { MAX_GPU_INDEX } from "./limits.ts";
import { slurmInput } from "./slurm-keys.ts";
import { DEFAULT_PRIORITY, fromWireDuration, fromWireTime } from "./wire.ts";
import { count, large, timeSchema, upTo, uuid } from "./wire/values.ts";

// Not `v.record`, which drops keys such as "prototype" without a word.
const parameters = v.custom<Record<string, string>>(
  (input) =>
    typeof input === "object" && input !== null && !Array.isArray(input) &&
    Object.values(input).every((value) => typeof value === "string"),
  "Expected an object of strings",
);

export const jobKeys = {
  script: v.nullish(v.string()),
  command: v.nullish(v.string()),
  run_dir: v.nullish(v.string()),
  run_name: v.nullish(v.string()),
  conda_env: v.nullish(v.string()),
  project: v.nullish(v.string()),
  priority: v.nullish(upTo(255)),
  gpus: v.nullish(count),
  gpu_sharing_mode: v.nullish(v.picklist(["Exclusive", "Shared"])),
  gpu_memory_limit_mb: v.nullish(large),
  memory_limit_mb: v.nullish(large),
  time_limit: v.nullish(v.object({ secs: large, nanos: count })),
  scheduled_at: v.nullish(timeSchema),
  depends_on: v.nullish(count),
  depends_on_ids: v.nullish(v.array(count)),
  dependency_mode: v.nullish(v.picklist(["All", "Any"])),
  auto_cancel_on_dependency_failure: v.nullish(v.boolean()),
  task_id: v.nullish(count),
  parameters: v.nullish(parameters),
  group_id: v.nullish(v.string()),
  max_concurrent: v.nullish(count),
  max_retries: v.nullish(count),
  auto_close_tmux: v.nullish(v.boolean()),
  notifications: v.nullish(v.object({
    emails: v.nullish(v.array(v.string()), []),
    events: v.nullish(v.array(v.string()), []),
  })),
};

export type JobKeys = v.InferOutput<v.ObjectSchema<typeof jobKeys, undefined>>;

function payloadOf({ script, command }: JobKeys): Payload {
  if (script) return { kind: "script", path: script, args: [] };
  const missing = "echo 'gflow: the job has neither a command nor a script' >&2; exit 1";
  return { kind: "shell", text: command ?? missing };
}

/** Defaults are left unset, which keeps stored jobs small. */
export function specFromKeys(keys: JobKeys): JobSpec {
  const dependsOn = [...new Set([keys.depends_on ?? [], keys.depends_on_ids ?? []].flat())];
  return {
    payload: payloadOf(keys),
    directory: keys.run_dir ?? ".",
    requestedName: keys.run_name?.trim() || undefined,
    conda: keys.conda_env ? { name: keys.conda_env } : undefined,
    project: keys.project?.trim() || undefined,
    priority: keys.priority ?? DEFAULT_PRIORITY,
    gpus: keys.gpus ?? 0,
    shared: keys.gpu_sharing_mode === "Shared" || undefined,
    gpuMemoryMb: keys.gpu_memory_limit_mb ?? undefined,
    memoryMb: keys.memory_limit_mb ?? undefined,
    timeLimitMs: keys.time_limit ? fromWireDuration(keys.time_limit) : undefined,
    beginAt: keys.scheduled_at ? fromWireTime(keys.scheduled_at) : undefined,
    dependsOn: dependsOn.length > 0 ? dependsOn : undefined,
    dependencyMode: keys.dependency_mode ?? undefined,
    autoCancel: keys.auto_cancel_on_dependency_failure || undefined,
    taskId: keys.task_id ?? undefined,
    parameters: Object.keys(keys.parameters ?? {}).length > 0 ? keys.parameters! : undefined,
    group: keys.group_id?.toLowerCase(),
    maxConcurrent: keys.max_concurrent ?? undefined,
    maxRetries: keys.max_retries || undefined,
    autoClose: keys.auto_close_tmux || undefined,
    notify: keys.notifications?.emails.length ? keys.notifications : undefined,
  };
}

const words = v.array(v.string());

const absolutePath = v.pipe(v.string(), v.startsWith("/", "Expected an absolute path"));

/** Rust gflow's Job, and our additions to it. */
export const jobInput = v.object({
  ...jobKeys,
  group_id: v.nullish(uuid),
  redone_from: v.nullish(count),
  /** A command as words that no shell reads. Beats `command`. */
  argv: v.nullish(v.pipe(words, v.nonEmpty())),
  /** Base64 of a script that has no path. Beats `script`. */
  script_content: v.nullish(v.string()),
  script_args: v.nullish(words),
  /** Base64 of `NAME=value` entries that each end in NUL. */
  environment: v.nullish(v.string()),
  umask: v.nullish(upTo(0o777)),
  conda_prefix: v.nullish(v.string()),
  conda_inherited: v.nullish(v.boolean()),
  git_commit: v.nullish(v.pipe(v.string(), v.regex(/^[\da-f]{40,64}$/, "Expected a commit id"))),
  snapshot: v.nullish(
    v.object({
      path: absolutePath,
      root: absolutePath,
      alias: absolutePath,
      folder: v.string(),
      imports: words,
    }),
  ),
  cluster: v.nullish(v.pipe(v.string(), v.nonEmpty("Expected the name of a cluster"))),
  gpu_type: v.nullish(v.string()),
  requested_gpu_ids: v.nullish(v.array(upTo(MAX_GPU_INDEX))),
  slurm: v.nullish(slurmInput),
  keep_session: v.nullish(v.boolean()),
  preemptible: v.nullish(v.boolean()),
  hold: v.nullish(v.boolean()),
  attach_to: v.nullish(v.object({ pid: count, start: v.number(), terminal: v.boolean() })),
});

export type JobInput = v.InferOutput<typeof jobInput>;
