/** Why a queued job is not running. */

import type { Job, Now } from "./job.ts";
import type { QuotaExcess } from "./quotas.ts";
import type { State } from "./state.ts";

export type Wait =
  | { readonly kind: "dependency"; readonly broken: boolean }
  | { readonly kind: "begin"; readonly at: number }
  | { readonly kind: "paused" }
  | { readonly kind: "storage"; readonly problem: string }
  | { readonly kind: "quota" } & QuotaExcess
  | { readonly kind: "held"; readonly for: number; readonly backfillMs: number }
  | { readonly kind: "preempting"; readonly ids: readonly number[] }
  | { readonly kind: "group"; readonly limit: number }
  | { readonly kind: "cpu-slots"; readonly limit: number }
  | { readonly kind: "memory"; readonly freeMb: number }
  | { readonly kind: "gpus"; readonly free: number }
  | { readonly kind: "reservation"; readonly id: number };

/** Undefined only for a job that is not queued, or that no pass has looked at yet. */
export function waitOf(state: State, job: Job, now: Now): Wait | undefined {
  if (job.status.state !== "Queued") return undefined;
  const verdict = state.jobs.dependencies.verdict(job);
  if (verdict !== "met") return { kind: "dependency", broken: verdict === "broken" };
  const at = job.spec.beginAt;
  if (at !== undefined && at > now.wall) return { kind: "begin", at };
  return state.jobs.lanes.of(job)?.blockedBy;
}
