/**
 * What a job is. Jobs are immutable. They are stored in this shape, but for the names that
 * daemon/store/stored-job.ts maps, so renaming a field needs a line there.
 * Times are Unix milliseconds unless they are called ticks.
 */

import type { Card } from "./machine.ts";
import type { Attachment, JobSpec, StopSignal } from "./spec.ts";

export const STATES = [
  "Queued",
  "Hold",
  "Running",
  "Finished",
  "Failed",
  "Cancelled",
  "Timeout",
] as const;
export type JobState = typeof STATES[number];
export type FinalState = "Finished" | "Failed" | "Cancelled" | "Timeout";

/** The time, twice: `wall` can jump; `tick` cannot, and counts the milliseconds that `boot` has been awake. */
export interface Now {
  readonly wall: number;
  readonly tick: number;
  readonly boot: string;
}

/** Why gflow stops a running job. */
export type StopCause =
  | { readonly kind: "cancelled" }
  | { readonly kind: "time-limit" }
  /** `by` the machine: not the job's own limit, but the machine or the cap for all jobs ran out. */
  | { readonly kind: "memory-limit"; readonly by?: "machine" }
  | { readonly kind: "idle" }
  /** The machine is going down. */
  | { readonly kind: "shutdown" }
  /** For that job, or else for a reservation. */
  | { readonly kind: "preempted"; readonly for?: number }
  /** Someone has asked for a new attempt, which with `held` starts on hold. */
  | { readonly kind: "requeued"; readonly held: boolean }
  /** Someone declared the result, through `gcancel --finish` or `--fail`. */
  | { readonly kind: "declared"; readonly state: "Finished" | "Failed" };

/** Why a job ended, where its exit status does not say it all. */
export type EndReason =
  | StopCause
  | { readonly kind: "dependency"; readonly id: number }
  | {
    readonly kind: "system";
    readonly message: string;
    readonly by?: "person" | "shutdown" | "gpu";
  };

/** How whoever cancels a job wants it stopped, in place of what the job says. */
export interface StopWish {
  readonly signal?: StopSignal;
  readonly graceMs?: number;
}

/** Something that gflow did to a running job, or saw in it, and that its owner should know. */
export interface JobNote {
  readonly kind: string;
  readonly text: string;
}

export interface Running {
  readonly state: "Running";
  readonly startedAt: number;
  readonly startedTick: number;
  readonly boot: string;
  /** It has its GPUs, but its command has not begun. It shows as Queued, and may be so again. */
  readonly launching?: true;
  /** Started by Rust gflow, and so without a runner of ours. */
  readonly imported?: boolean;
  readonly gpuIds: readonly number[];
  /** Of the same GPUs. Release 1.0.0 stored none. */
  readonly gpuUuids?: readonly string[];
  /** It shares, or has shared, its GPU with other tasks of its sweep. */
  readonly wasPacked?: true;
  /** Set from the decision to stop the job until its last process has gone. */
  readonly stopping?: { readonly cause: StopCause; readonly tick: number } & StopWish;
}

export interface JobUsage {
  /** Of its cards, over the readings taken while it ran. */
  readonly meanGpuPercent?: number;
  /** On all its cards together. */
  readonly peakGpuMb?: number;
  readonly peakHostMb?: number;
  /** Cards that it was seen on, but was not given. */
  readonly strayGpuIds?: readonly number[];
}

export interface Ended {
  readonly state: FinalState;
  readonly startedAt?: number;
  readonly finishedAt?: number;
  readonly gpuIds?: readonly number[];
  /** As a shell reports it: 128 + N after signal N. */
  readonly exitCode?: number;
  readonly reason?: EndReason;
  readonly retriedAs?: number;
  /** For a packed task: the GPU time that is not counted for a neighbour. */
  readonly gpuMs?: number;
  readonly usage?: JobUsage;
  readonly notes?: readonly JobNote[];
}

/** What is known of a job that was handed to a cluster. */
export interface Remote {
  /** Marks the job in the cluster's queue, and names its folder. */
  readonly token: string;
  /** The cluster's own id for it. */
  readonly id?: string;
  /** These three are in the cluster's words. */
  readonly state?: string;
  readonly reason?: string;
  readonly nodes?: string;
  readonly startedAt?: number;
  /** Why the latest look at the cluster failed. */
  readonly trouble?: string;
  /** That trouble is a refused login, which only the owner can fix. */
  readonly isLoginRefused?: true;
  /** Set where the cluster shares no files: the job's own directory there, and where in it it starts. */
  readonly directory?: string;
  readonly startsIn?: string;
  readonly transfer?: "sending" | "fetching";
  /** Its results have been dealt with. `kept`: its directory holds some that are not here. */
  readonly settled?: "safe" | "kept";
  readonly notes?: readonly JobNote[];
}

export interface Waiting {
  readonly state: "Queued" | "Hold";
  /** Set if gflow, and no user, put it on hold. */
  readonly why?: string;
}

export type Status = Waiting | Running | Ended;

export interface CpuGrant {
  readonly asked: number;
  readonly given: number;
  /** It would have got more, but for other jobs. */
  readonly crowded?: true;
}

export interface Job<S extends Status = Status> {
  readonly id: number;
  /** Unique among live jobs, and the name of the job's tmux session. */
  readonly name: string;
  readonly owner: string;
  readonly submittedAt?: number;
  readonly spec: JobSpec;
  readonly status: S;
  readonly remote?: Remote;
  /** Later jobs have passed it for so long that GPUs are kept for it until it starts. */
  readonly isOverdue?: true;
  /** Of its latest launch, if it asked for CPUs. */
  readonly cpus?: CpuGrant;
  /** The job that this one was resubmitted from; for a retry, the first attempt. */
  readonly redoneFrom?: number;
  readonly retry?: { readonly of: number; readonly number: number };
}

export function firstAttemptOf({ id, retry, redoneFrom }: Job): number {
  return retry ? redoneFrom ?? retry.of : id;
}

export function isFinal(state: JobState): state is FinalState {
  return state !== "Queued" && state !== "Hold" && state !== "Running";
}

export function isWaiting(job: Job): boolean {
  return job.status.state === "Queued" || job.status.state === "Hold";
}

export function isRunning(job: Job): job is Job<Running> {
  return job.status.state === "Running";
}

export function hasEnded(job: Job): job is Job<Ended> {
  return isFinal(job.status.state);
}

export function canTransition(from: JobState, to: JobState): boolean {
  if (from === "Queued") return to === "Running" || to === "Hold" || to === "Cancelled";
  if (from === "Hold") return to === "Queued" || to === "Cancelled";
  return from === "Running" && isFinal(to);
}

/** Milliseconds until a running job's time limit; infinite without one. */
export function timeLeft(job: Job<Running>, now: Now): number {
  if (job.remote) return Infinity;
  if (job.status.launching) return job.spec.timeLimitMs ?? Infinity;
  return job.status.startedTick + (job.spec.timeLimitMs ?? Infinity) - now.tick;
}

/** The driver may number a GPU's slices anew while jobs run on them. */
export function runsOn(
  { status }: Job<Running>,
  { index, uuid, slice }: Pick<Card, "index" | "uuid" | "slice">,
): boolean {
  return slice ? status.gpuUuids?.includes(uuid) ?? false : status.gpuIds.includes(index);
}

/** The time that an ended job has had on this machine's GPUs, all added up. */
export function gpuMsOf(job: Job | undefined): number {
  if (!job || !hasEnded(job) || job.spec.cluster) return 0;
  const { gpuMs, startedAt, finishedAt } = job.status;
  if (startedAt === undefined || finishedAt === undefined) return 0;
  return gpuMs ?? job.spec.gpus * (finishedAt - startedAt);
}

/** Who runs a job, and what is known of it by that. */
export type RunKind =
  /** This machine, started by the daemon. */
  | { readonly kind: "local" }
  /** This machine, started by a grun on its own terminal. */
  | { readonly kind: "attached"; readonly client: Attachment }
  /** This machine, started by Rust gflow. */
  | { readonly kind: "imported" }
  | { readonly kind: "cluster"; readonly name: string; readonly remote: Remote };

export function runKindOf({ spec, status, remote }: Job<Running>): RunKind {
  if (remote) return { kind: "cluster", name: spec.cluster!, remote };
  if (status.imported) return { kind: "imported" };
  if (spec.attached) return { kind: "attached", client: spec.attached };
  return { kind: "local" };
}

export function isLaunching(job: Job | undefined): boolean {
  return job !== undefined && isRunning(job) && job.status.launching === true;
}

/** Whether the job is being launched, or was handed to a cluster and has not started there. */
export function isUnstarted(job: Job): boolean {
  return isLaunching(job) || (job.remote !== undefined && job.remote.startedAt === undefined);
}

/** The state that everyone outside the daemon sees. */
export function shownState(job: Job): JobState {
  return isLaunching(job) ? "Queued" : job.status.state;
}
