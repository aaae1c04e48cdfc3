/** gqueue's output for programs: JSON, YAML and CSV. */

import { formatUtc } from "../../daemon/contract/text/times.ts";
import { fromWireTime, type WireJob } from "../../daemon/contract/wire.ts";
import { formatDuration } from "../../scheduler/model/units.ts";
import { formatJson } from "../shared/terminal/output.ts";
import { textOf } from "../shared/terminal/table.ts";
import { type Column, timeCell } from "../shared/terminal/job-columns.ts";

const CSV_KEYS = ["id", "name", "state", "time", "gpus", "user", "submitted_at", "reason"] as const;

export type JobRecord = Record<string, string | number | boolean | object | undefined>;

export function recordOf(job: WireJob): JobRecord {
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

function fieldOf(value: JobRecord[string]): string | number {
  return typeof value === "string" ? value : JSON.stringify(value) ?? "-";
}

interface CsvLayout {
  readonly header: string[];
  readonly rowOf: (job: WireJob) => (string | number)[];
}

/** The usual fields unless `only`, and then the columns. */
export function csvLayout(columns: readonly Column[], only: boolean): CsvLayout {
  const keys = only ? [] : CSV_KEYS;
  return {
    header: [...keys, ...columns.map(({ header }) => header)],
    rowOf(job) {
      const record = recordOf(job);
      // A table has this time in local time, and without its year.
      const cells = columns.map(({ header, cell }) =>
        header === "START" ? fieldOf(record.expected_start) : textOf(cell(job, false))
      );
      return [...keys.map((key) => fieldOf(record[key])), ...cells];
    },
  };
}

/** What PyYAML refuses or takes for a line end, and the library would write as it is. */
const UNSAFE_IN_YAML = /(?!\n)[\p{Cc}\u2028-\u202e\u2066-\u2069\ufeff\ufffe\uffff]/gu;

const MERGE_TAG = "tag:yaml.org,2002:merge";

async function formatYaml(value: object): Promise<string> {
  const { Document, visit } = await import("yaml");
  // Quoting by the rules of YAML 1.1 keeps PyYAML from reading `00:01:30` as a number.
  const document = new Document(value, {
    schema: "yaml-1.1",
    // With this tag, the text << is never quoted.
    customTags: (tags) => tags.filter((tag) => typeof tag === "string" || tag.tag !== MERGE_TAG),
    merge: false,
  });
  visit(document, {
    Scalar(_, scalar) {
      if (typeof scalar.value !== "string") return;
      // Escapes work only in double quotes. Without quotes, PyYAML also misreads =, << and blank lines.
      const isUnsafe = scalar.value.search(UNSAFE_IN_YAML) >= 0 ||
        /^(=|<<|\s*\n)$/.test(scalar.value);
      if (isUnsafe) scalar.type = "QUOTE_DOUBLE";
    },
  });
  const text = document.toString({
    indentSeq: false,
    singleQuote: true,
    doubleQuotedMinMultiLineLength: Infinity,
  });
  return text.replace(
    UNSAFE_IN_YAML,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export async function formatRecords(
  records: readonly JobRecord[],
  format: "json" | "yaml",
): Promise<string> {
  const document = { jobs: records, total: records.length, timestamp: new Date().toISOString() };
  return format === "json" ? formatJson(document) : await formatYaml(document);
}
