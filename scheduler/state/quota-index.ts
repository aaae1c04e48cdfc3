/** What each user and project has in the queue, kept current by the job table. */

import type { Job } from "../model/job.ts";
import { type QuotaUse, type Scope, type Subject, subjectsOf } from "../model/quota.ts";

export class QuotaIndex {
  readonly #uses = { user: new Map<string, QuotaUse>(), project: new Map<string, QuotaUse>() };
  /** How many packed tasks each subject has on each GPU, which counts once. */
  readonly #packed = new Map<string, number>();

  of({ scope, name }: Required<Subject>): QuotaUse {
    return this.#uses[scope].get(name) ?? { runningJobs: 0, runningGpus: 0, queuedJobs: 0 };
  }

  names(scope: Scope): string[] {
    return [...this.#uses[scope].keys()];
  }

  count(job: Job, sign: 1 | -1): void {
    // A job on a cluster takes nothing here, and goes on counting as queued.
    const running = job.status.state === "Running" && !job.remote ? sign : 0;
    for (const subject of subjectsOf(job)) {
      const before = this.of(subject);
      const use = {
        runningJobs: before.runningJobs + running,
        runningGpus: before.runningGpus + (running === 0 ? 0 : this.#countGpus(subject, job, sign)),
        queuedJobs: before.queuedJobs + sign - running,
      };
      if (use.runningJobs + use.queuedJobs > 0) this.#uses[subject.scope].set(subject.name, use);
      else this.#uses[subject.scope].delete(subject.name);
    }
  }

  /** Returns the change in the subject's GPUs. */
  #countGpus({ scope, name }: Subject, { spec, status }: Job, sign: 1 | -1): number {
    if (!spec.packing || status.state !== "Running") return sign * spec.gpus;
    const key = `${status.gpuUuids} ${scope} ${name}`;
    const before = this.#packed.get(key) ?? 0;
    if (before + sign === 0) this.#packed.delete(key);
    else this.#packed.set(key, before + sign);
    return Math.sign(before + sign) - Math.sign(before);
  }
}
