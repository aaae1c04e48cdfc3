/** Warns of a script that is submitted with a new text while an earlier job has yet to read it. */

import { isRunning, isWaiting, type Job } from "../../scheduler/model/job.ts";
import { type JobSpec, stampOf } from "../../scheduler/model/spec.ts";
import type { JobTable } from "../../scheduler/state/job-table.ts";
import { lastPart } from "../contract/paths.ts";
import { quoteWord } from "../contract/text/shell-text.ts";
import type { Call } from "./context.ts";
import { addWarning } from "./warnings.ts";

/** Only the latest jobs are looked at, so that a submission costs the same in a long queue. */
const MOST_JOBS = 1000;
/** A job that started this recently may not have opened its script before the change. */
const LAUNCH_MS = 1000;

function mayReadLater(job: Job): boolean {
  if (job.spec.snapshot) return false;
  return isWaiting(job) || (isRunning(job) && Date.now() - job.status.startedAt < LAUNCH_MS);
}

export function warnOfRewrittenScript(call: Call, jobs: JobTable, spec: JobSpec): void {
  const stamp = stampOf(spec.payload);
  if (!stamp) return;
  const earlier = jobs.list({ live: true, descending: true }).take(MOST_JOBS).find((job) => {
    const theirs = stampOf(job.spec.payload);
    return theirs?.path === stamp.path && theirs.digest !== stamp.digest &&
      job.owner === call.var.caller.name && mayReadLater(job);
  });
  if (!earlier) return;
  const name = quoteWord(lastPart(stamp.path));
  addWarning(
    call,
    `${name} has changed since job ${earlier.id} was submitted, and that job ` +
      `${isWaiting(earlier) ? "will" : "may"} run the new text too. ` +
      `To give each job its own text, use gbatch - < ${name}, or --snapshot.`,
  );
}
