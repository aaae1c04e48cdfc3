/** From what Slurm lists and what a job has reported, to how the job stands. */

import type { EndReason, Job, Remote, Running } from "../../scheduler/model/job.ts";
import type { Ending } from "../../scheduler/policy/blame.ts";
import type { Findings } from "./job-folder.ts";
import { oneLine } from "./shell.ts";
import type { Row } from "./slurm.ts";

const system = (message: string): EndReason => ({ kind: "system", message });

/** Slurm's final states, and what each says that an exit code does not. */
const FINAL: ReadonlyMap<string, EndReason | undefined> = new Map([
  ["COMPLETED", undefined],
  ["FAILED", undefined],
  ["CANCELLED", { kind: "cancelled" }],
  ["TIMEOUT", { kind: "time-limit" }],
  ["OUT_OF_MEMORY", system("it ran out of memory on the cluster")],
  ["NODE_FAIL", system("its node failed")],
  ["BOOT_FAIL", system("its node did not boot")],
  ["PREEMPTED", system("Slurm preempted it")],
  ["DEADLINE", system("it missed its deadline")],
]);

export const isLive = ({ state }: Row): boolean => !FINAL.has(state);

/** A submission that was repeated has two Slurm jobs, and the one with the claim counts. */
export function ownRows(rows: readonly Row[], { claim }: Findings): Row[] {
  return rows.filter(({ slurmId }) => slurmId === (claim ?? slurmId));
}

export function newsOf(job: Job<Running>, rows: readonly Row[], found: Findings): Partial<Remote> {
  const live = rows.filter(isLive);
  const row = live.find(({ state }) => state !== "PENDING") ?? live[0] ?? rows[0];
  const known = job.remote!;
  // The cluster's clock may differ from ours.
  const start = found.reports.reduce((first, each) => Math.min(first, each.startedAt), Date.now());
  return {
    id: found.claim ?? row?.slurmId ?? known.id,
    state: row?.state ?? known.state,
    reason: row && (row.reason === "None" ? undefined : row.reason),
    nodes: row?.nodes || known.nodes,
    startedAt: known.startedAt ??
      (found.reports.length > 0 ? Math.max(job.status.startedAt, start) : undefined),
  };
}

function reasonOfStop(words: string): EndReason {
  const cause = /DUE TO ([A-Z ]*[A-Z])/.exec(words)?.[1];
  if (!cause) return { kind: "cancelled" };
  if (cause === "TIME LIMIT") return { kind: "time-limit" };
  return system(`Slurm ended it (${oneLine(cause).toLowerCase()})`);
}

export function hasReportedEnd({ reports }: Findings): boolean {
  return reports.length > 0 && reports.every(({ exit }) => exit);
}

/** For a job of which Slurm runs nothing any more. */
export function endingOf(job: Job<Running>, rows: readonly Row[], found: Findings): Ending {
  const exits = found.reports.flatMap(({ exit }) => exit ?? []);
  const stop = found.reports.find(({ stop }) => stop !== undefined)?.stop;
  const unreported = found.claim
    ? "it ended on the cluster without a report"
    : rows.length > 0
    ? "Slurm could not start it, perhaps for want of its output folder"
    : "it left Slurm's queue before it started";
  // Slurm may have forgotten the job while its results were fetched.
  const states = rows.length > 0 ? rows.map(({ state }) => state) : [job.remote!.state ?? ""];
  const failure = states.map((state) => FINAL.get(state)).find(Boolean) ??
    (stop !== undefined
      ? reasonOfStop(stop)
      : hasReportedEnd(found)
      ? undefined
      : system(unreported));
  const last = exits.reduce((latest, { at }) => Math.max(latest, at), 0);
  return {
    at: Math.min(last || Infinity, Date.now()),
    exitCode: (exits.find(({ code }) => code !== 0) ?? exits[0])?.code,
    byItself: !job.status.stopping || !failure,
    failure,
  };
}
