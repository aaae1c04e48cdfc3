/** Sending a signal of the user's choice to a job, which goes on running unless it dies of it. */

import type { JobSpec } from "../../scheduler/model/spec.ts";
import { parseEnvironment } from "../contract/environment.ts";
import type { SignalTarget } from "../contract/signals.ts";
import { environmentOf, type ProcessInfo, signal } from "../os/processes.ts";
import type { Watch } from "./watch.ts";

async function isTask({ pid }: ProcessInfo): Promise<boolean> {
  return parseEnvironment(await environmentOf(pid)).has("SLURM_STEP_ID");
}

async function choose(watch: Watch, spec: JobSpec, to: SignalTarget): Promise<ProcessInfo[]> {
  const members = watch.members();
  const oldestFirst = members.toSorted((a, b) => a.start - b.start || a.pid - b.pid);
  const children = Map.groupBy(oldestFirst, ({ parent }) => parent);
  let script = oldestFirst.find(({ parent }) => parent === watch.report.runner?.pid);
  // snapshot.sh stays as its parent, and starts it after a helper of its own. Helpers are spared.
  if (script && spec.snapshot) script = children.get(script.pid)?.[1];
  if (to === "batch") return script ? [script] : [];
  if (to === "all" && !spec.snapshot && !spec.batch) return members;

  const marks = await Promise.all(members.map(isTask));
  const chosen = new Set(
    members.filter((member, n) => marks[n] || (to === "all" && member === script)),
  );
  for (const { pid } of chosen) for (const child of children.get(pid) ?? []) chosen.add(child);
  return [...chosen];
}

/** Returns how many processes it was sent to. */
export async function signalJob(
  watch: Watch,
  spec: JobSpec,
  name: Deno.Signal,
  to: SignalTarget,
): Promise<number> {
  if (watch.uid === undefined) return 0;
  const chosen = await choose(watch, spec, to);
  for (const member of chosen) signal(member, watch.uid, name);
  return chosen.length;
}
