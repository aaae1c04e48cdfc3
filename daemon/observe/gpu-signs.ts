/** What the log of a job that has just failed says about its GPUs. */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { Ending, GpuSign } from "../../scheduler/policy/blame.ts";
import { type Cause, diagnoseFile } from "./cause/diagnose.ts";

/** What a sound job can die of on a broken GPU. */
const POSSIBLE_KINDS = [
  "illegal_memory_access",
  "gpu_not_visible",
  "no_driver",
  "nccl_error",
  "signal",
];
/** These name no known mistake, so it depends on their words. */
const VAGUE_KINDS = ["exception", "error_message", "worker_exited"];
const GPU_WORDS = /cuda|cudnn|cublas|cusolver|nccl|nvml|xid|\bgpu\b/i;
const RANK = /\brank ?(\d{1,2})\b|\bcuda:(\d{1,2})\b/i;

function signOf(cause: Cause | undefined): GpuSign | undefined {
  if (!cause) return { kind: "unclear" };
  // The last line may be a place in the code, with a path that says nothing.
  const evidence = cause.evidence.filter((line) => !line.startsWith("at ")).join("\n");
  if (cause.kind === "gpu_out_of_memory") return { kind: "out-of-memory" };
  if (cause.kind === "gpu_hardware_error") {
    const [, rank, device] = RANK.exec(evidence) ?? [];
    return { kind: "hardware", position: rank ?? device ? Number(rank ?? device) : undefined };
  }
  const isPossible = POSSIBLE_KINDS.includes(cause.kind) ||
    (VAGUE_KINDS.includes(cause.kind) && GPU_WORDS.test(evidence));
  return isPossible ? { kind: "unclear" } : undefined;
}

export function gpuSignOf(job: Job<Running>, ending: Ending, log: string): GpuSign | undefined {
  const { exitCode, byItself, failure } = ending;
  if (job.status.gpuIds.length === 0 || !exitCode || !byItself || failure) return undefined;
  // The output of a grun is not in the log.
  if (job.spec.attached) return undefined;
  return signOf(diagnoseFile({ ...job, status: { state: "Failed", exitCode } }, log));
}
