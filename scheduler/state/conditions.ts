/** Dependencies whose parents are not all waited for in the same way. */

import { hasEnded, isRunning, isUnstarted, type Job } from "../model/job.ts";
import type { DependencyCondition, JobSpec } from "../model/spec.ts";

type Terms = Pick<JobSpec, "dependsOn" | "dependencyMode" | "dependencyConditions">;
type Standing = "met" | "pending" | "broken";

/** Or was cancelled before it could. A later attempt follows one that has done either. */
export function hasStarted(job: Job | undefined): boolean {
  if (!job || job.retry) return true;
  return hasEnded(job) || (isRunning(job) && !isUnstarted(job));
}

/** A parent that is gone has failed. */
export function standingOf({ outcome }: DependencyCondition, parent: Job | undefined): Standing {
  if (outcome === "started") return hasStarted(parent) ? "met" : "pending";
  if (parent && !hasEnded(parent)) return "pending";
  const finished = parent?.status.state === "Finished";
  return outcome === "ended" || finished === (outcome === "finished") ? "met" : "broken";
}

export function parentsOf({ ranges }: DependencyCondition, { dependsOn = [] }: Terms): number[] {
  return ranges.flatMap(([from, to]) => dependsOn.slice(from, to));
}

/** Whether the parent is as all the conditions that name it want it. */
export function meetsConditions(terms: Terms, parent: Job | undefined): boolean {
  const at = parent ? terms.dependsOn!.indexOf(parent.id) : -1;
  const names = ({ ranges }: DependencyCondition): boolean =>
    ranges.some(([from, to]) => at >= from && at < to);
  return at >= 0 &&
    terms.dependencyConditions!.filter(names).every((each) => standingOf(each, parent) === "met");
}

export function hasDelay({ dependsOn, dependencyConditions }: Terms): boolean {
  return dependsOn !== undefined && (dependencyConditions?.some(({ delayMs }) => delayMs) ?? false);
}

export function haveSameConditions(
  { dependencyConditions: a }: Terms,
  { dependencyConditions: b }: Terms,
): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}

type Counts = Record<Standing, number>;

function combined({ met, pending, broken }: Counts, oneIsEnough: boolean): Standing {
  if (oneIsEnough ? met > 0 : pending + broken === 0) return "met";
  return (oneIsEnough ? pending === 0 : broken > 0) ? "broken" : "pending";
}

interface Part {
  readonly condition: DependencyCondition;
  readonly counts: Counts;
}

/** How a job's conditions stand. A change of one parent costs the same however many there are. */
export class ConditionTally {
  readonly #parts: Part[] = [];
  readonly #byParent = new Map<number, Part[]>();

  constructor(readonly terms: Terms, find: (id: number) => Job | undefined) {
    for (const condition of terms.dependencyConditions!) {
      const part = { condition, counts: { met: 0, pending: 0, broken: 0 } };
      this.#parts.push(part);
      for (const id of parentsOf(condition, terms)) {
        this.#byParent.set(id, [...this.#byParent.get(id) ?? [], part]);
        part.counts[standingOf(condition, find(id))]++;
      }
    }
  }

  recount(before: Job | undefined, after: Job | undefined): void {
    for (const { condition, counts } of this.#byParent.get((before ?? after)!.id) ?? []) {
      counts[standingOf(condition, before)]--;
      counts[standingOf(condition, after)]++;
    }
  }

  verdict(): Standing {
    const all = { met: 0, pending: 0, broken: 0 };
    for (const { condition, counts } of this.#parts) {
      all[combined(counts, condition.any ?? false)]++;
    }
    return combined(all, this.terms.dependencyMode === "Any");
  }
}
