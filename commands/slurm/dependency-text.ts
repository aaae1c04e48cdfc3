/** What jobs wait for, as squeue and scontrol write it. */

import type { WireJob } from "../../daemon/contract/wire.ts";
import type { Client } from "../shared/client/client.ts";
import { fetchJobs } from "../shared/client/jobs.ts";
import { toEntries } from "./jobs.ts";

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
    const kind = job.slurm?.after ?? "ok";
    const awaited = isAwaiting(job) ? job.depends_on_ids : [];
    return awaited.map((id) => `after${kind}:${names.get(id) ?? id}(unfulfilled)`)
      .join(job.dependency_mode === "Any" ? "?" : ",") || "(null)";
  };
}
