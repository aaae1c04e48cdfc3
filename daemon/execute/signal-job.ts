/** Sending a signal of the user's choice to a job, which goes on running unless it dies of it. */

import { sleep } from "../clock.ts";
import { parseEnvironment } from "../contract/environment.ts";
import type { SignalTarget } from "../contract/signals.ts";
import { type ProcessInfo, signal } from "./processes.ts";
import type { Run } from "./run.ts";

/** Reading a process's environment blocks while the process is stuck in the GPU driver. */
const READ_PATIENCE_MS = 2000;

async function isTask({ pid }: ProcessInfo): Promise<boolean> {
  const reading = Deno.readFile(`/proc/${pid}/environ`).catch(() => undefined);
  const bytes = await Promise.race([reading, sleep(READ_PATIENCE_MS)]);
  return bytes instanceof Uint8Array && parseEnvironment(bytes).has("SLURM_STEP_ID");
}

async function choose(members: ProcessInfo[], to: SignalTarget): Promise<ProcessInfo[]> {
  if (to === "all") return members;
  if (to === "batch") {
    // The child of the runner, which leads the session and is no member.
    const pids = new Set(members.map(({ pid }) => pid));
    return members.filter(({ parent, session }) => parent === session && !pids.has(parent));
  }
  const marks = await Promise.all(members.map(isTask));
  const tasks = new Set(members.filter((_, n) => marks[n]));
  const children = Map.groupBy(members, ({ parent }) => parent);
  for (const { pid } of tasks) for (const child of children.get(pid) ?? []) tasks.add(child);
  return [...tasks];
}

/** Returns how many processes it was sent to. */
export async function signalJob(run: Run, name: Deno.Signal, to: SignalTarget): Promise<number> {
  if (run.uid === undefined) return 0;
  const chosen = await choose(run.members(), to);
  for (const member of chosen) signal(member, run.uid, name);
  return chosen.length;
}
