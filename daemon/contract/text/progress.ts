/** A job's progress in words, the same in the terminal and on the dashboard. */

import type { WireJob } from "../wire.ts";

/** `42%` of the whole job, or a phase such as `epoch 3: 40%`. */
export function describeProgress({ progress_percent: whole, phase }: WireJob): string | undefined {
  if (typeof whole === "number") return `${Math.floor(whole)}%`;
  if (!phase) return undefined;
  return phase.percent === null ? phase.name : `${phase.name}: ${Math.floor(phase.percent)}%`;
}
