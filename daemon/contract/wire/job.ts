/** The answers to requests about jobs. */

import type { JobNote, JobState } from "../../../scheduler/model/job.ts";
import type { WireJob } from "../job/output.ts";
import type { OutsideProcess, Tenant } from "./machine.ts";

export interface Submitted {
  readonly id: number;
  readonly run_name: string;
}

export interface Redone extends Submitted {
  readonly original_id: number;
}

/** What became of one job of a request that names several. */
export interface ActionResult {
  readonly id: number;
  readonly error?: string;
  readonly before?: JobState;
  readonly after?: JobState;
  /** It was in none of the states that the request was limited to. */
  readonly skipped?: true;
}

export interface Chosen {
  readonly id: number;
  readonly state: JobState;
}

/** The answer to a long poll. `ended` follows retries to their last attempt. */
export interface WaitResult {
  readonly done: boolean;
  readonly ended: readonly (
    & Pick<WireJob, "id" | "state" | "exit_code" | "explanation">
    & { readonly notes?: readonly JobNote[] }
  )[];
}

export interface WhyCard {
  readonly index: number;
  /** Nothing on it keeps the job off. */
  readonly open: boolean;
  readonly unusable: string | null;
  readonly jobs: readonly (Tenant & {
    readonly ends_in_secs: number | null;
    readonly ends_by: "progress" | "time limit" | null;
    /** Why the job cannot go on or cannot end, in which case it has no end to give. */
    readonly stall?: string;
  })[];
  readonly outside: readonly OutsideProcess[];
}

export interface Why {
  readonly job: WireJob;
  readonly blocked_by: string | null;
  readonly cards: readonly WhyCard[];
  readonly jobs_ahead: { readonly count: number; readonly first: readonly number[] };
  readonly advice: readonly { readonly command: string; readonly effect: string }[];
  /** What its owner's latest jobs with as many GPUs took. */
  readonly similar?: {
    readonly jobs: number;
    readonly mean_secs: number;
    readonly longest_secs: number;
  };
  /** How its sweep is packed, or that it could be. */
  readonly packing?: string;
}

/** A piece of a log, for someone who may read it but cannot open its file. */
export interface LogBytes {
  readonly offset: number;
  /** Base64. Empty at the log's present end. */
  readonly data: string;
}

/** The answer to grun's question whether it may start its job. */
export interface Turn {
  /** The data folder, once the job's launch file is in it. */
  readonly folder: string | null;
}

/** What a job runs, in the keys of a request. */
export type WirePayload =
  | { readonly argv: string[] }
  | { readonly command: string }
  | { readonly script: string; readonly script_args: readonly string[] }
  | { readonly script_content: string; readonly script_args: readonly string[] };
