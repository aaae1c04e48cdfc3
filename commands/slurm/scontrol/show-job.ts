/** scontrol show job. */

import { LIVE_STATES } from "../../../daemon/contract/states.ts";
import type { WireJob, WireTime } from "../../../daemon/contract/wire.ts";
import type { Client } from "../../shared/client/client.ts";
import { describeDependencies } from "../dependency-text.ts";
import { findLatest, selectJobs } from "../job-ids.ts";
import {
  accountOf,
  arrayOf,
  cpusOf,
  elapsedSecs,
  type Entry,
  exitCodeOf,
  nameOf,
  nodeOf,
  outputFilesOf,
  partitionOf,
  resourcesOf,
  slurmIdOf,
  toEntries,
} from "../jobs.ts";
import { uidOf } from "../program.ts";
import { fullSpan, localTime, memorySize, reasonOf } from "../words.ts";
import type { Shown } from "./records.ts";

const NULL = "(null)";

const moment = (time: WireTime | null | undefined): string =>
  time ? localTime(time.secs_since_epoch) : "Unknown";

function endOf({ started_at, finished_at, time_limit }: WireJob): string {
  if (finished_at || !started_at || !time_limit) return moment(finished_at);
  return localTime(started_at.secs_since_epoch + time_limit.secs);
}

function describe({ job, state, tasks }: Entry, dependency: string): Shown {
  const { slurm, gpus, gpu_type, memory_limit_mb, submitted_by: user } = job;
  const uid = uidOf(user);
  const taskCount = slurm?.tasks ?? 1;
  const files = outputFilesOf(job);
  return [
    {
      JobId: slurmIdOf(job),
      ArrayJobId: arrayOf(job) ?? undefined,
      ArrayTaskId: tasks,
      JobName: nameOf(job),
    },
    { UserId: uid === undefined ? user : `${user}(${uid})`, GflowJobId: job.id },
    {
      Priority: job.state === "Hold" ? 0 : job.priority,
      Account: accountOf(job) ?? NULL,
      QOS: NULL,
    },
    { JobState: state, Reason: reasonOf(job), Dependency: dependency },
    {
      Requeue: Number(!slurm?.no_requeue && !job.attached && !job.cluster),
      Restarts: slurm?.restarts ?? 0,
      BatchFlag: Number(!job.attached),
      ExitCode: exitCodeOf(job),
    },
    {
      RunTime: fullSpan(elapsedSecs(job)),
      TimeLimit: job.time_limit ? fullSpan(job.time_limit.secs) : "UNLIMITED",
    },
    {
      SubmitTime: moment(job.submitted_at),
      EligibleTime: moment(job.scheduled_at ?? job.submitted_at),
    },
    { StartTime: moment(job.started_at), EndTime: endOf(job) },
    { Partition: partitionOf(job) },
    { NodeList: nodeOf(job) ?? "" },
    { BatchHost: nodeOf(job) },
    {
      NumNodes: 1,
      NumCPUs: cpusOf(job),
      NumTasks: taskCount,
      "CPUs/Task": Math.ceil(cpusOf(job) / taskCount),
    },
    { ReqTRES: resourcesOf(job) },
    { AllocTRES: job.started_at ? resourcesOf(job) : NULL },
    { MinMemoryNode: memory_limit_mb ? memorySize(memory_limit_mb) : 0 },
    // Scripts find their own path by this, so it has no arguments.
    { Command: slurm ? slurm.script ?? NULL : job.actual_command },
    { WorkDir: job.run_dir },
    { Comment: slurm?.comment },
    { StdErr: files?.error },
    { StdIn: files && "/dev/null" },
    { StdOut: files?.output },
    { TresPerNode: gpus > 0 ? `gres/gpu:${gpu_type ? `${gpu_type}:` : ""}${gpus}` : undefined },
  ];
}

export async function describeJobs(client: Client, id: string | undefined): Promise<Shown[]> {
  const jobs = id === undefined
    ? await selectJobs(client, undefined, { state: LIVE_STATES.join(), brief: false })
    : (await findLatest(client, [id], { brief: false })).flat();
  const entries = toEntries(jobs, "ranges");
  const dependencyOf = await describeDependencies(client, entries.map(({ job }) => job));
  return entries.map((entry) => describe(entry, dependencyOf(entry.job)));
}
