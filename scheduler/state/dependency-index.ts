/** Which waiting jobs depend on which, and how many of each one's dependencies have ended. */

import { isFinal, type Job } from "../model/job.ts";

export type DependencyVerdict = "met" | "pending" | "broken";

interface Tally {
  finished: number;
  failed: number;
}

function count(tally: Tally, parent: Job | undefined, sign: 1 | -1): void {
  const state = parent?.status.state;
  if (state === "Finished") tally.finished += sign;
  else if (state === undefined || isFinal(state)) tally.failed += sign;
}

export class DependencyIndex {
  readonly #dependents = new Map<number, Set<number>>();
  readonly #tallies = new Map<number, Tally>();

  add(job: Job, find: (id: number) => Job | undefined): void {
    if (!job.spec.dependsOn?.length) return;
    const tally = { finished: 0, failed: 0 };
    for (const parent of job.spec.dependsOn) {
      count(tally, find(parent), 1);
      this.#dependents.set(parent, (this.#dependents.get(parent) ?? new Set()).add(job.id));
    }
    this.#tallies.set(job.id, tally);
  }

  delete(job: Job): void {
    for (const parent of job.spec.dependsOn ?? []) {
      const dependents = this.#dependents.get(parent);
      if (dependents?.delete(job.id) && dependents.size === 0) this.#dependents.delete(parent);
    }
    this.#tallies.delete(job.id);
  }

  /** The waiting jobs that depend on job `id`. */
  dependentsOf(id: number): number[] {
    return [...this.#dependents.get(id) ?? []];
  }

  recount(dependent: number, parentBefore: Job | undefined, parentAfter: Job | undefined): void {
    const tally = this.#tallies.get(dependent)!;
    count(tally, parentBefore, -1);
    count(tally, parentAfter, 1);
  }

  verdict(job: Job): DependencyVerdict {
    const tally = this.#tallies.get(job.id);
    if (!tally) return "met";
    const total = job.spec.dependsOn!.length;
    const needed = job.spec.dependencyMode === "Any" ? 1 : total;
    const { finished, failed } = tally;
    const counts = { finished, failed, ended: finished + failed };
    const met = counts[job.spec.dependencyOutcome ?? "finished"];
    if (met >= needed) return "met";
    const pending = total - finished - failed;
    return met + pending < needed ? "broken" : "pending";
  }
}
