/** scontrol show config, node and partition. */

import { UserError } from "../../../daemon/contract/errors.ts";
import { MAX_BATCH_JOBS, MAX_DURATION_SECS } from "../../../daemon/contract/limits.ts";
import { nodeName } from "../../../daemon/contract/slurm-names.ts";
import type { Info } from "../../../daemon/contract/wire.ts";
import type { Client } from "../../shared/client/client.ts";
import { CLUSTER, PARTITION } from "../jobs.ts";
import { fetchNode, gresOf, memoryOf, type Node, usedCpus, usedGpus } from "../node.ts";
import { SLURM_VERSION } from "../program.ts";
import { localTime } from "../words.ts";
import type { Shown } from "./records.ts";

/** The settings that programs read, as they are true of gflow. */
export async function describeConfig(client: Client): Promise<string[]> {
  const { kill_grace_secs } = await client.get<Info>("/info");
  const settings = {
    AccountingStorageType: "accounting_storage/slurmdbd",
    ClusterName: CLUSTER,
    GresTypes: "gpu",
    JobFileAppend: 0,
    JobRequeue: 1,
    KillWait: kill_grace_secs === undefined ? undefined : `${kill_grace_secs} sec`,
    MaxArraySize: MAX_BATCH_JOBS,
    // Ended jobs stay until gctl prune.
    MinJobAge: `${MAX_DURATION_SECS} sec`,
    MpiDefault: "none",
    SelectType: "select/cons_tres",
    "SlurmctldHost[0]": nodeName(),
    SLURM_VERSION,
  };
  return [
    `Configuration data as of ${localTime(Math.floor(Date.now() / 1000))}`,
    ...Object.entries(settings).flatMap(([name, value]) =>
      value === undefined ? [] : `${name.padEnd(23)} = ${value}`
    ),
  ];
}

function resources(cpus: number, memoryMb: number, gpus: number): string {
  return `cpu=${cpus},mem=${memoryMb}M${gpus > 0 ? `,gres/gpu=${gpus}` : ""}`;
}

function stateOf({ state }: Node): string {
  if (state === "draining") return "MIXED+DRAIN";
  return state === "drained" ? "IDLE+DRAIN" : state.toUpperCase();
}

export async function describeNode(client: Client, name = nodeName()): Promise<Shown[]> {
  if (name !== nodeName()) {
    throw new UserError(`Node ${name} not found. This one is ${nodeName()}.`);
  }
  const node = await fetchNode(client);
  const memory = memoryOf(node);
  return [[
    { NodeName: name, Arch: Deno.build.arch },
    { CPUAlloc: usedCpus(node), CPUTot: node.cpus, CPULoad: Deno.loadavg()[1].toFixed(2) },
    { Gres: gresOf(node, (gpus) => gpus.length) },
    { NodeAddr: name, NodeHostName: name, Version: SLURM_VERSION },
    { RealMemory: memory.total, AllocMem: memory.allocated, FreeMem: memory.free },
    { State: stateOf(node) },
    { Partitions: PARTITION },
    { CfgTRES: resources(node.cpus, memory.total, node.gpus.length) },
    { AllocTRES: resources(usedCpus(node), memory.allocated, usedGpus(node.gpus)) },
  ]];
}

/** Every partition is this machine. */
export async function describePartition(client: Client, name = PARTITION): Promise<Shown[]> {
  const node = await fetchNode(client);
  return [[
    { PartitionName: name },
    { Default: name === PARTITION ? "YES" : "NO", DefaultTime: "NONE" },
    { MaxNodes: 1, MaxTime: "UNLIMITED" },
    { Nodes: nodeName() },
    { State: "UP", TotalCPUs: node.cpus, TotalNodes: 1 },
    { TRES: `${resources(node.cpus, memoryOf(node).total, node.gpus.length)},node=1` },
  ]];
}
