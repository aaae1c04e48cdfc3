/** The machine as Slurm's one node in its one partition. */

import { nodeName } from "../../../daemon/contract/slurm-names.ts";
import { PARTITION } from "../jobs.ts";
import { type Field, toFields } from "../layout.ts";
import { gresOf, memoryOf, type Node, usedCpus, usedGpus } from "../node.ts";

export const NODE_STATES = {
  idle: "idle",
  mixed: "mix",
  allocated: "alloc",
  draining: "drng",
  drained: "drain",
} as const;

/** Allocated, idle, other and total. */
function shares({ paused }: Node, used: number, total: number): string {
  const free = total - Math.min(used, total);
  return [total - free, paused ? 0 : free, paused ? free : 0, total].join("/");
}

const nodeShares = (node: Node): string =>
  shares(node, Number(!/^(idle|drained)/.test(node.state)), 1);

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
  ["G", "Gres", "GRES", (node) => gresOf(node, (cards) => cards.length)],
  ["", "GresUsed", "GRES_USED", (node) => gresOf(node, usedGpus)],
  ["c", "CPUs", "CPUS", ({ cpus }) => cpus],
  [
    "C",
    "CPUsState",
    "CPUS(A/I/O/T)",
    (node) => shares(node, usedCpus(node), node.cpus),
  ],
  ["O", "CPUsLoad", "CPU_LOAD", () => Deno.loadavg()[1].toFixed(2)],
  ["z", "SocketCoreThread", "S:C:T", ({ cpus }) => `${cpus}:1:1`],
  ["m", "Memory", "MEMORY", (node) => memoryOf(node).total],
  ["e", "FreeMem", "FREE_MEM", (node) => memoryOf(node).free],
  ["", "AllocMem", "ALLOCMEM", (node) => memoryOf(node).allocated],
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
