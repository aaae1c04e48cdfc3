/** gjob show */

import { isPattern } from "../../daemon/contract/text/name-pattern.ts";
import {
  causeSummary,
  CODE_CHANGED,
  elapsedSecs,
  stateToShow,
} from "../../daemon/contract/job-facts.ts";
import { signalName } from "../../daemon/contract/signals.ts";
import { STATE_CODES } from "../../daemon/contract/states.ts";
import { formatShort, inLocalTime } from "../../daemon/contract/text/times.ts";
import { fromWireTime, type WireJob } from "../../daemon/contract/wire.ts";
import { formatDuration, formatMemory } from "../../scheduler/model/units.ts";
import { openClient } from "../shared/client/client.ts";
import { findJobs, JOBS_HELP, sweepFlag } from "../shared/client/jobs.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { outputOption } from "../shared/parse/values.ts";
import { factLines, type Facts } from "../shared/terminal/facts.ts";
import {
  etaOf,
  noteRemarks,
  progressOf,
  remarksOn,
  startOf,
  usageFacts,
} from "../shared/terminal/insight.ts";
import { formatJson, print, write } from "../shared/terminal/output.ts";

export function addShow(gjob: AnyCommand): void {
  const show = gjob.command("show").alias("s").description(
    "show all about jobs, and why they wait or failed",
  )
    .argument("<jobs...>", JOBS_HELP)
    .addOption(sweepFlag())
    .addOption(outputOption(["text", "json"]))
    .action(async (refs, { output, sweep }) => {
      const jobs = await findJobs(await openClient(gjob), refs, { sweep }, { insight: true });
      if (output !== "json") {
        return print(
          jobs.flatMap((job, n) => [...n > 0 ? ["", "=".repeat(80), ""] : [], ...describe(job)]),
        );
      }
      // The form follows from what was asked, so a script need not guess.
      const isList = /,|^\d+[\s-][\d\s-]+$/.test(refs.join().trim());
      const several = isList || sweep || isPattern(refs[0]) || jobs.length > 1;
      if (several || jobs.length > 0) write(formatJson(several ? jobs : jobs[0]));
    });
  examples(show, ["gjob show 42", "gjob show @ -o json"]);
}

const memory = (mb: number | null): string | null => mb === null ? null : formatMemory(mb);

function cpus({ cpus: asked, allocated_cpus: given }: WireJob): string | number | null {
  return asked && given && given < asked ? `${given} (asked for ${asked})` : given ?? asked;
}

export function payloadFacts(job: WireJob): Facts {
  const { script, command, actual_command } = job;
  if (script !== null) {
    return { Script: script, Command: job.script_args.length > 0 ? actual_command : null };
  }
  if (command === actual_command && Object.keys(job.parameters).length === 0) {
    return { Command: command };
  }
  return { "Command(template)": command, "Command(actual)": actual_command };
}

export function resourceFacts(job: WireJob): Facts {
  return {
    GPUs: job.gpus,
    GPUType: job.gpu_type,
    RequestedGPUIDs: job.requested_gpu_ids?.join(","),
    GPUSharing: job.gpu_sharing_mode.toLowerCase(),
    GPUMemoryLimit: job.gpu_memory_auto ? "auto" : memory(job.gpu_memory_limit_mb),
    GPUIDs: job.gpu_ids?.join(","),
    CPUs: cpus(job),
    MemoryLimit: memory(job.memory_limit_mb),
    CondaEnv: job.conda_env,
    GitCommit: job.git_commit,
    Snapshot: job.snapshot,
  };
}

function timingFacts(job: WireJob): Facts {
  const [submitted, started, finished, begin] = [
    job.submitted_at,
    job.started_at,
    job.finished_at,
    job.scheduled_at,
  ]
    .map((time) => time && fromWireTime(time));
  const elapsed = formatDuration(elapsedSecs(job) ?? 0);
  const at = (ms: number | null, remark: string | false): string | null =>
    ms === null ? null : formatShort(ms) + (remark ? ` (${remark})` : "");
  return {
    TimeLimit: job.time_limit && formatDuration(job.time_limit.secs),
    Submitted: at(
      submitted,
      started !== null && `waited ${formatDuration((started - submitted!) / 1000)}`,
    ),
    Begin: at(begin, false),
    Started: at(started, job.state === "Running" && `running ${elapsed} so far`),
    Finished: at(finished, started !== null && `runtime ${elapsed}`),
  };
}

function describe(job: WireJob): string[] {
  const depends = job.depends_on_ids.length > 0;
  const sections: Record<string, Facts> = {
    "Job Details": {
      ID: job.id,
      State: `${stateToShow(job)} (${STATE_CODES[stateToShow(job)]})`,
      Reason: job.reason_label,
      Explanation: job.explanation && inLocalTime(job.explanation),
      ExitCode: job.exit_code,
      Signal: job.signal && `${signalName(job.signal)} (probably)`,
      Priority: job.priority,
      Preemptible: job.preemptible ? "yes" : null,
      SubmittedBy: job.submitted_by,
      Project: job.project,
      MaxRetries: job.max_retries || null,
      RetryOf: job.retried_from,
      RetriedAs: job.retried_as,
      RedoOf: job.retried_from === null ? job.redone_from : null,
      GroupID: job.group_id,
      MaxConcurrent: job.max_concurrent,
      ...payloadFacts(job),
      CodeChanged: job.notes?.find(({ kind }) => kind === CODE_CHANGED)?.text,
    },
    Parameters: Object.fromEntries(
      Object.entries(job.parameters).sort(([a], [b]) => a < b ? -1 : 1),
    ),
    Resources: resourceFacts(job),
    Execution: {
      WorkingDir: job.run_dir,
      ChangedVariables: job.changed_variables?.join(","),
      Cluster: job.cluster,
      Overflow: job.overflow &&
        `to ${job.overflow.cluster} after ${formatDuration(job.overflow.after_secs)}`,
      Send: job.send?.join(" "),
      Fetch: job.fetch?.join(" "),
      ClusterDir: job.remote?.directory,
      SlurmJobID: job.remote?.job_id ?? (job.slurm?.restarts ? job.redone_from : undefined),
      SlurmNodes: job.remote?.nodes,
      [job.cluster || job.attached ? "Name" : "TmuxSession"]: job.run_name,
      StopSignal: job.stop_signal,
      Grace: typeof job.grace_secs === "number" ? formatDuration(job.grace_secs) : null,
      Input: job.no_input ? "none" : null,
      NotifyEmail: job.notifications?.emails.join(","),
      NotifyOn: job.notifications?.events?.join(","),
      NotifyEach: job.notifications?.each ? "yes" : null,
    },
    Dependencies: {
      DependsOn: depends ? job.depends_on_ids.join(",") : null,
      Mode: depends ? job.dependency_mode ?? "All" : null,
      AutoCancel: depends && job.auto_cancel_on_dependency_failure ? "enabled" : null,
      TaskID: job.task_id,
    },
    Timing: { ...timingFacts(job), ExpectedStart: startOf(job) },
    Activity: {
      Progress: progressOf(job),
      ETA: etaOf(job),
      ...usageFacts(job),
      Note: [...remarksOn(job), ...noteRemarks(job)].join("; ") || null,
    },
    Failure: {
      Cause: causeSummary(job),
      ...Object.fromEntries(job.cause?.evidence.map((line, n) => [`LogLine${n + 1}`, line]) ?? []),
      NextStep: job.cause?.next_step,
    },
  };
  return Object.entries(sections).flatMap(([title, facts]) => {
    const lines = factLines(facts);
    return lines.length > 0 ? ["", `${title}:`, ...lines] : [];
  }).slice(1);
}
