/** Adding jobs to the queue. */

import type { Job } from "../model/job.ts";
import { memoized } from "../model/memo.ts";
import { chooseName } from "../model/names.ts";
import type { JobIds, JobSpec } from "../model/spec.ts";
import { admit } from "../policy/admission.ts";
import { checkQuotas } from "../policy/quotas.ts";
import { Refusal, type Step } from "../state/step.ts";
import { cancelIfBroken, resolveDependencies } from "./dependencies.ts";

export interface Draft extends Pick<Job, "owner" | "spec" | "redoneFrom" | "retry"> {
  readonly held?: boolean;
}

const QUEUED = { state: "Queued" } as const;
const HOLD = { state: "Hold" } as const;
const NO_SESSIONS: ReadonlySet<string> = new Set();

/**
 * Submits jobs under consecutive ids. `sessions` are the names of the tmux sessions that exist,
 * which a new job must not take.
 */
export function submit(
  step: Step,
  drafts: readonly Draft[],
  sessions: ReadonlySet<string> = NO_SESSIONS,
): Job[] {
  const check = specChecker(step);
  const checked = drafts.map((draft) => ({ ...draft, spec: check(draft.spec) }));
  const jobs = enqueue(step, withArrayIds(checked, step.state.settings.nextJobId), sessions);
  checkQuotas(step.state, jobs);
  return cancelIfBroken(step, jobs);
}

/** A batch job's array goes by the id of its first task. */
function withArrayIds(drafts: readonly Draft[], firstId: number): Draft[] {
  const arrayIds = new Map<string | undefined, number>();
  return drafts.map((draft, offset) => {
    const { batch, arrayId, taskId, group } = draft.spec;
    if (!batch || arrayId || taskId === undefined) return draft;
    if (!arrayIds.has(group)) arrayIds.set(group, firstId + offset);
    return { ...draft, spec: { ...draft.spec, arrayId: arrayIds.get(group) } };
  });
}

/** Gives each spec as it will be stored, or a refusal. */
export function specChecker(step: Step): (spec: JobSpec) => JobSpec {
  const resolved = memoized((ids: JobIds) => resolveDependencies(step, ids));
  return (spec) => {
    admit(step.state, spec);
    if (!spec.dependsOn?.length) return spec;
    const dependsOn = resolved(spec.dependsOn);
    // That would move the places which its conditions name.
    if (spec.dependencyConditions && dependsOn.length !== spec.dependsOn.length) {
      throw new Refusal("invalid", "Its dependencies name two attempts at one job. Name only one.");
    }
    return { ...spec, dependsOn };
  };
}

/** Adds jobs that need no admission. */
export function enqueue(
  step: Step,
  drafts: readonly Draft[],
  sessions: ReadonlySet<string> = NO_SESSIONS,
): Job[] {
  const { jobs, settings: { nextJobId } } = step.state;
  const isTaken = (name: string): boolean => jobs.isNameLive(name) || sessions.has(name);
  step.configure({ nextJobId: nextJobId + drafts.length });
  return drafts.map(({ owner, spec, held, redoneFrom, retry }, offset) => {
    const id = nextJobId + offset;
    const name = chooseName(id, spec.requestedName, isTaken, step.random);
    const status = held ? HOLD : QUEUED;
    return step.put({
      id,
      name,
      owner,
      submittedAt: step.now.wall,
      spec,
      status,
      redoneFrom,
      retry,
    });
  });
}

/** Gives a job another name, because a tmux session took its own while it waited. */
export function rename(step: Step, id: number, sessions: ReadonlySet<string>): Job {
  const job = step.job(id);
  const isTaken = (name: string): boolean => step.state.jobs.isNameLive(name) || sessions.has(name);
  return step.put({ ...job, name: chooseName(id, job.name, isTaken, step.random) });
}
