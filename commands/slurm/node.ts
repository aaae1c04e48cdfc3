/** The machine as Slurm's one node. */

import type { Info, WireGpu, WireJob } from "../../daemon/contract/wire.ts";
import type { Client } from "../shared/client/client.ts";
import { BRIEF } from "../shared/client/jobs.ts";
import { cpusOf } from "./jobs.ts";

export interface Node {
  readonly state: "idle" | "mixed" | "allocated" | "draining" | "drained";
  /** Those that jobs may be given. */
  readonly gpus: readonly WireGpu[];
  readonly running: readonly WireJob[];
  readonly paused: boolean;
  readonly cpus: number;
}

export function usableGpus({ gpus, allowed_gpu_indices: allowed }: Info): WireGpu[] {
  return gpus.filter(({ index, faulted }) => !faulted && (allowed?.includes(index) ?? true));
}

export async function fetchNode(client: Client): Promise<Node> {
  const info = await client.get<Info>("/info");
  const jobs = await client.get<WireJob[]>("/jobs", { ...BRIEF, state: "Running" });
  const running = jobs.filter((job) => !job.cluster);
  const { paused } = info;
  const gpus = usableGpus(info);
  const taken = gpus.filter(({ available }) => !available).length;
  const isBusy = running.length > 0 || taken > 0;
  const inService = !isBusy ? "idle" : taken > 0 && taken === gpus.length ? "allocated" : "mixed";
  const state = !paused ? inService : running.length > 0 ? "draining" : "drained";
  return { state, gpus, running, paused, cpus: info.cpus ?? navigator.hardwareConcurrency };
}

const megabytes = (bytes: number): number => Math.floor(bytes / 2 ** 20);
const sum = (numbers: number[]): number => numbers.reduce((a, b) => a + b, 0);

export const usedCpus = ({ running }: Node): number => sum(running.map(cpusOf));

export const usedGpus = (gpus: readonly WireGpu[]): number =>
  gpus.filter(({ available, jobs }) => !available || jobs.length > 0).length;

/** In MiB. */
export function memoryOf({ running }: Node): { total: number; free: number; allocated: number } {
  const { total, available } = Deno.systemMemoryInfo();
  const allocated = sum(running.map((job) => job.memory_limit_mb ?? 0));
  return { total: megabytes(total), free: megabytes(available), allocated };
}

/** By model, in a spelling that `--gres` takes: `gpu:a100:4`. */
export function gresOf({ gpus }: Node, count: (gpus: WireGpu[]) => number): string {
  const models = Map.groupBy(gpus, ({ name }) => name.replace(/^NVIDIA /, "").toLowerCase());
  return Array.from(models, ([model, cards]) => `gpu:${model.replace(/\W+/g, "_")}:${count(cards)}`)
    .join(",") || "(null)";
}
