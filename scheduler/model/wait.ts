/** The reasons for which a queued job can wait. */

import type { LaunchFault } from "./launch-fault.ts";
import type { QuotaExcess } from "./quota.ts";

export type Wait =
  | { readonly kind: "dependency"; readonly broken: boolean }
  | { readonly kind: "begin"; readonly at: number }
  | { readonly kind: "paused" }
  | { readonly kind: "storage"; readonly problem: string }
  | { readonly kind: "launch"; readonly fault: LaunchFault }
  | { readonly kind: "shutdown" }
  | { readonly kind: "quota" } & QuotaExcess
  | { readonly kind: "kept"; readonly for: number; readonly backfillMs: number }
  | { readonly kind: "preempting"; readonly ids: readonly number[] }
  | { readonly kind: "group"; readonly limit: number }
  | { readonly kind: "cpu-slots"; readonly limit: number }
  /** From `overdueAt` on, the CPUs of jobs with GPUs count as free. */
  | {
    readonly kind: "cpus";
    readonly needed: number;
    readonly free: number;
    readonly overdueAt: number;
  }
  | { readonly kind: "cpus-held"; readonly for: number }
  | { readonly kind: "memory"; readonly freeMb: number }
  | { readonly kind: "gpus"; readonly free: number }
  | { readonly kind: "reservation"; readonly id: number };
