/** The answers of Rust gflow's `/debug` routes. */

import * as v from "valibot";
import { jobOutput } from "../job/output.ts";
import { listOf, numberOrNull, type TypeOf } from "./answer.ts";
import { allowedGpus, gpu } from "./machine.ts";
import { count } from "./values.ts";

export const debugState = v.object({
  jobs: listOf(jobOutput),
  next_job_id: count,
  total_memory_mb: v.number(),
  available_memory_mb: v.number(),
  gpu_slots: listOf(gpu),
  ...allowedGpus.entries,
});
export type DebugState = TypeOf<typeof debugState>;

export const debugJob = v.object({
  ...jobOutput.entries,
  runtime_seconds: numberOrNull,
  time_remaining_seconds: numberOrNull,
});
export type DebugJob = TypeOf<typeof debugJob>;

const tally = v.record(v.string(), count);

export const debugCounts = v.object({
  jobs_by_state: tally,
  jobs_by_user: v.record(v.string(), tally),
});
export type DebugCounts = TypeOf<typeof debugCounts>;
