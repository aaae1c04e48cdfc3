/** A reason, on the machine's side, why jobs could not be started. It is not stored. */

import type { Job } from "./job.ts";

export interface LaunchFault {
  /** Whose jobs it concerns. Everyone's when unset. */
  readonly owner?: string;
  /** Only their jobs in this directory. */
  readonly directory?: string;
  readonly problem: string;
  readonly since: number;
  /** False while jobs may try again. */
  readonly pausing: boolean;
}

export type LaunchFaults = ReadonlyMap<string, LaunchFault>;

export function faultKey({ owner, directory }: Pick<LaunchFault, "owner" | "directory">): string {
  return JSON.stringify([owner, directory]);
}

/** The keys of the faults that would concern the job, widest first. */
export function faultKeysOf({ owner, spec: { directory, cluster } }: Job): string[] {
  return cluster ? [] : [{}, { owner }, { owner, directory }].map(faultKey);
}

/** The fault that keeps the job from being launched. */
export function faultOn(faults: LaunchFaults | undefined, job: Job): LaunchFault | undefined {
  if (!faults?.size) return undefined;
  return faultKeysOf(job).map((key) => faults.get(key)).find((fault) => fault?.pausing);
}
