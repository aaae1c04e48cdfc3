/** Jobs side by side, as `GET /compare` gives them. */

import type { JobState } from "../../../scheduler/model/job.ts";

/** Null stands for NaN or an infinite value. */
export interface WireMetric {
  readonly last: number | null;
  readonly min: number | null;
  readonly max: number | null;
  /** Some of its values, each with its number among all that were reported, counted from 1. */
  readonly series?: readonly (readonly [n: number, value: number | null])[];
}

export interface WireComparison {
  readonly id: number;
  readonly name: string;
  readonly state: JobState;
  readonly elapsed_secs: number | null;
  readonly parameters: Readonly<Record<string, string>>;
  readonly metrics: Readonly<Record<string, WireMetric>>;
  /** The caller may not see its log, and so not its metrics. */
  readonly hidden?: true;
  /** Part of its log has not been read, or it has more names than are kept. */
  readonly partial?: true;
}
