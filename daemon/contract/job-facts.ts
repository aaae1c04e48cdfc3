/** What the programs and the dashboard work out from a job for showing it. */

import { fromWireTime, type WireJob, type WireTime } from "./wire.ts";

/** Up to `now` while there is no end. Undefined without a start. */
export function secsBetween(
  from: WireTime | null,
  to: WireTime | null,
  now = Date.now(),
): number | undefined {
  return from ? ((to ? fromWireTime(to) : now) - fromWireTime(from)) / 1000 : undefined;
}

/** Undefined for a job that never started. */
export function elapsedSecs(job: WireJob, now?: number): number | undefined {
  return secsBetween(job.started_at, job.finished_at, now);
}

/** A guess is shown as one. */
export function causeSummary({ cause }: Pick<WireJob, "cause">): string | undefined {
  if (!cause) return undefined;
  return cause.certain ? cause.summary : `probably ${cause.summary}`;
}

/** The kind of the note that a job's code is not, or may not be, what was submitted. */
export const CODE_CHANGED = "code-changed";

/** For people. To the API, a job is Running from its hand-over, though it may wait on its cluster. */
export function stateToShow({ state, cluster, started_at }: WireJob): WireJob["state"] {
  return state === "Running" && cluster && !started_at ? "Queued" : state;
}
