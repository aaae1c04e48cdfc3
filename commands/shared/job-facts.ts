/** What the programs work out from a job for showing it. */

import type { JobState } from "../../scheduler/job.ts";
import { fromWireTime, type WireJob } from "../../daemon/contract/wire.ts";
import type { Style } from "./output.ts";

export const STATE_STYLES: Readonly<Partial<Record<JobState, Style>>> = {
  Running: "green",
  Hold: "yellow",
  Finished: "dim",
  Failed: "red",
  Cancelled: "dim",
  Timeout: "magenta",
};

/** Undefined for a job that never started. */
export function elapsedSecs({ started_at, finished_at }: WireJob): number | undefined {
  if (!started_at) return undefined;
  return ((finished_at ? fromWireTime(finished_at) : Date.now()) - fromWireTime(started_at)) / 1000;
}
