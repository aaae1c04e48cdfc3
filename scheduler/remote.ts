/**
 * Jobs that a cluster runs. Such a job is Running from when gflow hands it over, though it may still
 * wait there. It takes nothing of this machine, and Slurm keeps its time limit.
 */

import { isRunning, type Job, type JobSpec, type Remote } from "./job.ts";
import type { State } from "./state.ts";
import type { Step } from "./step.ts";

export function clusterProblem({ policy }: State, spec: JobSpec): string | undefined {
  const known = policy.clusters ?? [];
  if (!known.includes(spec.cluster!)) {
    return `Unknown cluster '${spec.cluster}'. ` +
      (known.length > 0
        ? `Known clusters: ${known.join(", ")}.`
        : "Add a [clusters.NAME] table to gflow.toml, then run: gflowd reload");
  }
  const local = Object.entries({
    "--shared": spec.shared,
    "--gpu-memory": spec.gpuMemoryMb,
    "--gpu-ids": spec.gpuIds,
    "--preemptible": spec.preemptible,
    "--snapshot": spec.snapshot,
    "--keep-session": spec.keepSession,
  }).find(([, value]) => value);
  if (local) return `${local[0]} works only on this machine. Leave out it or --cluster.`;
}

/** The token is on disk before Slurm hears of the job, so the job can always be found there. */
export function withToken(step: Step, job: Job): Job {
  const parts = [step.now.wall, Math.floor(step.random() * 2 ** 48)].map((n) => n.toString(36));
  return { ...job, remote: { token: `gflow-${job.id}-${parts.join("")}` } };
}

/** Records what the cluster says of a job. */
export function noteRemote(step: Step, id: number, news: Partial<Remote>): void {
  const job = step.state.jobs.get(id);
  if (!job?.remote || !isRunning(job)) return;
  const remote = { ...job.remote, ...news };
  const startedAt = remote.startedAt ?? job.status.startedAt;
  step.put({ ...job, remote, status: { ...job.status, startedAt } });
}

/** Whether the job was handed to a cluster, and has not started there. */
export function isUnstarted({ remote }: Job): boolean {
  return remote !== undefined && remote.startedAt === undefined;
}
