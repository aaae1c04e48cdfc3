/** The machine as Slurm's one node in its one partition. */

import { nodeName } from "../../../daemon/contract/slurm-names.ts";
import type { Info, WireGpu, WireJob } from "../../../daemon/contract/wire.ts";
import { cpusOf, PARTITION } from "../jobs.ts";
import { type Field, toFields } from "../layout.ts";

export const NODE_STATES = {
  idle: "idle",
  mixed: "mix",
  allocated: "alloc",
  draining: "drng",
  drained: "drain",
} as const;

export interface Node {
  readonly state: keyof typeof NODE_STATES;
  /** Those that jobs may be given. */
  readonly gpus: readonly WireGpu[];
  readonly running: readonly WireJob[];
  readonly paused: boolean;
  readonly cpus: number;
}

export function toNode(info: Info, running: readonly WireJob[]): Node {
  const { paused, allowed_gpu_indices: allowed } = info;
  const gpus = info.gpus.filter(({ index, faulted }) =>
    !faulted && (allowed?.includes(index) ?? true)
  );
  const taken = gpus.filter(({ available }) => !available).length;
  const isBusy = running.length > 0 || taken > 0;
  const inService = !isBusy ? "idle" : taken > 0 && taken === gpus.length ? "allocated" : "mixed";
  const state = !paused ? inService : running.length > 0 ? "draining" : "drained";
  return { state, gpus, running, paused, cpus: info.cpus ?? navigator.hardwareConcurrency };
}

const megabytes = (bytes: number): number => Math.floor(bytes / 2 ** 20);
const sum = (numbers: number[]): number => numbers.reduce((a, b) => a + b, 0);

/** Allocated, idle, other and total. */
function shares({ paused }: Node, used: number, total: number): string {
  const free = total - Math.min(used, total);
  return [total - free, paused ? 0 : free, paused ? free : 0, total].join("/");
}

const nodeShares = (node: Node): string =>
  shares(node, Number(!/^(idle|drained)/.test(node.state)), 1);

/** By model, in a spelling that `--gres` takes: `gpu:a100:4`. */
function gres({ gpus }: Node, count: (cards: WireGpu[]) => number): string {
  const models = Map.groupBy(gpus, ({ name }) => name.replace(/^NVIDIA /, "").toLowerCase());
  return Array.from(models, ([model, cards]) => `gpu:${model.replace(/\W+/g, "_")}:${count(cards)}`)
    .join(",") || "(null)";
}

export const FIELDS: readonly Field<Node>[] = toFields<Node>([
  ["P", "Partition", "PARTITION", () => `${PARTITION}*`],
  ["R", "PartitionName", "PARTITION", () => PARTITION],
  ["a", "Available", "AVAIL", () => "up"],
  ["l", "Time", "TIMELIMIT", () => "infinite"],
  ["L", "DefaultTime", "DEFAULTTIME", () => "n/a"],
  ["D", "Nodes", "NODES", () => 1],
  ["t", "StateCompact", "STATE", ({ state }) => NODE_STATES[state]],
  ["T", "StateLong", "STATE", ({ state }) => state],
  ["N", "NodeList", "NODELIST", nodeName],
  ["n", "NodeHost", "HOSTNAMES", nodeName],
  ["o", "NodeAddr", "NODE_ADDR", nodeName],
  ["F", "NodeAIOT", "NODES(A/I/O/T)", nodeShares],
  ["A", "NodeAI", "NODES(A/I)", (node) => nodeShares(node).slice(0, 3)],
  ["G", "Gres", "GRES", (node) => gres(node, (cards) => cards.length)],
  [
    "",
    "GresUsed",
    "GRES_USED",
    (node) =>
      gres(node, (cards) => cards.filter((card) => !card.available || card.jobs.length > 0).length),
  ],
  ["c", "CPUs", "CPUS", ({ cpus }) => cpus],
  [
    "C",
    "CPUsState",
    "CPUS(A/I/O/T)",
    (node) => shares(node, sum(node.running.map(cpusOf)), node.cpus),
  ],
  ["O", "CPUsLoad", "CPU_LOAD", () => Deno.loadavg()[1].toFixed(2)],
  ["z", "SocketCoreThread", "S:C:T", ({ cpus }) => `${cpus}:1:1`],
  ["m", "Memory", "MEMORY", () => megabytes(Deno.systemMemoryInfo().total)],
  ["e", "FreeMem", "FREE_MEM", () => megabytes(Deno.systemMemoryInfo().available)],
  [
    "",
    "AllocMem",
    "ALLOCMEM",
    ({ running }) => sum(running.map((job) => job.memory_limit_mb ?? 0)),
  ],
  ["d", "Disk", "TMP_DISK", () => 0],
  ["w", "Weight", "WEIGHT", () => 1],
  ["f", "Features", "AVAIL_FEATURES", () => "(null)"],
  ["b", "features_act", "ACTIVE_FEATURES", () => "(null)"],
  ["E", "Reason", "REASON", ({ paused }) => paused ? "gctl pause" : "none"],
  ["s", "Size", "JOB_SIZE", () => "1-infinite"],
  ["r", "Root", "ROOT", () => "no"],
  ["h", "OverSubscribe", "OVERSUBSCRIBE", () => "NO"],
  ["g", "Groups", "GROUPS", () => "all"],
]);

const OF_PARTITION = ["P", "R", "a", "l", "L", "s", "r", "h", "g"];
const OF_NO_NODE: Readonly<Record<string, string>> = {
  D: "0",
  t: "n/a",
  T: "n/a",
  F: "0/0/0/0",
  A: "0/0",
};

/** For the line of a partition whose node a filter has left out. */
export const FIELDS_WITHOUT_NODE: readonly Field<Node>[] = FIELDS.map((field) =>
  OF_PARTITION.includes(field.letter)
    ? field
    : { ...field, show: () => OF_NO_NODE[field.letter] ?? "" }
);
