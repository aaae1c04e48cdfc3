/** Fair share: among equal priorities, the user who has lately had the least GPU time goes first. */

import type { Job, Now, Running } from "../model/job.ts";
import type { State } from "../state/state.ts";
import type { Step } from "../state/step.ts";
import { standsForItsGpus } from "./packing.ts";

/** A running job counts for this much more than it has had, so that users take turns at once. */
const ADVANCE_SECS = 60;

function decayed(state: State, user: string, wall: number): number {
  const usage = state.usage.get(user);
  if (!usage) return 0;
  return usage.gpuSeconds *
    0.5 ** (Math.max(0, wall - usage.at) / state.policy.fairShare!.halfLifeMs);
}

/** What a job has had, with its earlier hours already faded. */
function consumed(state: State, job: Job<Running>, ms: number): number {
  const life = state.policy.fairShare!.halfLifeMs / Math.LN2;
  return job.spec.gpus * life * -Math.expm1(-Math.max(0, ms) / life) / 1000;
}

export function chargeFor(step: Step, job: Job<Running>, ms: number): void {
  const { state, now: { wall } } = step;
  if (!state.policy.fairShare || job.spec.gpus === 0) return;
  const gpuSeconds = decayed(state, job.owner, wall) +
    consumed(state, job, ms);
  step.record(["usage", job.owner, { gpuSeconds, at: wall }]);
}

/** Each user's standing during one pass. Lower goes first; all are 0 when fair share is off. */
export class Standings {
  readonly #running = new Map<string, number>();

  constructor(readonly state: State, readonly now: Now) {
    for (const job of state.jobs.running()) this.add(job);
  }

  add(job: Job<Running>): void {
    if (!this.state.policy.fairShare) return;
    if (job.status.wasPacked && !standsForItsGpus(job, this.state.jobs.running())) return;
    // A job without GPUs weighs just enough to break a tie.
    const weight = consumed(this.state, job, this.now.tick - job.status.startedTick) +
      (job.spec.gpus || 0.001) * ADVANCE_SECS;
    this.#running.set(job.owner, (this.#running.get(job.owner) ?? 0) + weight);
  }

  of(user: string): number {
    if (!this.state.policy.fairShare) return 0;
    return decayed(this.state, user, this.now.wall) + (this.#running.get(user) ?? 0);
  }
}
