/** The answers to requests about jobs. */

import * as v from "valibot";
import { jobNote, jobOutput } from "../job/output.ts";
import {
  jobState,
  listOf,
  mark,
  numberOrNull,
  optional,
  textOrNull,
  type TypeOf,
} from "./answer.ts";
import { outsideProcess, tenant } from "./machine.ts";
import { count, counts, described, large, uuid, words } from "./values.ts";

export const submitted = v.object({ id: count, run_name: v.string() });
export type Submitted = TypeOf<typeof submitted>;

export const redone = v.object({ ...submitted.entries, original_id: count });
export type Redone = TypeOf<typeof redone>;

export const jobUpdate = v.object({ job: jobOutput, updated_fields: words });
export type JobUpdate = TypeOf<typeof jobUpdate>;

export const groupLimit = v.object({ group_id: uuid, max_concurrent: count, updated_jobs: count });
export type GroupLimit = TypeOf<typeof groupLimit>;

export const signalled = v.object({ processes: described(count, "How many got the signal") });
export type Signalled = TypeOf<typeof signalled>;

/** What became of one job of a request that names several. */
export const actionResult = v.object({
  id: count,
  error: v.optional(v.string()),
  before: v.optional(jobState),
  after: v.optional(jobState),
  skipped: mark("It was in none of the states that the request was limited to"),
});
export type ActionResult = TypeOf<typeof actionResult>;

export const chosen = v.object({ id: count, state: jobState });
export type Chosen = TypeOf<typeof chosen>;

export const resolved = v.object({ job_id: count });
export type Resolved = TypeOf<typeof resolved>;

const endedJob = v.object({
  ...v.pick(jobOutput, ["id", "state", "exit_code", "explanation"]).entries,
  notes: v.optional(listOf(jobNote)),
});

export const waitResult = v.object({
  done: described(v.boolean(), "False if the time ran out first"),
  ended: described(listOf(endedJob), "For a job that was retried, its last attempt"),
});
export type WaitResult = TypeOf<typeof waitResult>;

const whyCard = v.object({
  index: count,
  open: described(v.boolean(), "Nothing on this GPU keeps the job off it"),
  unusable: textOrNull,
  jobs: listOf(v.object({
    ...tenant.entries,
    ends_in_secs: numberOrNull,
    ends_by: v.nullable(v.picklist(["progress", "time limit"])),
    stall: optional(
      v.string(),
      "Why the job cannot go on or cannot end; it then has no end to give",
    ),
  })),
  outside: listOf(outsideProcess),
});
export type WhyCard = TypeOf<typeof whyCard>;

export const why = v.object({
  job: jobOutput,
  blocked_by: textOrNull,
  cards: listOf(whyCard),
  jobs_ahead: v.object({ count, first: counts }),
  advice: listOf(v.object({ command: v.string(), effect: v.string() })),
  similar: optional(
    v.object({ jobs: count, mean_secs: v.number(), longest_secs: v.number() }),
    "How long its owner's latest jobs with as many GPUs took",
  ),
  packing: optional(v.string(), "How its sweep is packed, or that it could be"),
});
export type Why = TypeOf<typeof why>;

/** A piece of a log, for someone who may read it but cannot open its file. */
export const logBytes = v.object({
  offset: large,
  data: described(v.string(), "Base64. Empty at the log's present end"),
});
export type LogBytes = TypeOf<typeof logBytes>;

export const logContent = v.object({
  job_id: count,
  path: v.string(),
  size: described(large, "Of the whole log, in bytes"),
  truncated: described(v.boolean(), "The log has more before this"),
  content: v.string(),
});
export type LogContent = TypeOf<typeof logContent>;

/** The answer to grun's question whether it may start its job. */
export const turn = v.object({
  folder: described(textOrNull, "The data directory, once the job's launch file is in it"),
});
export type Turn = TypeOf<typeof turn>;

/** The answer to srun's request to run in a job. */
export const joined = v.object({
  marker: described(
    large,
    "The process takes this as its soft limit on file locks, and asks again",
  ),
  launch_file: described(textOrNull, "Set once it has. Only the job's owner can read the file"),
});
export type Joined = TypeOf<typeof joined>;

/** What a job runs, in the keys of a request. */
export const payloadOutput = v.union([
  v.object({ argv: v.array(v.string()) }),
  v.object({ command: v.string() }),
  v.object({ script: v.string(), script_args: words }),
  v.object({ script_content: v.string(), script_args: words }),
]);
export type WirePayload = TypeOf<typeof payloadOutput>;
