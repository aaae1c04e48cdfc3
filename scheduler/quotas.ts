/** Quotas: how much one user, or one project, may run and queue at a time. */

import type { Job } from "./job.ts";
import type { State } from "./state.ts";
import { Refusal, type Step } from "./step.ts";
import { plural } from "./units.ts";

/** Spelled as in the config file and the API. An unset one is no limit. */
export interface Limits {
  readonly max_running_jobs?: number;
  readonly max_running_gpus?: number;
  readonly max_queued_jobs?: number;
}

export interface Quotas {
  readonly default_user?: Limits;
  readonly default_project?: Limits;
  readonly users?: Readonly<Record<string, Limits>>;
  readonly projects?: Readonly<Record<string, Limits>>;
}

export type Scope = "user" | "project";

/** Whom a quota is for. Without a name, it is the scope's default. */
export interface Subject {
  readonly scope: Scope;
  readonly name?: string;
}

export interface QuotaUse {
  readonly runningJobs: number;
  readonly runningGpus: number;
  /** Held jobs too. */
  readonly queuedJobs: number;
}

export function subjectsOf(
  { owner, spec: { project } }: Pick<Job, "owner" | "spec">,
): Required<Subject>[] {
  const user = { scope: "user", name: owner } as const;
  return project === undefined ? [user] : [user, { scope: "project", name: project }];
}

/** What each user and project has in the queue, kept current by the job table. */
export class QuotaIndex {
  readonly #uses = { user: new Map<string, QuotaUse>(), project: new Map<string, QuotaUse>() };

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
        runningGpus: before.runningGpus + running * job.spec.gpus,
        queuedJobs: before.queuedJobs + sign - running,
      };
      if (use.runningJobs + use.queuedJobs > 0) this.#uses[subject.scope].set(subject.name, use);
      else this.#uses[subject.scope].delete(subject.name);
    }
  }
}

function limitsIn(quotas: Quotas | undefined, { scope, name }: Subject): Limits | undefined {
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

export interface QuotaExcess extends Required<Subject> {
  readonly limit: keyof Limits;
  readonly most: number;
}

/** The quota that starting the job would break. */
export function runningExcess(state: State, job: Job): QuotaExcess | undefined {
  for (const subject of subjectsOf(job)) {
    const { max_running_jobs: jobs = Infinity, max_running_gpus: gpus = Infinity } = limitsOf(
      state,
      subject,
    );
    const use = state.jobs.quotaUse.of(subject);
    if (use.runningJobs >= jobs) return { ...subject, limit: "max_running_jobs", most: jobs };
    if (job.spec.gpus > 0 && use.runningGpus + job.spec.gpus > gpus) {
      return { ...subject, limit: "max_running_gpus", most: gpus };
    }
  }
}

/** A quota of 0 is a way to stop someone for now, and their jobs wait it out. */
export function checkWidth(state: State, job: Job): void {
  for (const subject of subjectsOf(job)) {
    const most = limitsOf(state, subject).max_running_gpus;
    if (!most || job.spec.cluster || job.spec.gpus <= most) continue;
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

/** Adds to the subject's limits, or with `undefined` removes them. Returns whether it had any. */
export function overrideQuota(step: Step, subject: Subject, limits: Limits | undefined): boolean {
  const { quotas = {} } = step.state.settings;
  const { scope, name } = subject;
  const before = limitsIn(quotas, subject);
  const after = limits && { ...before, ...limits };
  const others = Object.entries(quotas[`${scope}s`] ?? {}).filter(([other]) => other !== name);
  const named = Object.fromEntries(after ? [...others, [name, after]] : others);
  const change = name === undefined
    ? { [`default_${scope}`]: after }
    : { [`${scope}s`]: Object.keys(named).length > 0 ? named : undefined };
  step.configure({ quotas: { ...quotas, ...change } });
  return before !== undefined;
}
