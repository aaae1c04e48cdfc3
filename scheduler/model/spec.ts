/** What a job asks for. daemon/contract/job/options.ts says how each field is given and shown. */

/** A script that the job reads when it starts, as it was at submission. */
export interface ScriptStamp {
  readonly path: string;
  /** The start of its SHA-256, in hex. */
  readonly digest: string;
}

export type Payload =
  | { readonly kind: "argv"; readonly words: readonly string[]; readonly stamp?: ScriptStamp }
  | { readonly kind: "shell"; readonly text: string }
  | {
    readonly kind: "script";
    readonly path: string;
    readonly args: readonly string[];
    readonly stamp?: ScriptStamp;
  }
  /** A script that has no path of its own; `blob` names the daemon's copy. */
  | { readonly kind: "stored"; readonly blob: string; readonly args: readonly string[] };

export function stampOf(payload: Payload): ScriptStamp | undefined {
  return "stamp" in payload ? payload.stamp : undefined;
}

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

/** What a job in another scheduler's terms has besides. The core only carries it. */
export interface BatchOptions {
  /** As it was given, and the same for all tasks of an array. */
  readonly name: string;
  /** Where its stored script was copied from. Only ever shown. */
  readonly script?: string;
  readonly partition?: string;
  readonly account?: string;
  readonly comment?: string;
  /** Of all its tasks together. */
  readonly cpus: number;
  readonly tasks: number;
  /** Patterns of file names. Only the job's own user opens them. */
  readonly output?: string;
  readonly error?: string;
  readonly append?: boolean;
  /** A warning, `secs` before the time limit, to the script (`batch`) or else to its steps. */
  readonly signal?: { readonly number: number; readonly secs: number; readonly batch: boolean };
  /** That scheduler's variables, as far as they are known at submission. */
  readonly variables?: Readonly<Record<string, string>>;
  /** A cluster reads its script's options. Only its dependencies and variables were read here. */
  readonly passedOn?: true;
}

/** Where a job goes that has been ready for so long, and has not started here. */
export interface Overflow {
  readonly cluster: string;
  readonly afterMs: number;
}

/** How some of a job's dependencies are waited for. */
export interface DependencyCondition {
  readonly outcome: "finished" | "ended" | "failed" | "started";
  /** Slices of `dependsOn`. Places, and not ids, which change when a job is retried or redone. */
  readonly ranges: readonly (readonly [from: number, to: number])[];
  /** One of them is enough. */
  readonly any?: boolean;
  /** After their start. */
  readonly delayMs?: number;
}

export const STOP_SIGNALS = [
  "SIGINT",
  "SIGTERM",
  "SIGHUP",
  "SIGQUIT",
  "SIGUSR1",
  "SIGUSR2",
  "SIGKILL",
] as const;
export type StopSignal = typeof STOP_SIGNALS[number];

/** By the names of prlimit(1), in bytes, seconds or processes. -1 is no limit. */
export type SoftLimits = Readonly<Record<string, number>>;

export interface Attachment {
  readonly pid: number;
  readonly start: number;
  readonly terminal: boolean;
}

/** It can be long, and jobs share it: pass it on as it is, and do not copy it for each job. */
export type JobIds = readonly number[];

export interface JobSpec {
  readonly payload: Payload;
  readonly directory: string;
  /** The blob that holds the submitter's environment. Without one, the login environment is used. */
  readonly environment?: string;
  /** Set on top of that environment; null removes one. A change adds to those that are there. */
  readonly variables?: Readonly<Record<string, string | null>>;
  readonly umask?: number;
  readonly softLimits?: SoftLimits;
  /** Its standard input is /dev/null. Unset, the configuration decides. */
  readonly noInput?: boolean;
  readonly conda?: CondaEnvironment;
  readonly gitCommit?: string;
  readonly snapshot?: CodeSnapshot;
  readonly requestedName?: string;
  readonly project?: string;
  /** The cluster that runs it, in place of this machine. */
  readonly cluster?: string;
  /** `cluster` is set only in the step that hands the job over, so it has one place at any time. */
  readonly overflow?: Overflow;
  /** Patterns of files in its directory, for a cluster that shares none: its input and results. */
  readonly send?: readonly string[];
  readonly fetch?: readonly string[];
  /** The socket of an ssh agent of its owner's, in place of the one in its environment. */
  readonly sshAgent?: string;
  readonly priority: number;
  readonly gpus: number;
  /** Part of a card's model name, in any case. */
  readonly gpuType?: string;
  /** Only these cards will do. */
  readonly gpuIds?: readonly number[];
  readonly shared?: boolean;
  readonly gpuMemoryMb?: number;
  /** It shares a GPU with its sweep, by measurement. `alone` is an attempt after that went wrong. */
  readonly packing?: "auto" | "alone";
  readonly memoryMb?: number;
  /** Of all its processes together. */
  readonly cpus?: number;
  readonly timeLimitMs?: number;
  readonly stopSignal?: StopSignal;
  /** How long it has to save after that signal. */
  readonly graceMs?: number;
  readonly beginAt?: number;
  readonly dependsOn?: JobIds;
  readonly dependencyMode?: "All" | "Any";
  /** Its dependencies need only end, or must fail. Otherwise they must finish. */
  readonly dependencyOutcome?: "ended" | "failed";
  readonly autoCancel?: boolean;
  /** In place of `dependencyOutcome`. The mode then says how many of these must be met. */
  readonly dependencyConditions?: readonly DependencyCondition[];
  readonly taskId?: number;
  /** For a batch job: the id of its array's first task. */
  readonly arrayId?: number;
  readonly parameters?: Readonly<Record<string, string>>;
  readonly group?: string;
  readonly maxConcurrent?: number;
  readonly maxRetries?: number;
  /** Gives its cards up to a job with a better claim, and is queued again. */
  readonly preemptible?: boolean;
  /** With true, it is queued again if the machine reboots under it; with false, never. */
  readonly requeue?: boolean;
  /** For a batch job: how often it has been queued again. */
  readonly restarts?: number;
  readonly batch?: BatchOptions;
  readonly keepSession?: boolean;
  readonly autoClose?: boolean;
  /** The grun that runs it on its own terminal. The job cannot outlive that process. */
  readonly attached?: Attachment;
  readonly notify?: {
    readonly emails: readonly string[];
    readonly events: readonly string[];
    /** Each event has its own mail, also in a batch. */
    readonly each?: boolean;
  };
}

/** A key that is present replaces the old value, and `undefined` clears it. */
export type SpecChange = Partial<JobSpec>;

interface Bearing {
  /** It decides whether a ready job can start, so jobs that differ in it wait in different lanes. */
  readonly lane: boolean;
  /** Set if it works only on this machine: the flag to name when a cluster's job has it. */
  readonly localFlag?: string;
  /** Set if it may change while the job runs: the flag that changes it. */
  readonly runningFlag?: string;
}

/** How each field bears on scheduling. */
export const BEARINGS: Readonly<Record<keyof JobSpec, Bearing>> = {
  shared: { lane: true, localFlag: "--shared" },
  gpuMemoryMb: { lane: true, localFlag: "--gpu-memory" },
  packing: { lane: true, localFlag: "--gpu-memory auto" },
  gpuIds: { lane: true, localFlag: "--gpu-ids" },
  preemptible: { lane: true, localFlag: "--preemptible" },
  snapshot: { lane: false, localFlag: "--snapshot" },
  keepSession: { lane: false, localFlag: "--keep-session" },
  project: { lane: true },
  cluster: { lane: true },
  overflow: { lane: true },
  send: { lane: false },
  fetch: { lane: false },
  sshAgent: { lane: false },
  priority: { lane: true },
  gpus: { lane: true },
  gpuType: { lane: true },
  memoryMb: { lane: true },
  cpus: { lane: true },
  maxConcurrent: { lane: true },
  payload: { lane: false },
  directory: { lane: false },
  environment: { lane: false },
  variables: { lane: false },
  umask: { lane: false },
  softLimits: { lane: false },
  noInput: { lane: false },
  conda: { lane: false },
  gitCommit: { lane: false },
  requestedName: { lane: false },
  // A lane is sorted by it.
  timeLimitMs: { lane: false, runningFlag: "--time" },
  stopSignal: { lane: false, localFlag: "--stop-signal", runningFlag: "--stop-signal" },
  graceMs: { lane: false, localFlag: "--grace", runningFlag: "--grace" },
  beginAt: { lane: false },
  dependsOn: { lane: false },
  dependencyMode: { lane: false },
  dependencyOutcome: { lane: false },
  autoCancel: { lane: false },
  dependencyConditions: { lane: false },
  taskId: { lane: false },
  arrayId: { lane: false },
  parameters: { lane: false },
  // It counts only under a limit or for packing, and the lane's key has it then.
  group: { lane: false },
  maxRetries: { lane: false, runningFlag: "--max-retries" },
  requeue: { lane: false },
  restarts: { lane: false },
  batch: { lane: false },
  autoClose: { lane: false },
  attached: { lane: false },
  notify: { lane: false },
};

export const SPEC_FIELDS = Object.keys(BEARINGS) as readonly (keyof JobSpec)[];

/** For a job that waits anew: one that had overflowed tries this machine first again. */
export function hereFirst(spec: JobSpec): JobSpec {
  return spec.overflow ? { ...spec, cluster: undefined } : spec;
}
