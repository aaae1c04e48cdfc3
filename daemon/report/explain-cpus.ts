/** Why a job waits for CPUs, as a sentence. */

import type { Now } from "../../scheduler/model/job.ts";
import { plural } from "../../scheduler/model/units.ts";
import type { Wait } from "../../scheduler/model/wait.ts";
import type { State } from "../../scheduler/state/state.ts";
import { formatIds } from "../contract/text/id-list.ts";
import { formatUtc } from "../contract/text/times.ts";

export function explainCpus(
  { jobs, policy }: State,
  now: Now,
  { needed, free, overdueAt }: Extract<Wait, { kind: "cpus" }>,
): string {
  const isOverdue = overdueAt <= now.wall;
  const holders = jobs.running()
    .filter(({ spec, cpus }) => cpus && !(isOverdue && spec.gpus > 0));
  const ids = formatIds(holders.map(({ id }) => id).sort((a, b) => a - b));
  const who = holders.length === 1 ? `job ${ids} leaves` : `jobs ${ids} leave`;
  const text = `It needs ${plural(needed, "CPU")}, and ${who} ${free} of ${policy.cpus}.`;
  if (overdueAt === Infinity || holders.every(({ spec }) => spec.gpus === 0)) return text;
  return `${text} Jobs with GPUs no longer keep it waiting from ${formatUtc(overdueAt)} on.`;
}
