/** gstats: sums up the job history. */

import { formatLocal, formatUtc } from "../../daemon/contract/text/times.ts";
import type { Stats } from "../../daemon/contract/wire.ts";
import { formatDuration, formatMemory } from "../../scheduler/model/units.ts";
import { openClient } from "../shared/client/client.ts";
import {
  type AnyCommand,
  examples,
  finishProgram,
  newProgram,
  Option,
} from "../shared/parse/command.ts";
import { parseSince } from "../shared/parse/moments.ts";
import { formatJson, note, print, styled, write } from "../shared/terminal/output.ts";
import { formatCsv, formatTable } from "../shared/terminal/table.ts";

export function program(): AnyCommand {
  const gstats = newProgram(
    "gstats",
    "Show how many jobs ran, how long they waited, and the GPU time they took.",
  )
    .option("-u, --user <user>", "whose jobs, or all; default: yours")
    .addOption(new Option("-a, --all-users", "everyone's jobs").conflicts("user"))
    .option(
      "-t, --since <when>",
      "submitted since: 12h, 7d, today or a date",
      (text) => parseSince(text),
    )
    .addOption(
      new Option("-o, --output <format>", "for people or programs").choices([
        "table",
        "json",
        "csv",
      ])
        .argParser((text) => text.toLowerCase()),
    );
  gstats.action(async ({ user, allUsers, since, output }) => {
    const stats = await (await openClient(gstats)).get<Stats>("/stats", {
      mine: user === undefined && !allUsers,
      user: user === "all" ? undefined : user,
      since: since === undefined ? undefined : Math.floor(since / 1000),
    });
    if (output === "json") write(formatJson(stats));
    else if (output === "csv") write(formatCsv([["metric", "value"], ...metrics(stats)]));
    else await printReport(stats);
    if (output === undefined || output === "table") stats.hints?.forEach(note);
  });
  examples(gstats, ["gstats --since 7d", "gstats --all-users -o csv"]);
  return finishProgram(gstats);
}

/** The CSV's rows, in order, each with its number of decimals. */
const METRICS = {
  total_jobs: 0,
  completed_jobs: 0,
  failed_jobs: 0,
  cancelled_jobs: 0,
  timeout_jobs: 0,
  running_jobs: 0,
  queued_jobs: 0,
  avg_wait_secs: 1,
  avg_runtime_secs: 1,
  total_gpu_hours: 2,
  jobs_with_gpus: 0,
  avg_gpus_per_job: 2,
  peak_gpu_usage: 0,
  success_rate: 1,
} as const satisfies Partial<Record<keyof Stats, number>>;

function metrics(stats: Stats): string[][] {
  return Object.entries(METRICS)
    .map(([key, decimals]) => [key, stats[key as keyof typeof METRICS]?.toFixed(decimals) ?? ""]);
}

async function printReport(stats: Stats): Promise<void> {
  const share = (jobs: number): string =>
    jobs > 0 ? `${jobs} (${Math.round(100 * jobs / stats.total_jobs)}%)` : "0";
  const time = (seconds: number | null): string => seconds === null ? "-" : formatDuration(seconds);
  const memory = (mb: number | null): string => mb === null ? "-" : formatMemory(mb);
  const section = (title: string, facts: Record<string, string | number>): void => {
    write(`\n${styled(title, "bold")}\n`);
    print(Object.entries(facts).map(([name, value]) => `  ${`${name}:`.padEnd(18)}${value}`));
  };
  const formatTime = Deno.stdout.isTerminal() ? formatLocal : formatUtc;
  const since = stats.since === null ? "all time" : formatTime(stats.since * 1000);
  print(`Usage Statistics  user: ${stats.user ?? "all"}  since: ${since}`);
  section("Job Status", {
    "Total Jobs": stats.total_jobs,
    Completed: share(stats.completed_jobs),
    Failed: share(stats.failed_jobs),
    Cancelled: share(stats.cancelled_jobs),
    Timeout: share(stats.timeout_jobs),
    Running: share(stats.running_jobs),
    Queued: share(stats.queued_jobs),
  });
  section("Efficiency", {
    "Avg Wait Time": time(stats.avg_wait_secs),
    "Avg Runtime": time(stats.avg_runtime_secs),
    "Total GPU-Hours": `${stats.total_gpu_hours.toFixed(1)}h`,
    ...stats.cluster_gpu_hours !== undefined &&
      { "On Clusters": `${stats.cluster_gpu_hours.toFixed(1)}h more` },
    "Success Rate": `${stats.success_rate.toFixed(1)}%`,
  });
  section("GPU Usage", {
    "Jobs with GPUs": share(stats.jobs_with_gpus),
    "Avg GPUs/Job": stats.avg_gpus_per_job.toFixed(1),
    "Peak GPU Usage": stats.peak_gpu_usage,
    "Mean Load": stats.mean_gpu_percent === null ? "-" : `${stats.mean_gpu_percent.toFixed(1)}%`,
    "Unused GPU-Hours": stats.unused_gpu_hours === null
      ? "-"
      : `${stats.unused_gpu_hours.toFixed(1)}h`,
    "Peak GPU Memory": memory(stats.peak_gpu_memory_mb),
    "Peak Host Memory": memory(stats.peak_host_memory_mb),
  });
  if (stats.top_jobs.length === 0) return;
  section("Top Jobs by Runtime", {});
  const rows = stats.top_jobs.map((
    job,
  ) => [`${job.id}`, job.name ?? "-", time(job.runtime_secs), `${job.gpus}`]);
  write((await formatTable(["JOBID", "NAME", "RUNTIME", "GPUS"], rows)).replace(/^ /gm, "  "));
}
