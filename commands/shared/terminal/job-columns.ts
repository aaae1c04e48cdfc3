/** The columns of gqueue's table. */

import { UserError } from "../../../daemon/contract/errors.ts";
import { causeSummary, elapsedSecs, stateToShow } from "../../../daemon/contract/job-facts.ts";
import { STATE_CODES } from "../../../daemon/contract/states.ts";
import { commaList } from "../../../daemon/contract/text/text.ts";
import type { WireJob } from "../../../daemon/contract/wire.ts";
import type { JobState } from "../../../scheduler/model/job.ts";
import { formatDuration, formatMemory } from "../../../scheduler/model/units.ts";
import { type Style, warn } from "./output.ts";
import type { Cell } from "./table.ts";
import * as insight from "./insight.ts";

export const STATE_STYLES: Readonly<Partial<Record<JobState, Style>>> = {
  Running: "green",
  Hold: "yellow",
  Finished: "dim",
  Failed: "red",
  Cancelled: "dim",
  Timeout: "magenta",
};

export interface Column {
  readonly header: string;
  /** `live`: its tmux session or process exists. */
  readonly cell: (job: WireJob, live: boolean) => Cell;
}

export function timeCell(job: WireJob): string {
  const seconds = elapsedSecs(job);
  return seconds === undefined ? "-" : formatDuration(seconds);
}

/** The reason of a job that waits, or that gflow cancelled. */
function shownReason({ state, reason, reason_label }: WireJob): string | undefined {
  const hasOne = state === "Queued" || state === "Hold" ||
    (state === "Cancelled" && reason !== "CancelledByUser");
  return hasOne ? reason_label ?? undefined : undefined;
}

function nodeList(job: WireJob): string {
  if (job.cluster) {
    const reason = job.state === "Running" ? job.reason_label : shownReason(job);
    const nodes = job.state === "Running" && job.remote?.nodes ? `:${job.remote.nodes}` : "";
    return job.cluster + (reason ? ` (${reason})` : nodes);
  }
  if (job.state === "Running") return job.gpu_ids?.join(",") ?? "";
  const reason = shownReason(job);
  return reason ? `(${reason})` : "-";
}

/** The columns of `--long`, for which the daemon looks at logs. */
const INSIGHT_CELLS: Readonly<Record<string, (job: WireJob) => string | undefined>> = {
  START: insight.startOf,
  PROGRESS: insight.progressOf,
  ETA: insight.etaOf,
  CAUSE: causeSummary,
  LOAD: insight.loadOf,
  GPUMEM: insight.gpuMemoryOf,
  HOSTMEM: insight.hostMemoryOf,
  NOTE: (job) => [...insight.remarksOn(job), ...insight.noteRemarks(job)].join("; "),
};

const CELLS: Readonly<Record<string, Column["cell"]>> = {
  JOBID: (job) => String(job.id),
  NAME: (job, live) => live ? `${job.run_name} ○` : job.run_name,
  ST: (job) => ({ text: STATE_CODES[stateToShow(job)], style: STATE_STYLES[stateToShow(job)] }),
  STATE: (job) => ({ text: stateToShow(job), style: STATE_STYLES[stateToShow(job)] }),
  TIME: timeCell,
  TIMELIMIT: (job) => job.time_limit ? formatDuration(job.time_limit.secs) : "UNLIMITED",
  NODES: (job) => String(job.gpus),
  "NODELIST(REASON)": nodeList,
  REASON: (job) => job.reason_label ?? "-",
  MEMORY: (job) => job.memory_limit_mb === null ? "-" : formatMemory(job.memory_limit_mb),
  PRIORITY: (job) => String(job.priority),
  USER: (job) => job.submitted_by,
  PROJECT: (job) => job.project ?? "-",
  EXIT: (job) => String(job.exit_code ?? "-"),
  COMMAND: (job) => job.actual_command,
  ...Object.fromEntries(
    Object.entries(INSIGHT_CELLS).map(([name, cell]) => [name, (job: WireJob) => cell(job) || "-"]),
  ),
};

const OTHER_NAMES: Readonly<Record<string, string>> = {
  NODELIST: "NODELIST(REASON)",
  ID: "JOBID",
  GPUS: "NODES",
};

export const COLUMN_NAMES: readonly string[] = Object.keys(CELLS);

export function parseColumns(text: string): Column[] {
  const names = commaList(text);
  if (names.length === 0) throw new UserError("--format needs at least one column, such as JOBID");
  return names.map((name) => {
    const header = OTHER_NAMES[name.toUpperCase()] ?? name.toUpperCase();
    if (header in CELLS) return { header, cell: CELLS[header] };
    warn(`Unknown column '${name}' is left empty. Use ${COLUMN_NAMES.join(", ")}.`);
    return { header: name, cell: () => "" };
  });
}

export const DEFAULT_COLUMNS: readonly Column[] = parseColumns("JOBID,NAME,ST,TIME,NODES,NODELIST");

export const LONG_COLUMNS: readonly Column[] = parseColumns(Object.keys(INSIGHT_CELLS).join());

export function needsInsight(columns: readonly Column[]): boolean {
  return columns.some(({ header }) => header in INSIGHT_CELLS);
}
