/** How long each user's latest jobs with GPUs took. */

import { hasEnded, type Job } from "../model/job.ts";
import type { JobTable } from "./job-table.ts";

const KEPT = 10;
/** After a restart, this many of the latest jobs are looked at. */
const HISTORY = 20_000;

interface Run {
  readonly id: number;
  readonly ms: number;
}

export class RunTimes {
  /** By owner and number of GPUs, and by owner alone. Unset until it is first needed. */
  #runs?: Map<string, readonly Run[]>;

  constructor(private readonly jobs: JobTable) {}

  note(job: Job): void {
    if (!this.#runs || !hasEnded(job) || job.spec.gpus === 0 || job.spec.cluster) return;
    const { startedAt, finishedAt } = job.status;
    if (startedAt === undefined || finishedAt === undefined) return;
    for (const key of [`${job.spec.gpus} ${job.owner}`, `any ${job.owner}`]) {
      const others = this.#runs.get(key)?.filter(({ id }) => id !== job.id) ?? [];
      this.#runs.set(key, [...others, { id: job.id, ms: finishedAt - startedAt }].slice(-KEPT));
    }
  }

  /** In milliseconds. */
  of(owner: string, gpus: number | "any"): number[] {
    return this.#all().get(`${gpus} ${owner}`)?.map(({ ms }) => ms) ?? [];
  }

  /** For a forecast, which must not touch the real one. */
  continueFrom(real: RunTimes): void {
    this.#runs = new Map(real.#all());
  }

  #all(): Map<string, readonly Run[]> {
    if (this.#runs) return this.#runs;
    this.#runs = new Map();
    const latest = this.jobs.list({ descending: true }).filter(hasEnded).take(HISTORY).toArray();
    latest.sort((a, b) => (a.status.finishedAt ?? 0) - (b.status.finishedAt ?? 0));
    for (const job of latest) this.note(job);
    return this.#runs;
  }
}
