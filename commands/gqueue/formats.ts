/** gqueue's output for programs: JSON, YAML and CSV. */

import { formatUtc } from "../../daemon/contract/text/times.ts";
import { fromWireTime, type WireJob } from "../../daemon/contract/wire.ts";
import { formatDuration } from "../../scheduler/model/units.ts";
import { formatJson } from "../shared/terminal/output.ts";
import { formatCsv } from "../shared/terminal/table.ts";
import { timeCell } from "../shared/terminal/job-columns.ts";

const CSV_KEYS = ["id", "name", "state", "time", "gpus", "user", "submitted_at", "reason"] as const;

type JobRecord = Record<string, string | number | boolean | object | undefined>;

function recordOf(job: WireJob): JobRecord {
  return {
    id: job.id,
    name: job.run_name,
    state: job.state,
    time: timeCell(job),
    gpus: job.gpu_ids ?? [],
    user: job.submitted_by,
    project: job.project ?? undefined,
    submitted_at: job.submitted_at ? formatUtc(fromWireTime(job.submitted_at)) : undefined,
    reason: job.reason === null ? undefined : job.reason_label ?? undefined,
    memory_mb: job.memory_limit_mb ?? undefined,
    time_limit: job.time_limit ? formatDuration(job.time_limit.secs) : undefined,
    exit_code: job.exit_code ?? undefined,
    expected_start: job.expected_start ? formatUtc(fromWireTime(job.expected_start)) : undefined,
    progress_percent: job.progress_percent ?? undefined,
    eta_secs: job.eta_secs ?? undefined,
    phase: job.phase ?? undefined,
    quiet_secs: job.quiet_secs ?? undefined,
    silent: job.silent || undefined,
    awaits_input: job.awaits_input || undefined,
    stall: job.stall ?? undefined,
    cause: job.cause ?? undefined,
    usage: Object.values(job.usage).flat().some((value) => value !== null) ? job.usage : undefined,
  };
}

export async function formatRecords(
  jobs: readonly WireJob[],
  format: "json" | "yaml" | "csv",
): Promise<string> {
  const records = jobs.map(recordOf);
  if (format === "csv") {
    const cell = (value: JobRecord[string]): string | number =>
      typeof value === "string" ? value : JSON.stringify(value) ?? "-";
    return formatCsv([
      CSV_KEYS,
      ...records.map((record) => CSV_KEYS.map((key) => cell(record[key]))),
    ]);
  }
  const document = { jobs: records, total: records.length, timestamp: new Date().toISOString() };
  if (format === "json") return formatJson(document);
  // Quoting by the rules of YAML 1.1 keeps PyYAML from reading `00:01:30` as a number.
  return (await import("yaml")).stringify(document, {
    indentSeq: false,
    schema: "yaml-1.1",
    singleQuote: true,
  });
}
