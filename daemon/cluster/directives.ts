/** What Slurm is asked for: the `#SBATCH` lines that go on to it, and the flags of sbatch. */

import type { Job } from "../../scheduler/model/job.ts";
import type { BatchOptions } from "../../scheduler/model/spec.ts";
import { fillFilePattern } from "../contract/slurm-names.ts";
import {
  namesJobs,
  sbatchLinesWithout,
  type SbatchOption,
  sbatchValue,
} from "../contract/text/sbatch-lines.ts";

/** Of a script that was read for this machine: what gflow has done already, or says in its own way. */
const TAKEN_OVER: readonly SbatchOption[] = [
  "array",
  "begin",
  "chdir",
  "clusters",
  "dependency",
  "gpus",
  "gpus-per-node",
  "hold",
  "kill-on-invalid-dep",
  "mail-type",
  "wait",
];

/** Set for a job that was submitted in Slurm's terms for this machine, and goes to a cluster. */
export function readHere({ spec: { batch } }: Job): BatchOptions | undefined {
  return batch?.passedOn ? undefined : batch;
}

export const directive = (flag: string, value: string): string =>
  `#SBATCH --${flag}="${value.replace(/["\\]/g, "\\$&").replaceAll("\n", " ")}"`;

/** Slurm's patterns for the files that the job's output goes to, besides its log. */
export function outputFiles(job: Job, script: string): { output?: string; error?: string } {
  const { arrayId: arrayJobId, taskId: arrayTask, batch } = job.spec;
  const facts = { jobId: job.id, arrayJobId, arrayTask, name: batch?.name ?? "", user: job.owner };
  const patternOf = (option: "output" | "error"): string | undefined => {
    const here = readHere(job)?.[option];
    if (here) return fillFilePattern(here, facts).replaceAll("%", "%%");
    const own = sbatchValue(script, option);
    if (arrayTask === undefined) return own;
    // Slurm does not know that the job is a task of an array.
    return own?.replace(
      /%%|%\d*[Aa]/g,
      (code) => code === "%%" ? code : fillFilePattern(code, facts),
    );
  };
  return { output: patternOf("output"), error: patternOf("error") };
}

/** The script's request for GPUs, with the job's count. Its type may be one that only the cluster has. */
function gresOf({ spec: { gpus, gpuType } }: Job, script: string): string {
  const given = sbatchValue(script, "gres")?.split(",") ?? [];
  const others = given.filter((each) => !/^(gres[/:])?gpu\b|^none$/i.test(each));
  const asked = sbatchValue(script, "gpus") ?? sbatchValue(script, "gpus-per-node") ??
    given.find((each) => !others.includes(each))?.replace(/^(gres[/:])?gpu:?/i, "");
  const type = gpuType ?? /^[^:,]*[a-z][^:,]*/i.exec(asked ?? "")?.[0];
  const own = gpus > 0 ? [`gpu:${type ? `${type}:` : ""}${gpus}`] : [];
  return [...own, ...others].join(",");
}

/** What may have been given to `sbatch` on its command line, and so is not in the script. */
function optionsReadHere(job: Job, script: string): Record<string, string | undefined> {
  const batch = readHere(job);
  if (!batch) return {};
  const { partition, account, signal, variables = {} } = batch;
  return {
    "job-name": batch.name,
    // That is what this machine is called.
    partition: partition === "gflow" ? undefined : partition,
    account,
    qos: variables.SLURM_JOB_QOS,
    nodes: "1",
    ntasks: variables.SLURM_NTASKS,
    gres: gresOf(job, script),
    "open-mode": batch.append ? "append" : "truncate",
    signal: signal && `${signal.batch ? "B:" : ""}${signal.number}@${signal.secs}`,
  };
}

/** For a script whose text the daemon has. */
export function directivesOf(job: Job, script: string): string[] {
  const { batch, taskId, dependsOn, memoryMb, cpus } = job.spec;
  const dropped: SbatchOption[] = readHere(job) ? [...TAKEN_OVER, "gres"] : [];
  if (taskId !== undefined) dropped.push("array");
  // Slurm refuses these beside the flags that say the same.
  if (memoryMb) dropped.push("mem-per-cpu", "mem-per-gpu");
  if (cpus) dropped.push("cpus-per-gpu");
  const wasRead = batch !== undefined || dependsOn !== undefined;
  if (wasRead && namesJobs(sbatchValue(script, "dependency"))) dropped.push("dependency");
  const isOwn = readHere(job) !== undefined || taskId !== undefined;
  const added = { ...isOwn && outputFiles(job, script), ...optionsReadHere(job, script) };
  return [
    ...sbatchLinesWithout(script, dropped),
    ...Object.entries(added).flatMap(([flag, value]) => value ? directive(flag, value) : []),
  ];
}

/** These win over the directives, and over the cluster's `flags`. */
export function flagsOf(job: Job): string[] {
  const { gpus, gpuType, cpus, memoryMb, timeLimitMs, requestedName } = job.spec;
  const batch = readHere(job);
  return [
    gpus > 0 && !batch && `--gres=gpu:${gpuType ? `${gpuType}:` : ""}${gpus}`,
    cpus && `--cpus-per-task=${Math.ceil(cpus / (batch?.tasks ?? 1))}`,
    memoryMb && `--mem=${memoryMb}M`,
    timeLimitMs && `--time=${Math.ceil(timeLimitMs / 60_000)}`,
    requestedName && !batch && `--job-name=${job.name}`,
    `--comment=${job.remote!.token}`,
  ].filter((flag) => typeof flag === "string");
}
