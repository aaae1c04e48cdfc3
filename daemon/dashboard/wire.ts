/** What the routes under /ui/ answer. Only the page of the same build reads it. Times are Unix ms. */

import type { JobState } from "../../scheduler/model/job.ts";
import type { WireGpu, WireJob } from "../contract/wire.ts";

/** The lists that the queue offers. `active` is the running, the queued and the held, in that order. */
export const VIEWS = ["active", "running", "queued", "held", "failed", "ended"] as const;
export type View = typeof VIEWS[number];

export const PAGE_SIZE = 25;

export interface Row extends WireJob {
  readonly may_manage: boolean;
}

export interface Overview {
  readonly host: string;
  readonly now: number;
  readonly caller: { readonly name: string; readonly admin: boolean; readonly read_only: boolean };
  readonly paused: boolean;
  readonly trouble: string | null;
  readonly driver_problem: string | null;
  readonly counts: Readonly<Record<View, number>>;
  readonly cards: readonly (WireGpu & { readonly allowed: boolean })[];
  /** The jobs that are on a card. */
  readonly tenants: readonly Row[];
}

/** The jobs of one sweep that a list has. */
export interface Fold {
  count: number;
  /** What the names that they were given have in common. It may be empty. */
  name: string;
  /** The lowest and the highest id. */
  first: number;
  last: number;
  states: Partial<Record<JobState, number>>;
}

export interface JobPage {
  /** With `fold`, the job is the first of several. */
  readonly jobs: readonly (Row & { readonly fold?: Fold })[];
  readonly more: boolean;
}

export type Relative = Pick<WireJob, "id" | "run_name" | "state">;

export interface Relatives {
  readonly may_manage: boolean;
  readonly parents: readonly Relative[];
  /** Those that still wait for it. */
  readonly dependents: readonly Relative[];
}

export interface Run {
  readonly id: number;
  readonly name: string;
  readonly user: string;
  readonly state: JobState;
  readonly gpu: number;
  readonly from: number;
  readonly to: number;
  /** Runs that are too short to draw apart are one bar, named for the latest. */
  readonly count: number;
  readonly expected_end?: number;
}

export interface Timeline {
  readonly from: number;
  readonly now: number;
  readonly to: number;
  readonly runs: readonly Run[];
  readonly reservations: readonly {
    readonly user: string;
    /** A number of cards, or particular ones. */
    readonly gpus: number | readonly number[];
    readonly from: number;
    readonly to: number;
  }[];
}

export interface Share {
  readonly user: string;
  readonly project: string | null;
  readonly hours: number;
}
