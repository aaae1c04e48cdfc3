/** What has to be known of a job's processes to stop them in the right order. */

import { parseEnvironment } from "../../contract/environment.ts";
import { environmentOf, fileOf, type ProcessInfo, wordsOf } from "../../os/processes.ts";

export interface Member extends ProcessInfo {
  /** The pipe that is its standard input, if one is. */
  readonly readsPipe?: string;
  /** The pipes among its standard output and error. */
  readonly writesPipes: readonly string[];
  /** torchrun, accelerate or DeepSpeed started it, or a process that they started did. */
  readonly isRank: boolean;
}

const RANK_VARIABLES = ["TORCHELASTIC_RUN_ID", "CROSS_RANK"];

function pipesOf(pid: number, ...fds: number[]): string[] {
  return fds.map((fd) => fileOf(pid, fd)).filter((file) => file.startsWith("pipe:"));
}

export function withPipes(info: ProcessInfo): Member {
  const [readsPipe] = pipesOf(info.pid, 0);
  return { ...info, readsPipe, writesPipes: pipesOf(info.pid, 1, 2), isRank: false };
}

export async function ranksAmong(members: readonly ProcessInfo[]): Promise<Set<number>> {
  const ranks = await Promise.all(members.map(async ({ pid }) => {
    const environment = parseEnvironment(await environmentOf(pid));
    return RANK_VARIABLES.some((name) => environment.has(name)) ? [pid] : [];
  }));
  return new Set(ranks.flat());
}

/** Each `conda run` that goes by Python's name, as it does when it is submitted by its path. */
export async function condasAmong(members: readonly ProcessInfo[]): Promise<Set<number>> {
  const pythons = members.filter(({ name }) => name.startsWith("python"));
  const condas = await Promise.all(pythons.map(async ({ pid }) => {
    const [, script = "", command] = await wordsOf(pid);
    return script.endsWith("/conda") && command === "run" ? [pid] : [];
  }));
  return new Set(condas.flat());
}
