/** What can happen to a job after its submission: hold, release, stop and end. */

import {
  type EndReason,
  type FinalState,
  hasEnded,
  isRunning,
  isUnstarted,
  isWaiting,
  type Job,
  type JobNote,
  type JobUsage,
  type Running,
  type StopCause,
  type StopWish,
} from "../model/job.ts";
import { chargeFor } from "../policy/fair-share.ts";
import { noteRuntime } from "../policy/starvation.ts";
import { Refusal, type Step } from "../state/step.ts";
import { cancelDependents, repointDependents } from "./dependencies.ts";
import { enqueue } from "./submit.ts";

export function wrongState(job: Job, action: string, needed: string): Refusal {
  return new Refusal(
    "conflict",
    `Job ${job.id} is ${job.status.state}, and only a ${needed} job can be ${action}`,
  );
}

export function hold(step: Step, id: number): void {
  const job = step.job(id);
  if (!isWaiting(job)) throw wrongState(job, "held", "queued");
  if (job.status.state === "Queued") step.transition(job, { state: "Hold" });
}

export function release(step: Step, id: number, beginAt?: number): void {
  const job = step.job(id);
  if (!isWaiting(job)) throw wrongState(job, "released", "held");
  if (job.status.state !== "Hold") return;
  const spec = beginAt === undefined ? job.spec : { ...job.spec, beginAt };
  step.transition({ ...job, spec }, { state: "Queued" });
}

/** Jobs that have ended are left as they are. */
export function cancel(step: Step, ids: readonly number[], wish: StopWish = {}): void {
  const jobs = [...new Set(ids)].map((id) => step.job(id));
  for (const job of jobs) {
    if (isRunning(job)) stop(step, job.id, { kind: "cancelled" }, wish);
    else if (!hasEnded(job)) {
      const reason = { kind: "cancelled" } as const;
      step.transition(job, { state: "Cancelled", finishedAt: step.now.wall, reason });
    }
  }
  for (const job of jobs) if (isWaiting(job)) cancelDependents(step, job.id);
}

/**
 * Starts to stop a running job. It stays Running, and keeps its cards, until `end`. The first
 * cause stands, except that a cancel overrides, so that a cancelled job is never retried. A wish
 * changes a stop that is under way, and its grace period counts from now.
 */
export function stop(step: Step, id: number, cause: StopCause, wish: StopWish = {}): void {
  const job = step.job(id);
  if (!isRunning(job)) return;
  const earlier = job.status.stopping;
  const hasWish = wish.signal !== undefined || wish.graceMs !== undefined;
  const isNews = cause.kind === "cancelled" && (earlier?.cause.kind !== "cancelled" || hasWish);
  if (earlier && !isNews) return;
  const stopping = {
    cause,
    tick: earlier && !hasWish ? earlier.tick : step.now.tick,
    signal: wish.signal ?? earlier?.signal,
    graceMs: wish.graceMs ?? earlier?.graceMs,
  };
  const status: Running = { ...job.status, stopping };
  step.effects.push({ kind: "stop", job: step.put({ ...job, status }) });
}

/** How a run came to its end, as the executor saw it. */
export interface Ending {
  readonly at: number;
  readonly exitCode?: number;
  /** It ended before gflow did anything to stop it. */
  readonly byItself: boolean;
  readonly failure?: EndReason;
  readonly usage?: JobUsage;
  readonly notes?: readonly JobNote[];
}

/** Records that the last process of a job has gone. */
export function end(step: Step, id: number, ending: Ending): void {
  const job = step.job(id);
  if (!isRunning(job)) return;
  const { startedAt, gpuIds, stopping } = job.status;
  const reason = ending.byItself ? ending.failure : stopping?.cause;
  const state = finalState(reason, ending.exitCode);

  const lostToReboot = reason?.kind === "system" && job.status.boot !== step.now.boot && !stopping;
  const isRequeued = reason?.kind === "preempted" || (lostToReboot && job.spec.requeue);
  const retriedAs = isRequeued || deservesRetry(job, state)
    ? retry(step, job, isRequeued ? 0 : 1)
    : undefined;
  const finishedAt = Math.max(startedAt, ending.at);
  const { exitCode, usage } = ending;
  step.transition(job, {
    state,
    startedAt: isUnstarted(job) ? undefined : startedAt,
    finishedAt,
    gpuIds,
    exitCode,
    reason,
    retriedAs,
    usage,
    notes: ending.notes?.length ? ending.notes : undefined,
  });
  if (!job.remote) chargeFor(step, job, finishedAt);
  if (gpuIds.length > 0) noteRuntime(step.state, finishedAt - startedAt);
  cancelDependents(step, id);
}

function finalState(reason: EndReason | undefined, exitCode: number | undefined): FinalState {
  if (!reason) return exitCode === 0 ? "Finished" : "Failed";
  if (["cancelled", "idle", "preempted"].includes(reason.kind)) return "Cancelled";
  if (reason.kind === "time-limit") return "Timeout";
  return reason.kind === "declared" ? reason.state : "Failed";
}

/** Not after a time-out, which would only use up the same time again, nor after a user's word. */
function deservesRetry(job: Job<Running>, state: FinalState): boolean {
  const cause = job.status.stopping?.cause.kind;
  return state === "Failed" && cause !== "cancelled" && cause !== "declared" &&
    (job.retry?.number ?? 0) < (job.spec.maxRetries ?? 0);
}

function retry(step: Step, job: Job, retriesUsed: 0 | 1): number {
  const { batch, restarts = 0 } = job.spec;
  const [attempt] = enqueue(step, [{
    owner: job.owner,
    spec: batch ? { ...job.spec, restarts: restarts + 1 } : job.spec,
    redoneFrom: job.retry ? job.redoneFrom : job.id,
    retry: { of: job.id, number: (job.retry?.number ?? 0) + retriesUsed },
  }]);
  repointDependents(step, job.id, attempt.id);
  return attempt.id;
}
