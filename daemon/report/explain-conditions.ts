/** What a job with several kinds of dependency waits for. */

import { parentsOf, standingOf } from "../../scheduler/state/conditions.ts";
import type { Cohort } from "../../scheduler/state/dependency-index.ts";
import type { JobTable } from "../../scheduler/state/job-table.ts";
import { formatIds } from "../contract/text/id-list.ts";

const VERBS = { finished: "finish", ended: "end", failed: "fail", started: "start" };

/** Those that are not met yet. */
export function describeConditions(jobs: JobTable, spec: Cohort["terms"]): string {
  return spec.dependencyConditions!.flatMap((condition) => {
    const all = parentsOf(condition, spec);
    const unmet = all.filter((parent) => standingOf(condition, jobs.get(parent)) !== "met");
    if (unmet.length === 0 || (condition.any && unmet.length < all.length)) return [];
    const some = unmet.length === 1 ? "job" : condition.any ? "one of jobs" : "jobs";
    return `${some} ${formatIds(unmet.sort((a, b) => a - b))} to ${VERBS[condition.outcome]}`;
  }).join(spec.dependencyMode === "Any" ? ", or " : ", and ");
}

export function explainConditions(id: number, open: string, isBroken: boolean): string {
  if (!isBroken) return `It waits for ${open}.`;
  return `It needs ${open}, which can no longer happen. Use gjob update ${id} --depends-on ID, ` +
    `or gcancel ${id}.`;
}
