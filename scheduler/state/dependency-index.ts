/**
 * Which waiting jobs depend on which, and how many of their dependencies have ended. Jobs that
 * share one list and wait on the same terms are a cohort, which is counted once. So an array that
 * waits for an array costs the sum of their sizes, and not the product.
 */

import { isFinal, type Job } from "../model/job.ts";
import type { JobIds, JobSpec } from "../model/spec.ts";
import { ConditionTally, haveSameConditions } from "./conditions.ts";

export type DependencyVerdict = "met" | "pending" | "broken";

const TERMS = ["dependencyMode", "dependencyOutcome", "autoCancel"] as const;
const MOST_LISTS_COMPARED = 8;

export interface Cohort {
  readonly parents: JobIds;
  readonly terms: Pick<JobSpec, typeof TERMS[number] | "dependsOn" | "dependencyConditions">;
  readonly members: ReadonlySet<number>;
}

interface Tally extends Cohort {
  readonly members: Set<number>;
  finished: number;
  failed: number;
  readonly conditions?: ConditionTally;
}

type Find = (id: number) => Job | undefined;

function count(tally: Tally, parent: Job | undefined, sign: 1 | -1): void {
  const state = parent?.status.state;
  if (state === "Finished") tally.finished += sign;
  else if (state === undefined || isFinal(state)) tally.failed += sign;
}

function verdictOn({ parents, terms, finished, failed, conditions }: Tally): DependencyVerdict {
  if (conditions) return conditions.verdict();
  const needed = terms.dependencyMode === "Any" ? 1 : parents.length;
  const counts = { finished, failed, ended: finished + failed };
  const met = counts[terms.dependencyOutcome ?? "finished"];
  if (met >= needed) return "met";
  const pending = parents.length - finished - failed;
  return met + pending < needed ? "broken" : "pending";
}

export class DependencyIndex {
  readonly #byList = new Map<JobIds, Tally[]>();
  readonly #byParent = new Map<number, Set<Tally>>();
  readonly #byMember = new Map<number, Tally>();

  add({ id, spec }: Job, find: Find): void {
    if (!spec.dependsOn?.length) return;
    const isAlike = ({ terms }: Tally): boolean =>
      TERMS.every((key) => terms[key] === spec[key]) && haveSameConditions(terms, spec);
    const tally = this.#byList.get(spec.dependsOn)?.find(isAlike) ??
      this.#open(spec.dependsOn, spec, find);
    tally.members.add(id);
    this.#byMember.set(id, tally);
  }

  delete({ id }: Job): void {
    const tally = this.#byMember.get(id);
    if (!tally) return;
    this.#byMember.delete(id);
    tally.members.delete(id);
    if (tally.members.size === 0) this.#close(tally);
  }

  cohortOf(job: Job): Cohort | undefined {
    return this.#byMember.get(job.id);
  }

  /** The lists that jobs wait for. */
  lists(): JobIds[] {
    return [...this.#byList.keys()];
  }

  hasList(ids: JobIds): boolean {
    return this.#byList.has(ids);
  }

  /** An equal list that jobs wait for already, if one is quickly found, or else this one. */
  shared(ids: JobIds): JobIds {
    const isEqual = ({ parents }: Tally): boolean =>
      parents.length === ids.length && parents.every((id, at) => id === ids[at]);
    return this.#waitingFor(ids.at(-1)!).take(MOST_LISTS_COMPARED).find(isEqual)?.parents ?? ids;
  }

  /** The waiting jobs that depend on job `id`. */
  dependentsOf(id: number): IteratorObject<number> {
    return this.#waitingFor(id).flatMap(({ members }) => members);
  }

  isNeeded(id: number): boolean {
    return this.#byParent.has(id);
  }

  /** Those of its dependents that can no longer start, and asked to be cancelled then. */
  doomedWith(id: number): number[] {
    return this.#waitingFor(id)
      .filter((tally) => tally.terms.autoCancel && verdictOn(tally) === "broken")
      .flatMap(({ members }) => members)
      .toArray();
  }

  /** Follows a change of job `id`. Returns the jobs whose dependencies became, or ceased to be, met. */
  recount(id: number, before: Job | undefined, after: Job | undefined): number[] {
    const turned: number[] = [];
    for (const tally of this.#byParent.get(id) ?? []) {
      const wasMet = verdictOn(tally) === "met";
      count(tally, before, -1);
      count(tally, after, 1);
      tally.conditions?.recount(before, after);
      if (wasMet === (verdictOn(tally) === "met")) continue;
      for (const member of tally.members) turned.push(member);
    }
    return turned;
  }

  verdict(job: Job): DependencyVerdict {
    const tally = this.#byMember.get(job.id);
    return tally ? verdictOn(tally) : "met";
  }

  #waitingFor(id: number): IteratorObject<Tally> {
    return (this.#byParent.get(id) ?? []).values();
  }

  #open(parents: JobIds, terms: Cohort["terms"], find: Find): Tally {
    const conditions = terms.dependencyConditions && new ConditionTally(terms, find);
    const tally: Tally = { parents, terms, members: new Set(), finished: 0, failed: 0, conditions };
    this.#byList.set(parents, [...this.#byList.get(parents) ?? [], tally]);
    for (const parent of parents) {
      count(tally, find(parent), 1);
      this.#byParent.set(parent, (this.#byParent.get(parent) ?? new Set()).add(tally));
    }
    return tally;
  }

  #close(tally: Tally): void {
    const others = this.#byList.get(tally.parents)!.filter((other) => other !== tally);
    if (others.length > 0) this.#byList.set(tally.parents, others);
    else this.#byList.delete(tally.parents);
    for (const parent of tally.parents) {
      const tallies = this.#byParent.get(parent);
      if (tallies?.delete(tally) && tallies.size === 0) this.#byParent.delete(parent);
    }
  }
}
