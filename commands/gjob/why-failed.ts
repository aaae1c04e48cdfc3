/** What `gjob why` says of a failure's cause, and of the next step. */

import { causeSummary } from "../../daemon/contract/job-facts.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";

export function causeLines(job: Pick<WireJob, "cause">): string[] {
  if (!job.cause) return [];
  return [`Cause: ${causeSummary(job)}`, ...job.cause.evidence.map((line) => `  | ${line}`)];
}

export function nextLines({ cause, retried_as }: Pick<WireJob, "cause" | "retried_as">): string[] {
  if (retried_as !== null) return [`It was queued again as job ${retried_as}.`];
  return cause?.next_step ? [`Next: ${cause.next_step}`] : [];
}
