/** A job as the API shows it. The environment is never part of it. */

import { type Ended, isUnstarted, type Job } from "../../scheduler/model/job.ts";
import { showCommand, STORED_SCRIPT } from "../contract/parameters.ts";
import { probableSignal } from "../contract/signals.ts";
import { toWireSlurm } from "../contract/slurm-keys.ts";
import { quoteCommand } from "../contract/text/shell-text.ts";
import { toWireDuration, toWireTime, type WireJob, type WireTime } from "../contract/wire.ts";
import { toWireRemote } from "./explain-remote.ts";
import type { Explainer } from "./explain.ts";

const time = (ms: number | undefined): WireTime | null => ms === undefined ? null : toWireTime(ms);

export function toWireJob(job: Job, explainer: Explainer): Omit<WireJob, "usage"> {
  const { spec, spec: { payload, dependsOn = [], notify } } = job;
  // A running job's fields are a subset of an ended one's.
  const run = job.status as Partial<Omit<Ended, "state">>;
  const { reason, label, text, waitKind } = explainer.explain(job);
  const shown = payload.kind === "stored" ? { ...payload, path: spec.slurm?.script } : payload;
  return {
    id: job.id,
    script: payload.kind === "script"
      ? payload.path
      : payload.kind === "stored"
      ? spec.slurm?.script ?? STORED_SCRIPT
      : null,
    command: payload.kind === "argv"
      ? quoteCommand(payload.words)
      : payload.kind === "shell"
      ? payload.text
      : null,
    gpus: spec.gpus,
    conda_env: spec.conda?.name ?? null,
    git_commit: spec.gitCommit ?? null,
    snapshot: spec.snapshot?.path ?? null,
    run_dir: spec.directory,
    priority: spec.priority,
    depends_on: dependsOn.length === 1 ? dependsOn[0] : null,
    depends_on_ids: dependsOn,
    dependency_mode: spec.dependencyMode ?? null,
    auto_cancel_on_dependency_failure: spec.autoCancel ?? false,
    task_id: spec.taskId ?? null,
    gpu_sharing_mode: spec.shared ? "Shared" : "Exclusive",
    gpu_memory_limit_mb: spec.gpuMemoryMb ?? null,
    time_limit: spec.timeLimitMs === undefined ? null : toWireDuration(spec.timeLimitMs),
    memory_limit_mb: spec.memoryMb ?? null,
    submitted_by: job.owner,
    redone_from: job.redoneFrom ?? null,
    retried_from: job.retry?.of ?? null,
    max_retries: spec.maxRetries ?? 0,
    auto_close_tmux: spec.autoClose ?? false,
    parameters: spec.parameters ?? {},
    group_id: spec.group ?? null,
    max_concurrent: spec.maxConcurrent ?? null,
    run_name: job.name,
    project: spec.project ?? null,
    state: job.status.state,
    gpu_ids: run.gpuIds ?? null,
    submitted_at: time(job.submittedAt),
    started_at: isUnstarted(job) ? null : time(run.startedAt),
    finished_at: time(run.finishedAt),
    scheduled_at: time(spec.beginAt),
    reason: reason ?? null,
    alive: job.status.state === "Running" || undefined,
    notifications: notify &&
      { emails: notify.emails, events: notify.events.length > 0 ? notify.events : undefined },
    actual_command: showCommand(shown, spec.parameters, spec.taskId),
    script_args: "args" in payload ? payload.args : [],
    requested_name: spec.requestedName ?? null,
    cluster: spec.cluster,
    remote: toWireRemote(job),
    gpu_type: spec.gpuType ?? null,
    requested_gpu_ids: spec.gpuIds ?? null,
    preemptible: spec.preemptible ?? false,
    slurm: spec.slurm && toWireSlurm(spec.slurm),
    keep_session: spec.keepSession ?? false,
    attached: spec.attached && true,
    exit_code: run.exitCode ?? null,
    signal: probableSignal(run.exitCode) ?? null,
    retried_as: run.retriedAs ?? null,
    reason_label: label ?? null,
    explanation: text ?? null,
    wait_kind: waitKind,
  };
}
