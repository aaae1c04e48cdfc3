/** What a quota is, and whom it is for. */

import type { Job } from "./job.ts";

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

export interface QuotaExcess extends Required<Subject> {
  readonly limit: keyof Limits;
  readonly most: number;
}

export function subjectsOf(
  { owner, spec: { project } }: Pick<Job, "owner" | "spec">,
): Required<Subject>[] {
  const user = { scope: "user", name: owner } as const;
  return project === undefined ? [user] : [user, { scope: "project", name: project }];
}
