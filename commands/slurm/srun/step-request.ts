/** What a step asks of its job: its own options first, and then those that the job was given. */

import { type Environment, fromBinary } from "../../../daemon/contract/environment.ts";
import { UserError } from "../../../daemon/contract/errors.ts";
import {
  type Binding,
  bindingText,
  parseBinding,
  perTask,
  single,
  UNBOUND,
} from "../gpu-binding.ts";
import type { SlurmOptions } from "../options.ts";
import { resourcesOf } from "../resources.ts";

const MAX_TASKS = 512;
const GPU_OPTIONS = ["gpus", "gpus-per-node", "gres"];

export interface StepRequest {
  readonly tasks: number;
  /** The job's GPUs, or those of the task that has called this srun. */
  readonly jobGpus: readonly string[];
  readonly gpus: number;
  readonly binding: Binding;
  /** How many of the job's CPUs it must have to itself, and how many there are. */
  readonly cpus: number;
  readonly jobCpus: number;
  /** The number of the step that has called this srun, or empty. */
  readonly parent: string;
  readonly overlaps: boolean;
}

/** The number at the end of `2` or `a100:2`. */
export function countIn(text: string | undefined): number | undefined {
  const count = parseInt(text?.replace(/^.*:/, "") ?? "");
  return Number.isNaN(count) ? undefined : count;
}

/** Without Slurm's PMI, each task of an MPI program would take itself for the only one. */
export function refuseMpi({ mpi = "none" }: SlurmOptions, tasks: number): void {
  if (mpi === "none" || tasks === 1) return;
  throw new UserError(
    `gflow's srun cannot connect the tasks of an MPI program (--mpi=${mpi}). ` +
      `Start it with: mpiexec -n ${tasks} PROGRAM. For other programs, use --mpi=none.`,
  );
}

export function requestOf(options: SlurmOptions, outer: Environment): StepRequest {
  const parent = outer.get("GFLOW_STEP_ID") ?? outer.get("SLURM_STEP_ID") ?? "";
  const jobGpus = outer.get("CUDA_VISIBLE_DEVICES")?.split(",").filter(Boolean) ?? [];
  const namesGpus = GPU_OPTIONS.some((name) => name in options);
  const namesTasks = "ntasks" in options || "ntasks-per-node" in options;
  const sharesOutAll = "ntasks-per-gpu" in options && !namesGpus && !namesTasks;
  const own = resourcesOf(sharesOutAll ? { ...options, gpus: `${jobGpus.length}` } : options);
  const tasks = countIn(own.variables.SLURM_NTASKS ?? outer.get("SLURM_NTASKS")) || 1;
  if (tasks > MAX_TASKS) {
    throw new UserError(`A step has at most ${MAX_TASKS} tasks. Lower --ntasks.`);
  }
  refuseMpi(options, tasks);

  // A task that calls srun has only its own GPUs, whatever the job has for each.
  const ofJob = (name: string): string | undefined =>
    parent || !outer.has(name) ? undefined : fromBinary(outer.get(name)!);
  const hasOwnGpus = namesGpus || "gpus-per-task" in options || "ntasks-per-gpu" in options;
  const setting = (option: string, variable: string): number | undefined =>
    countIn(hasOwnGpus ? options[option] : ofJob(variable));
  const each = setting("gpus-per-task", "SLURM_GPUS_PER_TASK");
  const tasksEach = countIn(options["ntasks-per-gpu"] ?? ofJob("SLURM_NTASKS_PER_GPU"));

  let gpus = countIn(ofJob("SLURM_GRES")) ?? jobGpus.length;
  if (hasOwnGpus || each !== undefined) gpus = Math.max(own.gpus, (each ?? 0) * tasks);
  else if (tasksEach) gpus = Math.min(gpus, Math.ceil(tasks / tasksEach));
  if (gpus > jobGpus.length) {
    throw new UserError(
      `This step needs ${gpus} GPU(s), and its job has ${jobGpus.length}. Ask for more in the job, or fewer here.`,
    );
  }

  const named = bindingText(options) ?? ofJob("SLURM_GPU_BIND");
  let binding = UNBOUND;
  if (named !== undefined) binding = tasks > 1 ? parseBinding(named) : UNBOUND;
  else if (each !== undefined) binding = perTask(each);
  else if (tasksEach && tasks > 1) binding = single(tasksEach);

  // A step with GPUs waits only for those, as a job with GPUs does.
  const isExact = ["exact", "exclusive", "cpus-per-task"].some((name) => name in options);
  const [jobCpus = 0, cpusEach = 1] = ofJob("GFLOW_STEP_CPUS")?.split(" ").map(Number) ?? [];
  const asked = tasks * (countIn(options["cpus-per-task"]) ?? cpusEach);
  const cpus = isExact && gpus === 0 && !("overcommit" in options) ? Math.min(asked, jobCpus) : 0;
  const overlaps = "overlap" in options || "external-launcher" in options;
  return { tasks, jobGpus, gpus, binding, cpus, jobCpus, parent, overlaps };
}

/** For each task, the positions of its GPUs among the step's. */
export function bindTasks({ tasks, gpus, binding }: StepRequest): number[][] {
  return Array.from({ length: tasks }, (_, task) => {
    const positions = gpus === 0 ? [] : binding(task, gpus);
    const missing = positions.find((position) => position >= gpus);
    if (missing === undefined) return positions;
    throw new UserError(
      `--gpu-bind gives task ${task} GPU ${missing}, but this step's ${gpus} GPU(s) count from 0. ` +
        "Ask for more GPUs, or change --gpu-bind.",
    );
  });
}
