/** How a job learns of its CPUs: from variables, and from its log if it got fewer than it asked for. */

import type { Job } from "../../scheduler/model/job.ts";
import type { BatchOptions } from "../../scheduler/model/spec.ts";
import type { Environment } from "../contract/environment.ts";
import { cpusEach, setThreads, unsetThreads } from "../contract/threads.ts";

/** Also removes what gflow set for the job that submitted this one. */
export function applyCpus(environment: Environment, { spec, cpus }: Job): void {
  const chosen = Object.keys(spec.variables ?? {});
  unsetThreads(environment, chosen);
  environment.delete("GFLOW_CPUS");
  environment.delete("GFLOW_WORKERS");
  if (!cpus) return;
  environment.set("GFLOW_CPUS", String(cpus.given));
  // Each process reads the same variables, and nearly all training has a process for each GPU.
  const processes = Math.max(spec.batch?.tasks ?? 1, spec.gpus);
  setThreads(environment, cpusEach(cpus.given, processes), chosen);
}

/** Slurm's variables, by what the job got. Those of options that it did not give stay unset. */
export function slurmCpuVariables(
  job: Job,
  { cpus: asked, tasks, variables = {} }: BatchOptions,
): Record<string, number> {
  const cpus = job.cpus?.given ?? asked;
  const whole = { SLURM_CPUS_ON_NODE: cpus, SLURM_JOB_CPUS_PER_NODE: cpus };
  if (cpus === asked) return whole;
  return {
    ...whole,
    ...variables.SLURM_CPUS_PER_TASK && { SLURM_CPUS_PER_TASK: cpusEach(cpus, tasks) },
    ...variables.SLURM_CPUS_PER_GPU && { SLURM_CPUS_PER_GPU: cpusEach(cpus, job.spec.gpus) },
  };
}

export function cpuNotice({ cpus }: Job): string | undefined {
  if (!cpus || cpus.given === cpus.asked) return undefined;
  const why = cpus.crowded ? "other jobs have the rest" : "this machine has no more";
  return `this job gets ${cpus.given} of its ${cpus.asked} CPUs, because ${why}.`;
}
