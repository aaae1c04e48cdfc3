/** What Slurm's options ask for, counted for one machine. */

import { UserError } from "../../daemon/contract/errors.ts";
import { commaList } from "../../daemon/contract/text/text.ts";
import { parseMemory, wholeNumber } from "../shared/parse/values.ts";
import { bindingText } from "./gpu-binding.ts";
import type { SlurmOptions } from "./options.ts";

export interface Resources {
  readonly tasks: number;
  /** Of all tasks together. */
  readonly cpus: number;
  /** Otherwise `cpus` is only Slurm's default of one for each task. */
  readonly asksForCpus: boolean;
  readonly gpus: number;
  readonly gpuType?: string;
  readonly memoryMb?: number;
  /** Those that Slurm sets only for a job that gave the option. */
  readonly variables: Readonly<Record<string, string>>;
  /** The parts of `--gres` that are not GPUs. */
  readonly otherGres: readonly string[];
}

interface Cards {
  readonly count: number;
  readonly type?: string;
}

const MOST_OF_A_KIND = 65_535;

/** `2`, `a100:2`, or a list of those. Several types count as none. */
function parseCards(option: string, text: string): Cards {
  const parts = text.split(",").map((part) => {
    const match = /^(?:([^:\s]+):)?(\d{1,5})$/.exec(part.trim());
    if (match) return { type: match[1], count: Number(match[2]) };
    const forms = option === "gres" ? "gpu:2 or gpu:a100:2" : "2 or a100:2";
    throw new UserError(`Invalid GPU count '${part}' in --${option}. Use ${forms}.`);
  });
  const count = parts.reduce((sum, part) => sum + part.count, 0);
  return { count, type: parts.length === 1 ? parts[0].type : undefined };
}

const isGpu = (gres: string): boolean => /^(gres[/:])?gpu(:|$)/i.test(gres);

function gresCards(gres: readonly string[]): Cards | undefined {
  const counted = gres.filter(isGpu).map((each) => {
    const rest = each.replace(/^(gres[/:])?gpu:?/i, "");
    return rest === "" ? "1" : /^[^:]*[a-z][^:]*$/i.test(rest) ? `${rest}:1` : rest;
  });
  return counted.length > 0 ? parseCards("gres", counted.join(",")) : undefined;
}

function requireOneNode(nodes = "1"): void {
  const least = /^(\d+)(-\d+)?$/.exec(nodes.trim())?.[1];
  if (least === undefined || Number(least) === 0) {
    throw new UserError(`Invalid value '${nodes}' for --nodes. Use 1.`);
  }
  if (Number(least) === 1) return;
  throw new UserError(
    `--nodes ${nodes} needs ${least} machines, and gflow runs jobs on one. ` +
      "Submit with: sbatch --nodes 1 SCRIPT",
  );
}

function gpusForTasks(tasks: number | undefined, perGpu: number, gpus: number | undefined): number {
  if (gpus !== undefined && (tasks ?? 0) <= gpus * perGpu) return gpus;
  if (gpus === undefined && tasks && tasks % perGpu === 0) return tasks / perGpu;
  throw new UserError(
    `--ntasks-per-gpu ${perGpu} needs either --gpus, or an --ntasks that is a multiple of it. ` +
      "Give one of the two.",
  );
}

export function resourcesOf(options: SlurmOptions): Resources {
  const read = <T>(name: string, parse: (text: string) => T): T | undefined =>
    name in options ? parse(options[name]) : undefined;
  const number = (name: string): number | undefined =>
    read(name, wholeNumber(`--${name}`, 1, MOST_OF_A_KIND));
  const cards = (name: string): Cards | undefined => read(name, (text) => parseCards(name, text));
  requireOneNode(options.nodes);

  const gres = commaList(options.gres ?? "").filter((each) => each !== "none");
  const part = gres.find((each) => /^(gres[/:])?(mps|shard)(:|$)/i.test(each));
  if (part) {
    throw new UserError(
      `gflow does not support --gres=${part}. Use --gres=gpu:1, or for a part of a GPU: ` +
        "gbatch --gpus 1 --shared --gpu-memory SIZE SCRIPT",
    );
  }
  const whole = cards("gpus") ?? cards("gpus-per-node") ?? gresCards(gres);
  const perTask = cards("gpus-per-task");
  const [asked, perNode, perGpu] = ["ntasks", "ntasks-per-node", "ntasks-per-gpu"].map(number);
  if (asked && perNode && asked > perNode) {
    throw new UserError(
      `--ntasks ${asked} with --ntasks-per-node ${perNode} needs several machines, and gflow ` +
        "runs jobs on one. Make the two equal.",
    );
  }
  const tasksByGpus = whole &&
    (perGpu ? whole.count * perGpu : perTask?.count && Math.floor(whole.count / perTask.count));
  const named = asked ?? perNode;
  // As in Slurm, --ntasks-per-gpu fills all the GPUs, whatever --ntasks says.
  const givenTasks = (perGpu && tasksByGpus) || (named ?? (tasksByGpus || undefined));
  const tasks = givenTasks ?? 1;
  const gpusByTasks = perGpu ? gpusForTasks(named, perGpu, whole?.count) : 0;
  const gpus = Math.max(whole?.count ?? 0, (perTask?.count ?? 0) * tasks, gpusByTasks);
  const [cpusPerTask, cpusPerGpu, leastCpus] = ["cpus-per-task", "cpus-per-gpu", "mincpus"].map(
    number,
  );
  const cpus = Math.max(tasks * (cpusPerTask ?? 1), gpus * (cpusPerGpu ?? 0), leastCpus ?? 0);
  const [mem, memPerCpu, memPerGpu] = ["mem", "mem-per-cpu", "mem-per-gpu"]
    .map((name) => read(name, parseMemory));

  const variables = Object.entries({
    SLURM_NTASKS: givenTasks,
    SLURM_NPROCS: givenTasks,
    SLURM_NTASKS_PER_NODE: perNode,
    SLURM_NTASKS_PER_GPU: perGpu,
    SLURM_CPUS_PER_TASK: cpusPerTask,
    SLURM_CPUS_PER_GPU: cpusPerGpu,
    SLURM_GPUS: options.gpus,
    SLURM_GPUS_PER_NODE: options["gpus-per-node"],
    SLURM_GPUS_PER_TASK: options["gpus-per-task"],
    SLURM_GPU_BIND: bindingText(options),
    SLURM_MEM_PER_NODE: mem,
    SLURM_MEM_PER_CPU: memPerCpu,
    SLURM_MEM_PER_GPU: memPerGpu,
  }).flatMap(([name, value]) => value === undefined ? [] : [[name, String(value)]]);
  return {
    tasks,
    cpus,
    asksForCpus: (cpusPerTask ?? leastCpus) !== undefined || (cpusPerGpu !== undefined && gpus > 0),
    gpus,
    gpuType: gpus > 0 ? whole?.type ?? perTask?.type : undefined,
    memoryMb: (mem ?? (memPerCpu ? memPerCpu * cpus : (memPerGpu ?? 0) * gpus)) || undefined,
    variables: Object.fromEntries(variables),
    otherGres: gres.filter((each) => !isGpu(each)),
  };
}
