/** The `slurm` key of a job, in requests and in answers. */

import * as v from "valibot";
import type { SlurmSpec } from "../../scheduler/model/job.ts";
import type { WireJob } from "./wire.ts";
import { count, upTo } from "./wire/values.ts";

const variableName = v.pipe(v.string(), v.regex(/^SLURM_\w+$/, "Expected a SLURM_* name"));

export const slurmInput = v.object({
  name: v.string(),
  script: v.nullish(v.string()),
  partition: v.nullish(v.string()),
  account: v.nullish(v.string()),
  cpus: v.nullish(count),
  tasks: v.nullish(count),
  output: v.nullish(v.string()),
  error: v.nullish(v.string()),
  append: v.nullish(v.boolean()),
  after: v.nullish(v.picklist(["any", "notok"])),
  requeue: v.nullish(v.boolean()),
  signal: v.nullish(v.object({
    number: v.pipe(upTo(31), v.minValue(1, "Expected a signal from 1 to 31")),
    secs: count,
    batch: v.optional(v.boolean(), false),
  })),
  variables: v.nullish(v.record(variableName, v.string())),
});
export type SlurmInput = v.InferOutput<typeof slurmInput>;

export function toSlurmSpec(input: SlurmInput): SlurmSpec {
  const tasks = input.tasks || 1;
  return {
    name: input.name,
    script: input.script || undefined,
    partition: input.partition || undefined,
    account: input.account || undefined,
    cpus: input.cpus || tasks,
    tasks,
    output: input.output || undefined,
    error: input.error || undefined,
    append: input.append || undefined,
    after: input.after ?? undefined,
    requeue: input.requeue || undefined,
    signal: input.signal ?? undefined,
    variables: input.variables ?? undefined,
  };
}

export function toWireSlurm(slurm: SlurmSpec): WireJob["slurm"] {
  const { name, arrayJobId = null, partition = null, account = null, cpus, tasks } = slurm;
  return {
    name,
    array_job_id: arrayJobId,
    partition,
    account,
    cpus,
    tasks,
    after: slurm.after,
  };
}
