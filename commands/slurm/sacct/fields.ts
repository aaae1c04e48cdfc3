/** What sacct can show of a job, and its table. */

import { UserError } from "../../../daemon/contract/errors.ts";
import type { WireTime } from "../../../daemon/contract/wire.ts";
import {
  accountOf,
  CLUSTER,
  cpusOf,
  elapsedSecs,
  type Entry,
  exitCodeOf,
  nameOf,
  nodeOf,
  partitionOf,
  resourcesOf,
  slurmIdOf,
} from "../jobs.ts";
import { type Column, type Fields, findColumn } from "../table.ts";
import { fullSpan, localTime, memorySize, reasonOf } from "../words.ts";

/** A job, or the step that is its script. */
export interface Line extends Entry {
  readonly isStep?: boolean;
}

type Show = (line: Line) => string | number;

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

const FIELDS: Fields<Line> = {
  JobID: [-12, (line) => line.id + suffix(line)],
  JobIDRaw: [-12, (line) => slurmIdOf(line.job) + suffix(line)],
  JobName: [10, ({ job, isStep }) => isStep ? "batch" : nameOf(job)],
  Partition: [10, ofJob(({ job }) => partitionOf(job))],
  Account: [10, ({ job }) => accountOf(job) ?? ""],
  User: [9, ofJob(({ job }) => job.submitted_by)],
  State: [10, ({ state }) => state],
  ExitCode: [8, ({ job }) => exitCodeOf(job)],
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
  Cluster: [10, ({ job }) => job.cluster ?? CLUSTER],
  Comment: [14, ofJob(({ job }) => job.slurm?.comment ?? "")],
  Restarts: [8, ofJob(({ job }) => job.slurm?.restarts ?? 0)],
  GflowJobID: [10, ({ job }) => job.id],
  // Not measured or not kept, but in many a saved format.
  ...Object.fromEntries(
    ["QOS", "TotalCPU", "AveCPU", "AveRSS", "MaxVMSize"].map((
      name,
    ) => [name, [10, () => ""]]),
  ),
};

export const FIELD_NAMES: readonly string[] = Object.keys(FIELDS);

export function parseColumn(text: string): Column<Line> {
  const column = findColumn(text, FIELDS);
  if (column) return column;
  throw new UserError(`Invalid field requested: '${text}'. See the list: sacct --helpformat`);
}
