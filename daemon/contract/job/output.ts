/** A job in an answer: its options, and what has become of it. The environment is never in it. */

import * as v from "valibot";
import { STATES } from "../../../scheduler/model/job.ts";
import type { JobSpec } from "../../../scheduler/model/spec.ts";
import { count, counts, described, timeSchema, words } from "../wire/values.ts";
import type { Values } from "./option.ts";
import { OUTPUT_KEYS, ROWS } from "./options.ts";

const time = v.nullable(timeSchema);
const number = v.nullable(v.number());
const text = v.nullable(v.string());

/** Rust gflow's client rejects any other. */
const reason = v.union([
  v.picklist([
    "JobHeldUser",
    "CancelledByUser",
    "WaitingForDependency",
    "WaitingForResources",
    "WaitingForStartTime",
    "WaitingForQuota",
  ]),
  v.object({ DependencyFailed: count }),
  v.object({ SystemError: v.string() }),
]);

/** What takes a look at a job's log or the future. A list has it only with `insight=true`. */
const insight = v.object({
  expected_start: time,
  progress_percent: described(number, "Of the whole job"),
  eta_secs: number,
  phase: described(
    v.nullable(v.object({ name: v.string(), percent: number })),
    "What it is at, such as epoch 3, where the whole job's progress is not known",
  ),
  quiet_secs: described(number, "Since its last output"),
  silent: described(v.boolean(), "It has been quiet for daemon.silent_secs"),
  awaits_input: described(v.boolean(), "Any list has it where it is true"),
  stall: described(
    v.nullable(v.object({
      kind: described(v.string(), "stopped, output_paused or unkillable"),
      processes: v.array(v.object({ pid: count, name: v.string(), state: v.string() })),
      summary: v.string(),
      next_step: v.string(),
    })),
    "Why a running job cannot go on, or cannot end. Any list has it where it is set",
  ),
  cause: v.nullable(v.object({
    kind: v.string(),
    summary: v.string(),
    certain: described(v.boolean(), "Otherwise it is a guess"),
    evidence: described(words, "Only for those who may read the log"),
    next_step: described(text, "Only for those who may read the log"),
  })),
});

const usage = v.object({
  mean_gpu_percent: number,
  peak_gpu_memory_mb: number,
  peak_host_memory_mb: number,
  stray_gpu_ids: described(counts, "GPUs that it was seen on, but was not given"),
  idle_gpu_ids: counts,
  idle_secs: number,
});

export const jobNote = v.object({ kind: v.string(), text: v.string() });

const STATUS_KEYS = {
  id: count,
  submitted_by: v.string(),
  run_name: v.string(),
  state: v.picklist(STATES),
  gpu_ids: v.nullable(counts),
  allocated_cpus: described(v.nullable(count), "How many CPUs it got, if it asked for any"),
  submitted_at: time,
  started_at: time,
  finished_at: time,
  redone_from: v.nullable(count),
  retried_from: v.nullable(count),
  retried_as: v.nullable(count),
  reason: v.nullable(reason),
  alive: v.optional(v.boolean()),
  remote: described(
    v.optional(
      v.object({
        job_id: text,
        state: text,
        reason: text,
        nodes: text,
        directory: v.optional(v.string()),
      }),
    ),
    "Slurm's words, once the job has been handed to its cluster",
  ),
  exit_code: number,
  signal: described(number, "The signal that an exit code above 128 probably stands for"),
  reason_label: described(text, "The reason as gqueue shows it; there are more than of reason"),
  explanation: described(text, "The reason as a sentence"),
  notes: described(
    v.array(jobNote),
    "What gflow did to the job's processes, and why",
  ),
  wait_kind: described(
    v.optional(v.string()),
    "What keeps a queued job waiting, for programs. There may be more kinds later.",
  ),
};

export const jobOutput = v.object({
  ...STATUS_KEYS,
  ...OUTPUT_KEYS,
  usage,
  ...v.partial(insight).entries,
});

export type WireJob = Readonly<v.InferOutput<typeof jobOutput>>;
export type WireReason = v.InferOutput<typeof reason>;
export type Insight = v.InferOutput<typeof insight>;
export type WireStatus = Values<typeof STATUS_KEYS>;

const SHOWN = ROWS.filter(([, row]) => Object.keys(row.output).length > 0).map(([, row]) => row);

/** Each job starts as a copy of this, which is several times faster than growing an object. */
const BLANK = Object.fromEntries(Object.keys(jobOutput.entries).map((key) => [key, undefined]));

/** The job with its options, and with the `rest` of its keys. */
export function showJob(
  spec: JobSpec,
  ...rest: [WireStatus, Pick<WireJob, "usage">, Partial<Insight>]
): WireJob {
  const job: object = { ...BLANK };
  for (const row of SHOWN) Object.assign(job, row.show(spec, rest[0].id));
  return Object.assign(job, ...rest) as WireJob;
}
