/** The CPUs and threads of each task of a step. */

import type { Environment } from "../../../daemon/contract/environment.ts";
import { cpusEach, setThreads, unsetThreads } from "../../../daemon/contract/threads.ts";

const numberIn = (text: string | undefined): number | undefined => Number(text) || undefined;

/** `cards` has each task's CUDA_VISIBLE_DEVICES. Does nothing if neither job nor step asks for CPUs. */
export function shareCpus(
  environment: Environment,
  cards: readonly string[],
  jobTasks: number,
): void {
  const tasks = cards.length;
  const ofJob = numberIn(environment.get("GFLOW_CPUS"));
  const asked = numberIn(environment.get("SLURM_CPUS_PER_TASK"));
  // The job's other tasks may be running in steps beside this one.
  const most = ofJob && cpusEach(ofJob, asked ? tasks : Math.max(tasks, jobTasks));
  const cpus = Math.min(asked ?? Infinity, most ?? Infinity);
  if (cpus === Infinity) return;
  if (asked) environment.set("SLURM_CPUS_PER_TASK", String(cpus));

  const gpus = new Set(cards.flatMap((ofTask) => ofTask.split(",")).filter(Boolean)).size;
  const workers = numberIn(environment.get("GFLOW_WORKERS")) ?? 1;
  unsetThreads(environment);
  setThreads(environment, cpusEach(cpus, Math.max(workers, Math.ceil(gpus / tasks))));
}
