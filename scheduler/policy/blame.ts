/**
 * Whose fault the end of a run is, and what follows from that. Nothing else decides it.
 *
 * | Whose     | Examples                                | Result                                      |
 * | the job   | an exit code, its time or memory limit  | its final state, and its retries            |
 * | a person  | a cancel, a killed session              | Cancelled or Failed, with no retry          |
 * | a machine | no launch, a reboot, a broken GPU       | it waits again, or is cut off: not Finished |
 */

import type { EndReason, FinalState, Job, JobNote, JobUsage, Running } from "../model/job.ts";

/** What the log of a job that failed by itself says about its GPUs. */
export type GpuSign =
  /** `position` is the broken GPU's among the job's, where the log tells. */
  | { readonly kind: "hardware"; readonly position?: number }
  | { readonly kind: "out-of-memory" }
  /** It shows no mistake of the job's, so a GPU could be the cause. */
  | { readonly kind: "unclear" };

/** How a run came to its end, as the executor saw it. */
export interface Ending {
  readonly at: number;
  readonly exitCode?: number;
  /** It ended before gflow did anything to stop it. */
  readonly byItself: boolean;
  readonly failure?: EndReason;
  /** Set if none of the job's command has run, and none can any more. */
  readonly neverBegan?: {
    /** Set where waiting would not help, so that the job goes on hold. */
    readonly lasting?: string;
  };
  readonly gpuSign?: GpuSign;
  readonly usage?: JobUsage;
  readonly notes?: readonly JobNote[];
}

export type Verdict =
  | { readonly kind: "wait"; readonly hold?: string }
  | {
    readonly kind: "end";
    readonly state: FinalState;
    readonly reason?: EndReason;
    /** A new attempt that uses up a retry, or one that does not. */
    readonly again?: "retry" | "requeue";
  };

export const REBOOTED: EndReason = {
  kind: "system",
  message: "the machine rebooted",
  by: "shutdown",
};

function blame(reason: EndReason | undefined): "job" | "person" | "machine" {
  switch (reason?.kind) {
    case "cancelled":
    case "declared":
      return "person";
    case "preempted":
    case "shutdown":
      return "machine";
    case "system":
      return reason.by === "person" ? "person" : "machine";
    default:
      return "job";
  }
}

function stateAfter(reason: EndReason | undefined, exitCode: number | undefined): FinalState {
  switch (reason?.kind) {
    case undefined:
      return exitCode === 0 ? "Finished" : "Failed";
    case "cancelled":
    case "idle":
    case "preempted":
      return "Cancelled";
    case "time-limit":
      return "Timeout";
    case "declared":
      return reason.state;
    default:
      return "Failed";
  }
}

export function judge(job: Job<Running>, ending: Ending): Verdict {
  const cause = job.status.stopping?.cause;
  const isUnwanted = blame(cause) === "person";
  if (ending.neverBegan && !isUnwanted) return { kind: "wait", hold: ending.neverBegan.lasting };
  // However it has ended: a program that has asked for this may exit before any signal.
  if (cause?.kind === "requeued") {
    return { kind: "end", state: "Cancelled", reason: cause, again: "requeue" };
  }

  const seen = ending.byItself ? ending.failure : cause;
  const reason = seen?.kind === "shutdown" ? REBOOTED : seen;
  const state = stateAfter(reason, ending.exitCode);
  const end = { kind: "end", state, reason } as const;
  if (isUnwanted || blame(reason) === "person" || job.spec.attached) return end;
  const lostItsGpu = reason?.kind === "preempted" ||
    (reason?.kind === "system" && reason.by === "gpu");
  if (lostItsGpu && job.spec.requeue !== false) return { ...end, again: "requeue" };
  const wasShutDown = reason?.kind === "system" && reason.by === "shutdown";
  if (wasShutDown && job.spec.requeue) return { ...end, again: "requeue" };
  // Not after a time-out, which would only use up the same time again.
  const hasRetry = (job.retry?.number ?? 0) < (job.spec.maxRetries ?? 0);
  return state === "Failed" && hasRetry ? { ...end, again: "retry" } : end;
}
