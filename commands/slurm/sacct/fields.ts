/** What sacct can show of a job, and its table. */

import { UserError } from "../../../daemon/contract/errors.ts";
import { printable } from "../../../daemon/contract/text/text.ts";
import type { WireTime } from "../../../daemon/contract/wire.ts";
import {
  accountOf,
  cpusOf,
  elapsedSecs,
  type Entry,
  nameOf,
  nodeOf,
  partitionOf,
  resourcesOf,
} from "../jobs.ts";
import { checkWidth } from "../layout.ts";
import { fullSpan, localTime, memorySize, reasonOf } from "../words.ts";

/** A job, or the step that is its script. */
export interface Line extends Entry {
  readonly isStep?: boolean;
}

type Show = (line: Line) => string | number;

export interface Column {
  readonly title: string;
  /** Negative for text that is set to the left. */
  readonly width: number;
  readonly show: Show;
}

const ofJob = (show: Show): Show => (line) => line.isStep ? "" : show(line);
const moment = (time: WireTime | null): string =>
  time ? localTime(time.secs_since_epoch) : "Unknown";
const suffix = ({ isStep }: Line): string => isStep ? ".batch" : "";
const cpuSecs = ({ job }: Line): number => cpusOf(job) * elapsedSecs(job);
const allocated: Show = ({ job }) => job.started_at ? cpusOf(job) : 0;

function limit(format: (seconds: number) => string | number): Show {
  return ofJob(({ job }) => job.time_limit ? format(job.time_limit.secs) : "UNLIMITED");
}

function peakMemory({ job, isStep }: Line): string {
  const mb = job.usage.peak_host_memory_mb;
  return mb === null || (job.slurm && !isStep) ? "" : `${Math.round(mb * 1024)}K`;
}

const FIELDS: Readonly<Record<string, readonly [number, Show]>> = {
  JobID: [-12, (line) => line.id + suffix(line)],
  JobIDRaw: [-12, (line) => line.job.id + suffix(line)],
  JobName: [10, ({ job, isStep }) => isStep ? "batch" : nameOf(job)],
  Partition: [10, ofJob(({ job }) => partitionOf(job))],
  Account: [10, ({ job }) => accountOf(job) ?? ""],
  User: [9, ofJob(({ job }) => job.submitted_by)],
  State: [10, ({ state }) => state],
  ExitCode: [8, ({ job }) => job.signal ? `0:${job.signal}` : `${job.exit_code ?? 0}:0`],
  DerivedExitCode: [15, ofJob(() => "0:0")],
  Reason: [22, ofJob(({ job }) => reasonOf(job))],
  Submit: [19, ({ job, isStep }) => moment(isStep ? job.started_at : job.submitted_at)],
  Eligible: [19, ({ job }) => moment(job.scheduled_at ?? job.submitted_at)],
  Start: [19, ({ job }) => moment(job.started_at)],
  End: [19, ({ job }) => moment(job.finished_at)],
  Elapsed: [10, ({ job }) => fullSpan(elapsedSecs(job))],
  ElapsedRaw: [10, ({ job }) => elapsedSecs(job)],
  Timelimit: [10, limit(fullSpan)],
  TimelimitRaw: [12, limit((seconds) => Math.ceil(seconds / 60))],
  CPUTime: [10, (line) => fullSpan(cpuSecs(line))],
  CPUTimeRAW: [10, cpuSecs],
  NodeList: [15, ({ job }) => nodeOf(job) ?? "None assigned"],
  NNodes: [8, () => 1],
  AllocNodes: [10, ({ job }) => job.started_at ? 1 : 0],
  AllocCPUS: [10, allocated],
  NCPUS: [10, ({ job }) => cpusOf(job)],
  ReqCPUS: [8, ({ job }) => cpusOf(job)],
  NTasks: [8, ({ isStep }) => isStep ? 1 : ""],
  ReqMem: [10, ofJob(({ job }) => job.memory_limit_mb ? memorySize(job.memory_limit_mb) : "")],
  MaxRSS: [10, peakMemory],
  AllocTRES: [10, ({ job }) => job.started_at ? resourcesOf(job) : ""],
  ReqTRES: [10, ofJob(({ job }) => resourcesOf(job))],
  Priority: [10, ofJob(({ job }) => job.priority)],
  WorkDir: [20, ofJob(({ job }) => job.run_dir)],
  Cluster: [10, ({ job }) => job.cluster ?? "gflow"],
  // Not measured or not kept, but in many a saved format.
  ...Object.fromEntries(
    ["QOS", "Comment", "TotalCPU", "AveCPU", "AveRSS", "MaxVMSize"].map((
      name,
    ) => [name, [10, () => ""]]),
  ),
};

export const FIELD_NAMES: readonly string[] = Object.keys(FIELDS);

/** `JobName%30`, or `JobName%-30` for the left. As in Slurm, the start of a name is enough. */
export function parseColumn(text: string): Column {
  const [, name = "", minus, size] = /^(\w+)(?:%(-?)(\d+))?$/.exec(text.toLowerCase()) ?? [];
  const title = FIELD_NAMES.find((each) => each.toLowerCase() === name) ??
    FIELD_NAMES.find((each) => name.length > 2 && each.toLowerCase().startsWith(name));
  if (!title) {
    throw new UserError(`Invalid field requested: '${text}'. See the list: sacct --helpformat`);
  }
  const [usual, show] = FIELDS[title];
  return { title, show, width: checkWidth(size ?? "0") * (minus ? -1 : 1) || usual };
}

export interface TableStyle {
  readonly header: boolean;
  /** In place of fixed widths. */
  readonly delimiter?: string;
  readonly endsWithDelimiter?: boolean;
}

export function table(columns: Column[], lines: readonly Line[], style: TableStyle): string {
  const { header, delimiter, endsWithDelimiter } = style;
  const fit = (text: string, { width }: Column, mark: string): string => {
    const room = Math.abs(width);
    const cut = text.length > room ? text.slice(0, room - mark.length) + mark : text;
    return `${width < 0 ? cut.padEnd(room) : cut.padStart(room)} `;
  };
  const row = (cell: (column: Column) => string, mark = ""): string =>
    delimiter === undefined
      ? `${columns.map((column) => fit(cell(column), column, mark)).join("")}\n`
      : `${columns.map(cell).join(delimiter)}${endsWithDelimiter ? delimiter : ""}\n`;
  return [
    header ? row(({ title }) => title) : "",
    header && delimiter === undefined ? row(({ width }) => "-".repeat(Math.abs(width))) : "",
    ...lines.map((line) => row(({ show }) => printable(`${show(line)}`), "+")),
  ].join("");
}
