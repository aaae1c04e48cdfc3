/** Shares out the CPUs among the jobs that ask for some. A job that asks for none takes no part. */

import type { CpuGrant, Job, Now } from "../model/job.ts";
import type { JobSpec } from "../model/spec.ts";
import type { Wait } from "../model/wait.ts";
import type { State } from "../state/state.ts";

/** The job's own request, or else the default for its GPUs. It may be more than the machine has. */
function cpusAsked({ policy }: State, spec: JobSpec): number | undefined {
  if (spec.cluster) return undefined;
  return spec.cpus ?? (spec.gpus * (policy.cpusPerGpu ?? 0) || undefined);
}

/** Who has how many CPUs, during one pass. */
export class CpuLedger {
  readonly #total: number;
  #ofGpuJobs = 0;
  #ofOtherJobs = 0;
  /** The first job in this pass that is overdue and still does not fit. No later one may pass it. */
  #overdue?: number;

  constructor(readonly state: State, readonly now: Now) {
    this.#total = state.policy.cpus ?? Infinity;
  }

  count({ spec, cpus }: Job): void {
    if (spec.gpus > 0) this.#ofGpuJobs += cpus?.given ?? 0;
    else this.#ofOtherJobs += cpus?.given ?? 0;
  }

  /** Only a job without GPUs ever waits. Ask in the order of the jobs' turns. */
  waitOf(job: Job): Wait | undefined {
    const asked = cpusAsked(this.state, job.spec);
    if (asked === undefined || job.spec.gpus > 0) return undefined;
    const needed = Math.min(asked, this.#total);
    const overdueAt = this.#overdueAt(job);
    const isOverdue = overdueAt <= this.now.wall;
    const taken = this.#ofOtherJobs + (isOverdue ? 0 : this.#ofGpuJobs);
    const free = Math.max(0, this.#total - taken);
    if (needed <= free) {
      return this.#overdue === undefined ? undefined : { kind: "cpus-held", for: this.#overdue };
    }
    if (isOverdue) this.#overdue ??= job.id;
    return { kind: "cpus", needed, free, overdueAt };
  }

  /** What a job that starts now gets. */
  grant({ spec }: Job): CpuGrant | undefined {
    const asked = cpusAsked(this.state, spec);
    if (asked === undefined) return undefined;
    const capped = Math.min(asked, this.#total);
    const given = spec.gpus === 0 ? capped : Math.min(capped, this.#mostFor(spec.gpus));
    return given < capped ? { asked, given, crowded: true } : { asked, given };
  }

  /** However few are free, a job's GPUs bring their share of all. */
  #mostFor(gpus: number): number {
    const free = this.#total - this.#ofGpuJobs - this.#ofOtherJobs;
    const share = Math.floor(this.#total * gpus / this.state.machine.cards.length);
    return Math.max(free, share, 1);
  }

  /** A lane waits as one, so it goes by its oldest job. */
  #overdueAt(job: Job): number {
    const oldest = this.state.jobs.lanes.of(job)?.byAge.first() ?? job;
    return (oldest.submittedAt ?? 0) + (this.state.policy.starvationMs ?? Infinity);
  }
}

/** When the next job that waits for CPUs becomes overdue, on the wall clock. */
export function nextOverdueAt({ jobs }: State, now: Now): number | undefined {
  let soonest = Infinity;
  for (const { blockedBy } of jobs.lanes.all()) {
    if (blockedBy?.kind !== "cpus" || blockedBy.overdueAt <= now.wall) continue;
    soonest = Math.min(soonest, blockedBy.overdueAt);
  }
  return soonest === Infinity ? undefined : soonest;
}
