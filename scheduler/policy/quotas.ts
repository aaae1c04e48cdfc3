/** Quotas: how much one user, or one project, may run and queue at a time. */

import type { Job } from "../model/job.ts";
import {
  type Limits,
  type QuotaExcess,
  type Quotas,
  type Subject,
  subjectsOf,
} from "../model/quota.ts";
import { plural } from "../model/units.ts";
import type { State } from "../state/state.ts";
import { Refusal } from "../state/step.ts";

export function limitsIn(quotas: Quotas | undefined, { scope, name }: Subject): Limits | undefined {
  if (name === undefined) return quotas?.[`default_${scope}`];
  const named = quotas?.[`${scope}s`];
  return named && Object.hasOwn(named, name) ? named[name] : undefined;
}

/** Key by key, a named quota beats the default, and `gctl quota set` beats the config file. */
export function limitsOf({ policy, settings }: State, subject: Subject): Limits {
  const layers = [{ scope: subject.scope }, subject]
    .flatMap((each) => [limitsIn(policy.quotas, each), limitsIn(settings.quotas, each)]);
  return Object.assign({}, ...layers);
}

/** The quota that starting the job would break, if that takes `newGpus` more GPUs. */
export function runningExcess(state: State, job: Job, newGpus: number): QuotaExcess | undefined {
  for (const subject of subjectsOf(job)) {
    const { max_running_jobs: jobs = Infinity, max_running_gpus: gpus = Infinity } = limitsOf(
      state,
      subject,
    );
    const use = state.jobs.quotaUse.of(subject);
    if (use.runningJobs >= jobs) return { ...subject, limit: "max_running_jobs", most: jobs };
    if (job.spec.gpus > 0 && use.runningGpus + newGpus > gpus) {
      return { ...subject, limit: "max_running_gpus", most: gpus };
    }
  }
}

/** A quota of 0 is a way to stop someone for now, and their jobs wait it out. */
export function checkWidth(state: State, job: Job): void {
  for (const subject of subjectsOf(job)) {
    const most = limitsOf(state, subject).max_running_gpus;
    if (!most || job.spec.cluster || job.spec.overflow || job.spec.gpus <= most) continue;
    throw new Refusal(
      "invalid",
      `The job asks for ${
        plural(job.spec.gpus, "GPU")
      }, but the quota of ${subject.scope} ${subject.name} is ${most} (max_running_gpus). Lower --gpus.`,
    );
  }
}

/** Refuses jobs, just added, that overfill a queue or could never run within a quota. */
export function checkQuotas(state: State, added: readonly Job[]): void {
  if (!state.policy.quotas && !state.settings.quotas) return;
  for (const job of added) checkWidth(state, job);
  const subjects = new Map(
    added.flatMap(subjectsOf).map((each) => [`${each.scope} ${each.name}`, each]),
  );
  for (const [who, subject] of subjects) {
    const { max_queued_jobs: most = Infinity } = limitsOf(state, subject);
    const { queuedJobs } = state.jobs.quotaUse.of(subject);
    if (queuedJobs <= most) continue;
    throw new Refusal(
      "invalid",
      `Queue quota exceeded: ${who} may have ${
        plural(most, "job")
      } waiting (max_queued_jobs), and ` +
        `this would make ${queuedJobs}. Wait for some to start, or cancel some.`,
    );
  }
}
