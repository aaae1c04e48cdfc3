/**
 * Jobs that a cluster runs. Such a job is Running from when gflow hands it over, though it may still
 * wait there. It takes nothing of this machine, and the cluster keeps its time limit.
 */

import { isRunning, type Job, type Remote } from "../model/job.ts";
import type { Step } from "../state/step.ts";

/** The token is on disk before the cluster hears of the job, so the job can always be found there. */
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
