/**
 * Follows arrays and sweeps, to tell when one is over. It is built again from the jobs at each
 * start, so a summary is whole however often the daemon stopped in between.
 */

import { hasEnded, isUnstarted, isWaiting, type Job } from "../../scheduler/model/job.ts";
import type { JobTable } from "../../scheduler/state/job-table.ts";

export class Batch {
  readonly #jobs = new Map<number, Job>();
  /** Those that run or are queued. A job on hold may stay so for ever, and is not waited for. */
  readonly #active = new Set<number>();
  readonly #held = new Set<number>();
  #firstAttempts = 0;
  #lastEndAt = 0;
  /** Whether a job has ended that no summary has counted. */
  hasNewEnds = false;
  /** Whether an earlier daemon saw it start. */
  startedEarlier = false;

  get jobs(): Job[] {
    return [...this.#jobs.values()];
  }

  get isOneJob(): boolean {
    return this.#firstAttempts <= 1;
  }

  get isActive(): boolean {
    return this.#active.size > 0;
  }

  get isLive(): boolean {
    return this.isActive || this.#held.size > 0;
  }

  /** Such a job, a redo for one, begins a new batch although it has the same group. */
  wasOverBefore(job: Job): boolean {
    return !this.isLive && !job.retry && (job.submittedAt ?? 0) > this.#lastEndAt;
  }

  put(job: Job): void {
    const before = this.#jobs.get(job.id);
    if (!before && !job.retry) this.#firstAttempts++;
    this.#jobs.set(job.id, job);
    this.#active.delete(job.id);
    this.#held.delete(job.id);
    if (hasEnded(job)) {
      this.#lastEndAt = Math.max(this.#lastEndAt, job.status.finishedAt ?? 0);
      if (!before || !hasEnded(before)) this.hasNewEnds = true;
    } else if (job.status.state === "Hold") this.#held.add(job.id);
    else this.#active.add(job.id);
  }
}

/** With the owner, because anyone can name a group's id. */
function keyOf({ owner, spec }: Job): string | undefined {
  return spec.group && `${owner} ${spec.group}`;
}

function hasStarted(job: Job): boolean {
  if (hasEnded(job)) return job.status.startedAt !== undefined;
  return !isWaiting(job) && !isUnstarted(job);
}

export class Batches {
  readonly #live = new Map<string, Batch>();
  readonly #changed = new Map<string, Batch>();

  constructor(readonly table: JobTable) {
    const liveKeys = new Set(table.list({ live: true }).map(keyOf));
    for (const job of table.all()) {
      const key = keyOf(job);
      if (!key || !liveKeys.has(key)) continue;
      const known = this.#live.get(key);
      const batch = known && !known.wasOverBefore(job) ? known : new Batch();
      this.#live.set(key, batch);
      batch.put(job);
      if (hasStarted(job)) batch.startedEarlier = true;
    }
    for (const batch of this.#live.values()) if (!batch.isActive) batch.hasNewEnds = false;
  }

  /** Takes note of how the job stands now. */
  update(job: Job): void {
    const key = keyOf(job);
    if (!key) return;
    const batch = this.#live.get(key) ?? new Batch();
    this.#live.set(key, batch);
    this.#changed.set(key, batch);
    batch.put(this.table.get(job.id) ?? job);
  }

  of(job: Job): Batch | undefined {
    const batch = this.#live.get(keyOf(job) ?? "");
    return batch?.isOneJob ? undefined : batch;
  }

  /** The batches that have come to an end since the last call. */
  takeEnded(): Batch[] {
    const ended: Batch[] = [];
    for (const [key, batch] of this.#changed) {
      if (batch.isActive) continue;
      if (batch.hasNewEnds && !batch.isOneJob) ended.push(batch);
      batch.hasNewEnds = false;
      if (!batch.isLive) this.#live.delete(key);
    }
    this.#changed.clear();
    return ended;
  }
}
