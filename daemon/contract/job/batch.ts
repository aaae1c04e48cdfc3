/** The `slurm` key of a job, in requests and in answers. */

import * as v from "valibot";
import type { BatchOptions, JobSpec } from "../../../scheduler/model/spec.ts";
import { count, upTo } from "../wire/values.ts";

const variableName = v.pipe(v.string(), v.regex(/^SLURM_\w+$/, "Expected a SLURM_* name"));
const after = v.picklist(["any", "notok"]);

export const OUTCOME_OF_AFTER = { any: "ended", notok: "failed" } as const;
export const AFTER_OF_OUTCOME = { ended: "any", failed: "notok" } as const;

export const slurmInput = v.object({
  name: v.string(),
  script: v.nullish(v.string()),
  partition: v.nullish(v.string()),
  account: v.nullish(v.string()),
  comment: v.nullish(v.string()),
  cpus: v.nullish(count),
  tasks: v.nullish(count),
  output: v.nullish(v.string()),
  error: v.nullish(v.string()),
  append: v.nullish(v.boolean()),
  after: v.nullish(after),
  requeue: v.nullish(v.boolean()),
  no_requeue: v.nullish(v.boolean()),
  signal: v.nullish(v.object({
    number: v.pipe(upTo(31), v.minValue(1, "Expected a signal from 1 to 31")),
    secs: count,
    batch: v.nullish(v.boolean()),
  })),
  variables: v.nullish(v.record(variableName, v.string())),
  passed_on: v.nullish(v.boolean()),
});

export const slurmOutput = v.object({
  name: v.string(),
  array_job_id: v.nullable(count),
  partition: v.nullable(v.string()),
  account: v.nullable(v.string()),
  cpus: count,
  tasks: count,
  after: v.optional(after),
  script: v.optional(v.string()),
  comment: v.optional(v.string()),
  output: v.optional(v.string()),
  error: v.optional(v.string()),
  no_requeue: v.optional(v.literal(true)),
  restarts: v.optional(count),
});

export function readBatch(input: v.InferOutput<typeof slurmInput>): BatchOptions {
  const tasks = input.tasks || 1;
  return {
    name: input.name,
    script: input.script || undefined,
    partition: input.partition || undefined,
    account: input.account || undefined,
    comment: input.comment || undefined,
    cpus: input.cpus || tasks,
    tasks,
    output: input.output || undefined,
    error: input.error || undefined,
    append: input.append || undefined,
    signal: input.signal ? { ...input.signal, batch: input.signal.batch ?? false } : undefined,
    variables: input.variables ?? undefined,
    ...input.passed_on && { passedOn: true },
  };
}

export function showBatch(spec: JobSpec): v.InferOutput<typeof slurmOutput> | undefined {
  if (!spec.batch || spec.batch.passedOn) return undefined;
  const { name, partition = null, account = null, cpus, tasks } = spec.batch;
  const after = spec.dependencyOutcome && AFTER_OF_OUTCOME[spec.dependencyOutcome];
  const { script, comment, output, error } = spec.batch;
  return {
    name,
    array_job_id: spec.arrayId ?? null,
    partition,
    account,
    cpus,
    tasks,
    after,
    script,
    comment,
    output,
    error,
    no_requeue: spec.requeue === false || undefined,
    restarts: spec.restarts,
  };
}
