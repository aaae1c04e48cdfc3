/** What jobs wait for, as squeue and scontrol write it. */

import type { WireJob } from "../../daemon/contract/wire.ts";
import type { Client } from "../shared/client/client.ts";
import { fetchJobs } from "../shared/client/jobs.ts";
import { toEntries } from "./jobs.ts";

const KINDS = { finished: "afterok", ended: "afterany", failed: "afternotok", started: "after" };

const isAwaiting = ({ state, reason }: WireJob): boolean =>
  state === "Hold" || reason === "WaitingForDependency";

/** Looks up Slurm's ids for the jobs that these wait for. */
export async function describeDependencies(
  client: Client,
  jobs: readonly WireJob[],
): Promise<(job: WireJob) => string> {
  const ids = new Set(jobs.filter(isAwaiting).flatMap((job) => job.depends_on_ids));
  const parents = await fetchJobs(client, [...ids].sort((a, b) => a - b));
  const names = new Map(toEntries(parents, "none").map(({ job, id }) => [job.id, id]));
  return (job) => {
    if (!isAwaiting(job)) return "(null)";
    const { depends_on_ids: all, slurm } = job;
    const describe = (kind: string, ids: readonly number[], delay = ""): string[] =>
      ids.map((id) => `${kind}:${names.get(id) ?? id}${delay}(unfulfilled)`);
    const items = job.dependency_conditions?.flatMap(({ outcome, ranges, delay_secs }) => {
      const ids = ranges.flatMap(([from, to]) => all.slice(from, to));
      return describe(KINDS[outcome], ids, delay_secs ? `+${Math.ceil(delay_secs / 60)}` : "");
    }) ?? describe(`after${slurm?.after ?? "ok"}`, all);
    return items.join(job.dependency_mode === "Any" ? "?" : ",") || "(null)";
  };
}
