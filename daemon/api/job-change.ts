/** From the keys of an update or a redo to the change that they make to a spec. */

import * as v from "valibot";
import type { SpecChange } from "../../scheduler/events/revise.ts";
import type { JobSpec } from "../../scheduler/model/job.ts";
import { type JobInput, jobInput, specFromKeys } from "../contract/job-keys.ts";
import { condaOf } from "./job-input.ts";
import { checkLimits } from "./job-limits.ts";

/** The keys of an update, in the order that `updated_fields` lists them, and what each sets. */
const UPDATABLE = {
  command: "payload",
  script: "payload",
  gpus: "gpus",
  conda_env: "conda",
  priority: "priority",
  parameters: "parameters",
  time_limit: "timeLimitMs",
  memory_limit_mb: "memoryMb",
  gpu_memory_limit_mb: "gpuMemoryMb",
  depends_on_ids: "dependsOn",
  dependency_mode: "dependencyMode",
  auto_cancel_on_dependency_failure: "autoCancel",
  max_concurrent: "maxConcurrent",
  max_retries: "maxRetries",
  notifications: "notify",
} as const satisfies Partial<Record<keyof JobInput, keyof JobSpec>>;
type UpdatableKey = keyof typeof UPDATABLE;
const UPDATABLE_KEYS = Object.keys(UPDATABLE) as [UpdatableKey, ...UpdatableKey[]];

/** These have no "unset", so null leaves them alone. For the others it clears. */
const NEVER_CLEARED: readonly UpdatableKey[] = ["command", "script", "gpus", "priority"];

export const changeInput = v.pick(jobInput, [...UPDATABLE_KEYS, "conda_prefix"]);

export function toChange(
  input: v.InferOutput<typeof changeInput>,
): { change: SpecChange; fields: string[] } {
  const fields = UPDATABLE_KEYS.filter((key) =>
    input[key] !== undefined && (input[key] !== null || !NEVER_CLEARED.includes(key))
  );
  const spec = { ...specFromKeys(input), conda: condaOf(input) };
  const change = Object.fromEntries(fields.map((key) => [UPDATABLE[key], spec[UPDATABLE[key]]]));
  return { change: checkLimits(change), fields };
}
