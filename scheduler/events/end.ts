/** The beginning and the end of a run, as the executor reports them. */

import { isRunning, isUnstarted, type Job, type Running } from "../model/job.ts";
import { hereFirst } from "../model/spec.ts";
import { type Ending, judge } from "../policy/blame.ts";
import { chargeFor } from "../policy/fair-share.ts";
import { unsharedMs } from "../policy/packing.ts";
import type { Step } from "../state/step.ts";
import { retry, withoutPrunedParents } from "./attempts.ts";
import { gpuFailureOf, weighEnd } from "./broken-gpus.ts";
import { cancelDependents } from "./dependencies.ts";
import { crowdingOf } from "./packing.ts";

/** The job's command has begun. With `justNow`, its time counts from here and not from the launch. */
export function begin(step: Step, id: number, justNow: boolean): void {
  const job = step.job(id);
  if (!isRunning(job) || !job.status.launching) return;
  const { launching: _, ...status } = job.status;
  const times = justNow ? { startedAt: step.now.wall, startedTick: step.now.tick } : {};
  step.put({ ...job, status: { ...status, ...times } });
}

/** Records that the last process of a job has gone. */
export function end(step: Step, id: number, ending: Ending): void {
  if (!ending.neverBegan) begin(step, id, false);
  const job = step.job(id);
  if (!isRunning(job)) return;
  const gpuFailure = ending.failure ?? gpuFailureOf(step, job, ending);
  const crowding = gpuFailure ? undefined : crowdingOf(step, job, ending);
  const failure = gpuFailure ?? crowding;
  const verdict = judge(job, { ...ending, failure });
  if (verdict.kind === "wait") return waitAgain(step, job, verdict.hold);

  const { startedAt, gpuIds, wasPacked } = job.status;
  const { state, reason, again } = verdict;
  const held = reason?.kind === "requeued" && reason.held;
  const retriedAs = again &&
    retry(step, job, again === "retry" ? 1 : 0, crowding && { packing: "alone" }, held);
  const finishedAt = Math.max(startedAt, ending.at);
  const gpuMs = wasPacked && unsharedMs(job, step.state.jobs.running(), finishedAt);
  const ended = step.transition(job, {
    state,
    startedAt: isUnstarted(job) ? undefined : startedAt,
    finishedAt,
    gpuIds,
    exitCode: ending.exitCode,
    reason,
    retriedAs,
    gpuMs,
    usage: ending.usage,
    notes: ending.notes?.length ? ending.notes : undefined,
  });
  weighEnd(step, job, ending);
  if (!job.remote) chargeFor(step, job, gpuMs ?? finishedAt - startedAt);
  step.state.runTimes.note(ended);
  cancelDependents(step, id);
}

/** No transition: to everyone outside, a job that never began has been Queued all along. */
function waitAgain(step: Step, job: Job<Running>, why: string | undefined): void {
  const status = why === undefined ? { state: "Queued" } as const : { state: "Hold", why } as const;
  const { remote: _, ...unsent } = job;
  step.put({ ...unsent, spec: withoutPrunedParents(step, hereFirst(job.spec)), status });
}
