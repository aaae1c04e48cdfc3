/** With which signal a job is stopped, and how long it then has. */

import type { Job, Running } from "../../../scheduler/model/job.ts";
import type { JobSpec, StopSignal } from "../../../scheduler/model/spec.ts";
import type { Config } from "../../contract/config/schema.ts";
import type { Reach } from "./plan.ts";

export type StopDefaults = Pick<
  Config["daemon"],
  "stop_signal" | "kill_grace_secs" | "max_grace_secs"
>;

export interface StopTerms {
  readonly signal: StopSignal;
  readonly reach: Reach;
  readonly graceMs: number;
}

export function withinCap(graceMs: number, { max_grace_secs }: StopDefaults): number {
  return Math.min(graceMs, (max_grace_secs ?? Infinity) * 1000);
}

export function graceOf(spec: JobSpec, defaults: StopDefaults): number {
  return withinCap(spec.graceMs ?? defaults.kill_grace_secs * 1000, defaults);
}

/** What the cancel said comes first, then the job's own wish, then the configuration. */
export function stopTermsOf({ spec, status }: Job<Running>, defaults: StopDefaults): StopTerms {
  const { cause, signal: asked, graceMs: given } = status.stopping!;
  if (cause.kind === "memory-limit") return { signal: "SIGKILL", reach: "all", graceMs: 0 };
  const graceMs = given === undefined ? graceOf(spec, defaults) : withinCap(given, defaults);
  const chosen = asked ?? spec.stopSignal ?? (spec.batch ? undefined : defaults.stop_signal);
  if (chosen) return { signal: chosen, reach: "main", graceMs };
  return { signal: spec.batch ? "SIGTERM" : "SIGINT", reach: "all", graceMs };
}
