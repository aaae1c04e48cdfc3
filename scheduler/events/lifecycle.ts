/** What can happen to a job after its submission: hold, release and stop. */

import {
  hasEnded,
  isRunning,
  isWaiting,
  type Job,
  type Running,
  type StopCause,
  type StopWish,
} from "../model/job.ts";
import { Refusal, type Step } from "../state/step.ts";
import { cancelDependents } from "./dependencies.ts";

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

/** For a queued job that could never start as things are. */
export function holdFor(step: Step, id: number, why: string): void {
  step.transition(step.job(id), { state: "Hold", why });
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
