/** Slurm's words for states and reasons, and its way of writing times and sizes. */

import { UserError } from "../../daemon/contract/errors.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";

/** Those after the first ten never occur here, but scripts ask for them. */
export const STATE_CODES = {
  PENDING: "PD",
  RUNNING: "R",
  COMPLETING: "CG",
  COMPLETED: "CD",
  FAILED: "F",
  CANCELLED: "CA",
  TIMEOUT: "TO",
  OUT_OF_MEMORY: "OOM",
  PREEMPTED: "PR",
  REQUEUED: "RQ",
  BOOT_FAIL: "BF",
  CONFIGURING: "CF",
  DEADLINE: "DL",
  NODE_FAIL: "NF",
  REQUEUE_FED: "RF",
  REQUEUE_HOLD: "RH",
  RESV_DEL_HOLD: "RD",
  SIGNALING: "SI",
  STAGE_OUT: "SO",
  RESIZING: "RS",
  REVOKED: "RV",
  SPECIAL_EXIT: "SE",
  STOPPED: "ST",
  SUSPENDED: "S",
} as const;

export type SlurmState = keyof typeof STATE_CODES;

export const LIVE: readonly SlurmState[] = ["PENDING", "RUNNING", "COMPLETING"];

export function stateOf({ state, reason_label, started_at }: WireJob): SlurmState {
  if (state === "Queued" || state === "Hold") return "PENDING";
  // It waits on a cluster.
  if (state === "Running" && !started_at) return "PENDING";
  if (state === "Running") return reason_label === "Stopping" ? "COMPLETING" : "RUNNING";
  if (reason_label === "OutOfMemory") return "OUT_OF_MEMORY";
  if (reason_label === "Preempted") return "PREEMPTED";
  if (reason_label === "Requeued") return "REQUEUED";
  return ({
    Finished: "COMPLETED",
    Failed: "FAILED",
    Cancelled: "CANCELLED",
    Timeout: "TIMEOUT",
  } as const)[state];
}

export function parseSlurmStates(words: readonly string[]): SlurmState[] {
  const all = Object.keys(STATE_CODES) as SlurmState[];
  return words.flatMap((word) => {
    const upper = word.toUpperCase();
    if (upper === "ALL") return all;
    const state = all.find((each) => each === upper || STATE_CODES[each] === upper);
    if (state) return [state];
    const choices = all.slice(0, 10).map((each) => `${each} (${STATE_CODES[each]})`);
    throw new UserError(`Invalid job state '${word}'. Use ${choices.join(", ")} or all.`);
  });
}

/** By gflow's label, up to its colon. */
const REASONS: Readonly<Record<string, string>> = {
  JobHeldUser: "JobHeldUser",
  WaitingForDependency: "Dependency",
  WaitingForResources: "Resources",
  CPUs: "Resources",
  BeginTime: "BeginTime",
  Quota: "AssocGrpGRES",
  Paused: "PartitionDown",
  Reservation: "Reservation",
  DependencyFailed: "DependencyNeverSatisfied",
  TimeLimit: "TimeLimit",
  OutOfMemory: "OutOfMemory",
  ExitCode: "NonZeroExitCode",
  Signal: "NonZeroExitCode",
  SystemError: "SystemFailure",
};

export function reasonOf({ state, reason_label, wait_kind, remote }: WireJob): string {
  if (state === "Running" && remote) return remote.reason ?? "None";
  if (wait_kind === "group") return "JobArrayTaskLimit";
  if (wait_kind === "broken-dependency") return REASONS.DependencyFailed;
  return REASONS[reason_label?.split(":")[0] ?? ""] ?? "None";
}

const two = (n: number): string => String(n).padStart(2, "0");

/** `[D-]HH:MM:SS`, as sacct writes a length of time. */
export function fullSpan(seconds: number): string {
  const days = Math.floor(seconds / 86_400);
  const clock = [seconds / 3600 % 24, seconds / 60 % 60, seconds % 60].map(Math.floor).map(two);
  return `${days > 0 ? `${days}-` : ""}${clock.join(":")}`;
}

/** `0:07`, `1:00:07` or `1-01:00:07`, as squeue does. */
export function shortSpan(seconds: number): string {
  return fullSpan(seconds).replace(/^(00:)?0?/, "");
}

/** `2027-01-31T08:00:00`, in local time. */
export function localTime(seconds: number): string {
  const offsetSecs = new Date(seconds * 1000).getTimezoneOffset() * 60;
  return new Date((seconds - offsetSecs) * 1000).toISOString().slice(0, 19);
}

/** `Sun Jan 31 08:00:00 2027`, the first line of a long listing. */
export function dateLine(): string {
  const now = new Date();
  const [weekday, month, day, year] = now.toDateString().split(" ");
  return `${weekday} ${month} ${day} ${now.toTimeString().slice(0, 8)} ${year}`;
}

export function memorySize(mb: number): string {
  return mb > 0 && mb % 1024 === 0 ? `${mb / 1024}G` : `${mb}M`;
}
