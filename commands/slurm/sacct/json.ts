/** sacct --json: the keys of Slurm's that gflow has values for, in Slurm 24.11's shapes. */

import { signalName } from "../../../daemon/contract/signals.ts";
import type { WireJob, WireTime } from "../../../daemon/contract/wire.ts";
import {
  accountOf,
  arrayOf,
  CLUSTER,
  cpusOf,
  elapsedSecs,
  nameOf,
  nodeOf,
  outputFilesOf,
  partitionOf,
  slurmIdOf,
} from "../jobs.ts";
import { SLURM_VERSION } from "../program.ts";
import { LIVE, reasonOf } from "../words.ts";
import type { Line } from "./fields.ts";

const seconds = (time: WireTime | null): number => time?.secs_since_epoch ?? 0;

/** A number that may be missing. */
function optional(value: number | null | undefined, infinite = false): object {
  return { set: typeof value === "number", infinite, number: value ?? 0 };
}

function exitOf({ job: { exit_code, signal }, state }: Line): object {
  const ended = signal ? "SIGNALED" : exit_code ? "ERROR" : "SUCCESS";
  return {
    status: [LIVE.includes(state) ? "PENDING" : ended],
    return_code: optional(signal ? undefined : exit_code),
    signal: { id: optional(signal), name: signal ? signalName(signal).replace(/^SIG/, "") : "" },
  };
}

function resourcesOf(job: WireJob): object[] {
  return [
    { type: "cpu", name: "", id: 1, count: cpusOf(job) },
    { type: "mem", name: "", id: 2, count: job.memory_limit_mb },
    { type: "node", name: "", id: 4, count: 1 },
    { type: "gres", name: "gpu", id: 1001, count: job.gpus },
  ].filter(({ count }) => count);
}

function stepOf(line: Line): object {
  const { job, state } = line;
  return {
    step: { id: `${slurmIdOf(job)}.batch`, name: "batch" },
    state: [state],
    exit_code: exitOf(line),
    nodes: { count: 1, range: nodeOf(job), list: [nodeOf(job)] },
    tasks: { count: 1 },
    time: {
      elapsed: elapsedSecs(job),
      start: optional(seconds(job.started_at)),
      end: optional(seconds(job.finished_at)),
    },
    tres: { allocated: resourcesOf(job) },
  };
}

function jobOf(lines: readonly Line[]): object {
  const [line] = lines;
  const { job, state, tasks } = line;
  const account = accountOf(job) ?? "";
  const cluster = job.cluster ?? CLUSTER;
  const minutes = job.time_limit && Math.ceil(job.time_limit.secs / 60);
  const files = outputFilesOf(job);
  return {
    job_id: slurmIdOf(job),
    gflow_job_id: job.id,
    name: nameOf(job),
    user: job.submitted_by,
    account,
    association: { account, cluster, partition: "", user: job.submitted_by },
    cluster,
    partition: partitionOf(job),
    qos: "",
    comment: { administrator: "", job: job.slurm?.comment ?? "", system: "" },
    array: {
      job_id: arrayOf(job) ?? 0,
      task_id: optional(tasks && job.task_id !== null ? job.task_id : undefined),
      task: "",
      limits: { max: { running: { tasks: job.max_concurrent ?? 0 } } },
    },
    state: { current: [state], reason: reasonOf(job) },
    exit_code: exitOf(line),
    derived_exit_code: exitOf({ ...line, job: { ...job, exit_code: 0, signal: null } }),
    restart_cnt: job.slurm?.restarts ?? 0,
    priority: optional(job.priority),
    nodes: nodeOf(job) ?? "None assigned",
    allocation_nodes: job.started_at ? 1 : 0,
    required: { CPUs: cpusOf(job), memory_per_node: optional(job.memory_limit_mb) },
    time: {
      submission: seconds(job.submitted_at),
      eligible: seconds(job.scheduled_at ?? job.submitted_at),
      start: seconds(job.started_at),
      end: seconds(job.finished_at),
      elapsed: elapsedSecs(job),
      suspended: 0,
      limit: optional(minutes, minutes === null),
    },
    tres: { allocated: job.started_at ? resourcesOf(job) : [], requested: resourcesOf(job) },
    working_directory: job.run_dir,
    stdout_expanded: files?.output ?? "",
    stderr_expanded: files?.error ?? "",
    steps: lines.filter(({ isStep }) => isStep).map(stepOf),
  };
}

export function toJson(lines: readonly Line[]): object {
  const [major, minor, micro] = SLURM_VERSION.split(".");
  return {
    jobs: Array.from(Map.groupBy(lines, ({ job }) => job.id).values(), jobOf),
    meta: { slurm: { version: { major, minor, micro }, release: SLURM_VERSION, cluster: CLUSTER } },
    errors: [],
    warnings: [],
  };
}
