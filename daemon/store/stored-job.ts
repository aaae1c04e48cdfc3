/** A job as the state files have it, where that differs from the core's: they use Slurm's names. */

import type { Job, Remote } from "../../scheduler/model/job.ts";
import type { BatchOptions, JobSpec } from "../../scheduler/model/spec.ts";
import type { Entry } from "../../scheduler/state/state.ts";
import { AFTER_OF_OUTCOME, OUTCOME_OF_AFTER } from "../contract/job/batch.ts";

interface StoredSlurm extends BatchOptions {
  readonly arrayJobId?: number;
  readonly after?: "any" | "notok";
  readonly requeue?: boolean;
  readonly restarts?: number;
}

interface StoredJob extends Job {
  readonly spec: JobSpec & { readonly slurm?: StoredSlurm };
  readonly remote?: Remote & { readonly slurmId?: string };
}

export function toStoredJob(job: Job): StoredJob {
  if (job.remote) {
    const { id, ...remote } = job.remote;
    return { ...job, remote: { ...remote, slurmId: id } };
  }
  if (!job.spec.batch) return job;
  const { batch, arrayId, dependencyOutcome, requeue, restarts, ...spec } = job.spec;
  const after = dependencyOutcome && AFTER_OF_OUTCOME[dependencyOutcome];
  const slurm = { ...batch, arrayJobId: arrayId, after, requeue, restarts };
  return { ...job, spec: { ...spec, slurm } };
}

export function fromStoredJob(stored: unknown): Job {
  const job = stored as StoredJob;
  if (job.remote) {
    const { slurmId, ...remote } = job.remote;
    return { ...job, remote: { ...remote, id: slurmId } };
  }
  if (!job.spec.slurm) return job;
  const { slurm, ...spec } = job.spec;
  const { arrayJobId: arrayId, after, requeue, restarts, ...batch } = slurm;
  const dependencyOutcome = after && OUTCOME_OF_AFTER[after];
  return { ...job, spec: { ...spec, batch, arrayId, dependencyOutcome, requeue, restarts } };
}

/** JSON and MessagePack turn the missing value of a removal into null. */
export function reviveEntry([table, key, value]: readonly unknown[]): Entry {
  if (value === null || value === undefined) return [table, key, undefined] as Entry;
  const revived: unknown = table === "job" ? fromStoredJob(value) : value;
  return [table, key, revived] as Entry;
}

/** Entries as the journal has them. */
export function toStored(entries: readonly Entry[]): readonly Entry[] {
  return entries.map((entry) => {
    if (entry[0] !== "job" || !entry[2]) return entry;
    return ["job", entry[1], toStoredJob(entry[2])];
  });
}
