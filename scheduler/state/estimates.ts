/** What the tasks of each packed sweep have been seen to need. */

import { hasEnded, type Job } from "../model/job.ts";
import type { JobTable } from "./job-table.ts";

export interface Estimate {
  /** The most that any task has had on its GPU. */
  readonly peakMb: number;
  /** After tasks ran out of memory together: each counts for at least this. */
  readonly floorMb: number;
  readonly hostMb: number;
  /** Of one task, in percent. */
  readonly load?: number;
  /** A task has finished or has shown a steady peak, so the figures can be relied on. */
  readonly isSettled: boolean;
  /** The latest failures of packed tasks. */
  readonly failures: readonly PackedFailure[];
}

export interface PackedFailure {
  readonly id: number;
  readonly uuid: string;
  readonly tick: number;
  readonly wasOutOfMemory: boolean;
}

/** What the readings have shown of one running task. */
export interface Trace {
  readonly peakMb: number;
  /** In a row, with the GPU at work and the peak not growing. */
  readonly steadyReadings: number;
}

const MOST_KEPT = 1000;

export class Estimates {
  /** By job. */
  traces: Map<number, Trace> = new Map();
  /** The least recently changed comes first. */
  #bySweep = new Map<string, Estimate>();

  constructor(private readonly jobs: JobTable) {}

  of(job: Job): Estimate {
    return this.#bySweep.get(keyOf(job)) ?? this.#store(job, this.#fromHistory(job));
  }

  revise(job: Job, change: Partial<Estimate>): void {
    this.#store(job, { ...this.of(job), ...change });
  }

  /** For a forecast, which must not touch the real one. */
  continueFrom(real: Estimates): void {
    this.#bySweep = new Map(real.#bySweep);
  }

  #store(job: Job, estimate: Estimate): Estimate {
    this.#bySweep.delete(keyOf(job));
    this.#bySweep.set(keyOf(job), estimate);
    if (this.#bySweep.size > MOST_KEPT) this.#bySweep.delete(this.#bySweep.keys().next().value!);
    return estimate;
  }

  /** A restart must not forget a large task. The rest is measured again. */
  #fromHistory(job: Job): Estimate {
    let peakMb = 0;
    let isInSweep = false;
    for (const other of this.jobs.list({ descending: true })) {
      const isSibling = other.spec.group === job.spec.group && other.owner === job.owner;
      if (isInSweep && !isSibling) break;
      // A sweep's first jobs have consecutive ids, and its attempts and redos come later.
      if (isSibling && other.redoneFrom === undefined) isInSweep = true;
      if (isSibling && hasEnded(other)) {
        peakMb = Math.max(peakMb, other.status.usage?.peakGpuMb ?? 0);
      }
    }
    return { peakMb, floorMb: 0, hostMb: 0, isSettled: false, failures: [] };
  }
}

function keyOf({ owner, spec }: Job): string {
  return `${owner} ${spec.group}`;
}
