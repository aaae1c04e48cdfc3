/** What jobs wait for, as squeue and scontrol write it. */

import type { WireConditions } from "../../daemon/contract/job/conditions.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import type { Client } from "../shared/client/client.ts";
import { BRIEF, fetchJobs } from "../shared/client/jobs.ts";
import { type Entry, toEntries } from "./jobs.ts";
import { LIVE } from "./words.ts";

type Outcome = WireConditions[number]["outcome"];

const OUTCOMES = { ok: "finished", any: "ended", notok: "failed" } as const;
const KINDS = { finished: "afterok", ended: "afterany", failed: "afternotok", started: "after" };

const isAwaiting = ({ state, reason }: WireJob): boolean =>
  state === "Hold" || reason === "WaitingForDependency";

function conditionsOf({ dependency_conditions, depends_on_ids, slurm }: WireJob): WireConditions {
  const outcome = OUTCOMES[slurm?.after ?? "ok"];
  if (dependency_conditions) return dependency_conditions;
  return [{ outcome, ranges: [[0, depends_on_ids.length]], any: false, delay_secs: 0 }];
}

/** Undefined once it is met, which Slurm does not show. */
function standingOf(outcome: Outcome, { job, state }: Entry): string | undefined {
  if (outcome === "started") {
    return state === "PENDING" && job.retried_from === null ? "unfulfilled" : undefined;
  }
  if (LIVE.includes(state)) return "unfulfilled";
  const isMet = outcome === "ended" || (state === "COMPLETED") === (outcome === "finished");
  return isMet ? undefined : "failed";
}

/** Looks up the jobs that these wait for. */
export async function describeDependencies(
  client: Client,
  jobs: readonly WireJob[],
): Promise<(job: WireJob) => string> {
  const ids = new Set(jobs.filter(isAwaiting).flatMap((job) => job.depends_on_ids));
  const found = await fetchJobs(client, [...ids].sort((a, b) => a - b), BRIEF);
  const parents = new Map(toEntries(found, "none").map((entry) => [entry.job.id, entry]));
  return (job) => {
    const conditions = isAwaiting(job) ? conditionsOf(job) : [];
    const items = conditions.flatMap(({ outcome, ranges, delay_secs }) => {
      const delay = delay_secs ? `+${Math.ceil(delay_secs / 60)}` : "";
      return ranges.flatMap(([from, to]) => job.depends_on_ids.slice(from, to)).flatMap((id) => {
        const parent = parents.get(id);
        const standing = parent ? standingOf(outcome, parent) : "failed";
        return standing ? `${KINDS[outcome]}:${parent?.id ?? id}${delay}(${standing})` : [];
      });
    });
    return items.join(job.dependency_mode === "Any" ? "?" : ",") || "(null)";
  };
}
