/** What squeue can show of a job. */

import type { WireJob } from "../../../daemon/contract/wire.ts";
import {
  accountOf,
  arrayOf,
  cpusOf,
  elapsedSecs,
  type Entry,
  nameOf,
  nodeOf,
  partitionOf,
  resourcesOf,
  slurmIdOf,
} from "../jobs.ts";
import { type Field, type FieldRow, toFields } from "../layout.ts";
import { localTime, memorySize, reasonOf, shortSpan, STATE_CODES } from "../words.ts";

const NULL = "(null)";

export interface Row extends Entry {
  /** Looked up only if it is shown. */
  readonly dependency?: string;
}

type Seconds = (job: WireJob) => number | undefined;

/** How to show and how to sort a number of seconds that a job may not have. */
function timed(
  seconds: Seconds,
  format: (seconds: number) => string,
  none: string,
): [(entry: Entry) => string, (entry: Entry) => number] {
  return [
    ({ job }) => seconds(job) === undefined ? none : format(seconds(job)!),
    ({ job }) => seconds(job) ?? Infinity,
  ];
}

const submitted: Seconds = (job) => job.submitted_at?.secs_since_epoch;
const limit: Seconds = (job) => job.time_limit?.secs;
const left: Seconds = (job) => limit(job) && Math.max(0, limit(job)! - elapsedSecs(job));
const start: Seconds = (job) =>
  (job.started_at ?? job.expected_start ?? job.scheduled_at)?.secs_since_epoch;
const end: Seconds = (job) =>
  job.finished_at?.secs_since_epoch ?? (start(job) && limit(job) && start(job)! + limit(job)!);

function nodeOrReason({ job, state }: Entry): string {
  const explained = ["PENDING", "FAILED", "TIMEOUT", "OUT_OF_MEMORY"].includes(state);
  return explained ? `(${reasonOf(job)})` : nodeOf(job) ?? "";
}

function gres({ job: { gpus, gpu_type } }: Entry): string {
  return gpus > 0 ? `gres:gpu:${gpu_type ? `${gpu_type}:` : ""}${gpus}` : "N/A";
}

const memory = ({ job }: Entry): number => job.memory_limit_mb ?? 0;
/** The tasks of an array stay together, in the order of their indices. */
const idRank = ({ job }: Entry): number =>
  (arrayOf(job) ?? slurmIdOf(job)) + (job.task_id ?? 0) / 2 ** 24;

const ROWS: FieldRow<Row>[] = [
  ["i", "JobArrayID", "JOBID", ({ id }) => id, idRank],
  ["A", "JobID", "JOBID", ({ job }) => slurmIdOf(job)],
  ["", "GflowJobID", "GFLOW_JOB_ID", ({ job }) => job.id],
  ["", "RestartCnt", "RESTART_COUNT", ({ job }) => job.slurm?.restarts ?? 0],
  ["F", "ArrayJobID", "ARRAY_JOB_ID", ({ job }) => arrayOf(job) ?? slurmIdOf(job)],
  ["K", "ArrayTaskID", "ARRAY_TASK_ID", ({ tasks }) => tasks ?? "N/A"],
  ["j", "Name", "NAME", ({ job }) => nameOf(job)],
  ["u", "UserName", "USER", ({ job }) => job.submitted_by],
  ["P", "Partition", "PARTITION", ({ job }) => partitionOf(job)],
  ["a", "Account", "ACCOUNT", ({ job }) => accountOf(job) ?? NULL],
  ["T", "State", "STATE", ({ state }) => state],
  ["t", "StateCompact", "ST", ({ state }) => STATE_CODES[state]],
  ["r", "Reason", "REASON", ({ job }) => reasonOf(job)],
  ["R", "ReasonList", "NODELIST(REASON)", nodeOrReason],
  ["N", "NodeList", "NODELIST", ({ job }) => nodeOf(job) ?? ""],
  ["B", "BatchHost", "EXEC_HOST", ({ job }) => nodeOf(job) ?? "n/a"],
  ["M", "TimeUsed", "TIME", ...timed(elapsedSecs, shortSpan, "")],
  ["l", "TimeLimit", "TIME_LIMIT", ...timed(limit, shortSpan, "UNLIMITED")],
  ["L", "TimeLeft", "TIME_LEFT", ...timed(left, shortSpan, "UNLIMITED")],
  ["V", "SubmitTime", "SUBMIT_TIME", ...timed(submitted, localTime, "N/A")],
  ["S", "StartTime", "START_TIME", ...timed(start, localTime, "N/A")],
  ["e", "EndTime", "END_TIME", ...timed(end, localTime, "N/A")],
  ["D", "NumNodes", "NODES", () => 1],
  ["C", "NumCPUs", "CPUS", ({ job }) => cpusOf(job)],
  ["c", "MinCPUs", "MIN_CPUS", ({ job }) => Math.ceil(cpusOf(job) / (job.slurm?.tasks ?? 1))],
  ["", "NumTasks", "TASKS", ({ job }) => job.slurm?.tasks ?? 1],
  ["m", "MinMemory", "MIN_MEMORY", (entry) => memory(entry) && memorySize(memory(entry)), memory],
  ["b", "tres-per-node Gres", "TRES_PER_NODE", gres],
  ["", "tres-alloc tres", "TRES_ALLOC", ({ job }) => resourcesOf(job)],
  ["Q", "PriorityLong", "PRIORITY", ({ job }) => job.state === "Hold" ? 0 : job.priority],
  ["p", "Priority", "PRIORITY", ({ job }) => job.state === "Hold" ? 0 : job.priority],
  ["E", "Dependency", "DEPENDENCY", ({ dependency }) => dependency ?? NULL],
  ["o", "Command", "COMMAND", ({ job }) => job.actual_command],
  ["Z", "WorkDir", "WORK_DIR", ({ job }) => job.run_dir],
  ["Y", "SchedNodes", "SCHEDNODES", () => NULL],
  ["q", "QOS", "QOS", () => NULL],
  ["f", "Feature", "FEATURES", () => NULL],
  ["k", "Comment", "COMMENT", ({ job }) => job.slurm?.comment ?? NULL],
  ["v", "Reservation", "RESERVATION", () => NULL],
];

export const FIELDS: readonly Field<Row>[] = toFields(ROWS).map((field) => (
  { ...field, whole: ["M", "l", "L"].includes(field.letter) }
));
