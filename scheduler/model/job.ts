/**
 * What a job is. Jobs are immutable, and are stored in exactly this shape: renaming a field is a
 * change of the state format. Times are Unix milliseconds unless they are called ticks.
 */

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

/** The time, twice: `wall` can jump; `tick` counts milliseconds since `boot` began and cannot. */
export interface Now {
  readonly wall: number;
  readonly tick: number;
  readonly boot: string;
}

export type Payload =
  | { readonly kind: "argv"; readonly words: readonly string[] }
  | { readonly kind: "shell"; readonly text: string }
  | { readonly kind: "script"; readonly path: string; readonly args: readonly string[] }
  /** A script that has no path of its own; `blob` names the daemon's copy. */
  | { readonly kind: "stored"; readonly blob: string; readonly args: readonly string[] };

export interface CondaEnvironment {
  readonly name: string;
  /** Where the name led at submission. */
  readonly prefix?: string;
  /** The submitter had it active, so the captured environment needs no activation. */
  readonly inherited?: boolean;
}

/** Frozen code to run in place of a work tree's. Only the job's own user opens these paths. */
export interface CodeSnapshot {
  readonly path: string;
  /** The work tree, and how the submitter's shell spelled it. */
  readonly root: string;
  readonly alias: string;
  /** Where the job starts, and the folders of editable installs, relative to the root. */
  readonly folder: string;
  readonly imports: readonly string[];
}

/** What a job that was submitted in Slurm's terms has besides. */
export interface SlurmSpec {
  /** As it was given, and the same for all tasks of an array. */
  readonly name: string;
  /** Where its stored script was copied from. Only ever shown. */
  readonly script?: string;
  /** The id of its array's first task. */
  readonly arrayJobId?: number;
  readonly partition?: string;
  readonly account?: string;
  /** Of all its tasks together. */
  readonly cpus: number;
  readonly tasks: number;
  /** Patterns of file names. Only the job's own user opens them. */
  readonly output?: string;
  readonly error?: string;
  readonly append?: boolean;
  /** A warning, `secs` before the time limit, to the script (`batch`) or else to its steps. */
  readonly signal?: { readonly number: number; readonly secs: number; readonly batch: boolean };
  /** The `SLURM_*` variables that are known at submission. */
  readonly variables?: Readonly<Record<string, string>>;
  /** Its dependencies need only end, or must fail. Otherwise they must finish. */
  readonly after?: "any" | "notok";
  /** It is queued again if the machine reboots under it. */
  readonly requeue?: boolean;
  /** How often it has been queued again. */
  readonly restarts?: number;
}

/** What was asked for. */
export interface JobSpec {
  readonly payload: Payload;
  readonly directory: string;
  /** The blob that holds the submitter's environment. Without one, the login environment is used. */
  readonly environment?: string;
  readonly umask?: number;
  readonly conda?: CondaEnvironment;
  readonly gitCommit?: string;
  readonly snapshot?: CodeSnapshot;
  readonly requestedName?: string;
  readonly project?: string;
  /** The Slurm cluster that runs it, in place of this machine. */
  readonly cluster?: string;
  readonly priority: number;
  readonly gpus: number;
  /** Part of a card's model name, in any case. */
  readonly gpuType?: string;
  /** Only these cards will do. */
  readonly gpuIds?: readonly number[];
  readonly shared?: boolean;
  readonly gpuMemoryMb?: number;
  readonly memoryMb?: number;
  readonly timeLimitMs?: number;
  readonly beginAt?: number;
  readonly dependsOn?: readonly number[];
  readonly dependencyMode?: "All" | "Any";
  readonly autoCancel?: boolean;
  readonly taskId?: number;
  readonly parameters?: Readonly<Record<string, string>>;
  readonly group?: string;
  readonly maxConcurrent?: number;
  readonly maxRetries?: number;
  /** Gives its cards up to a job with a better claim, and is queued again. */
  readonly preemptible?: boolean;
  readonly slurm?: SlurmSpec;
  readonly keepSession?: boolean;
  readonly autoClose?: boolean;
  /** The grun that runs it on its own terminal. The job cannot outlive that process. */
  readonly attached?: { readonly pid: number; readonly start: number; readonly terminal: boolean };
  readonly notify?: { readonly emails: readonly string[]; readonly events: readonly string[] };
}

/** Why gflow stops a running job. */
export type StopCause =
  | { readonly kind: "cancelled" }
  | { readonly kind: "time-limit" }
  | { readonly kind: "memory-limit" }
  | { readonly kind: "idle" }
  /** For that job, or else for a reservation. */
  | { readonly kind: "preempted"; readonly for?: number }
  /** Someone declared the result, through `gcancel --finish` or `--fail`. */
  | { readonly kind: "declared"; readonly state: "Finished" | "Failed" };

/** Why a job ended, where its exit status does not say it all. */
export type EndReason =
  | StopCause
  | { readonly kind: "dependency"; readonly id: number }
  | { readonly kind: "system"; readonly message: string };

export interface Running {
  readonly state: "Running";
  readonly startedAt: number;
  readonly startedTick: number;
  readonly boot: string;
  /** Started by Rust gflow, and so without a runner of ours. */
  readonly imported?: boolean;
  readonly gpuIds: readonly number[];
  /** Set from the decision to stop the job until its last process has gone. */
  readonly stopping?: { readonly cause: StopCause; readonly tick: number };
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
  readonly usage?: JobUsage;
}

/** What is known of a job that was handed to a cluster. */
export interface Remote {
  /** Marks the job in Slurm's queue, and names its folder. */
  readonly token: string;
  readonly slurmId?: string;
  /** These three are in Slurm's words. */
  readonly state?: string;
  readonly reason?: string;
  readonly nodes?: string;
  readonly startedAt?: number;
  /** Why the latest look at the cluster failed. */
  readonly trouble?: string;
}

export type Status = { readonly state: "Queued" | "Hold" } | Running | Ended;

export interface Job<S extends Status = Status> {
  readonly id: number;
  /** Unique among live jobs, and the name of the job's tmux session. */
  readonly name: string;
  readonly owner: string;
  readonly submittedAt?: number;
  readonly spec: JobSpec;
  readonly status: S;
  readonly remote?: Remote;
  /** The job that this one was resubmitted from; for a retry, the first attempt. */
  readonly redoneFrom?: number;
  readonly retry?: { readonly of: number; readonly number: number };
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
  return job.status.startedTick + (job.spec.timeLimitMs ?? Infinity) - now.tick;
}

/** Whether the job was handed to a cluster, and has not started there. */
export function isUnstarted({ remote }: Job): boolean {
  return remote !== undefined && remote.startedAt === undefined;
}
