/** What has become of a job, as the API shows it. */

import {
  type Ended,
  isLaunching,
  isUnstarted,
  type Job,
  type JobNote,
  shownState,
} from "../../scheduler/model/job.ts";
import type { WireStatus } from "../contract/job/output.ts";
import { probableSignal } from "../contract/signals.ts";
import { toWireTime, type WireTime } from "../contract/wire.ts";
import { toWireRemote } from "./explain-remote.ts";
import type { Explainer } from "./explain.ts";

const time = (ms: number | undefined): WireTime | null => ms === undefined ? null : toWireTime(ms);

export function toWireStatus(
  job: Job,
  explainer: Explainer,
  notes: readonly JobNote[] = [],
): WireStatus {
  // A running job's fields are a subset of an ended one's.
  const run = job.status as Partial<Omit<Ended, "state">>;
  const { reason, label, text, waitKind } = explainer.explain(job);
  return {
    id: job.id,
    submitted_by: job.owner,
    redone_from: job.redoneFrom ?? null,
    retried_from: job.retry?.of ?? null,
    run_name: job.name,
    state: shownState(job),
    gpu_ids: isLaunching(job) ? null : run.gpuIds ?? null,
    allocated_cpus: run.startedAt && !isUnstarted(job) ? job.cpus?.given ?? null : null,
    submitted_at: time(job.submittedAt),
    started_at: isUnstarted(job) ? null : time(run.startedAt),
    finished_at: time(run.finishedAt),
    reason: reason ?? null,
    alive: shownState(job) === "Running" || undefined,
    remote: toWireRemote(job),
    exit_code: run.exitCode ?? null,
    signal: probableSignal(run.exitCode) ?? null,
    retried_as: run.retriedAs ?? null,
    reason_label: label ?? null,
    explanation: text ?? null,
    notes: [...run.notes ?? notes],
    wait_kind: waitKind,
  };
}
