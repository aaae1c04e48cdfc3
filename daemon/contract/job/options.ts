/**
 * Each option of a job, defined once. The API's input, output and update, its limits, MCP's schemas
 * and the OpenAPI description all follow from this table. The keys are Rust gflow's where it has
 * one. `updated_fields` lists them in this order.
 */

import * as v from "valibot";
import { type JobSpec, STOP_SIGNALS } from "../../../scheduler/model/spec.ts";
import { formatMemory } from "../../../scheduler/model/units.ts";
import { variableNamesProblem } from "../environment.ts";
import { jobMailProblem } from "../notices.ts";
import { parameterNamesProblem } from "../parameters.ts";
import { SOFT_LIMITS } from "../soft-limits.ts";
import { filePatternsProblem } from "../text/file-patterns.ts";
import { DEFAULT_PRIORITY } from "../wire.ts";
import { fromWireDuration, fromWireTime, toWireDuration, toWireTime } from "../wire/time.ts";
import {
  count,
  counts,
  durationSchema,
  large,
  maybe,
  textMap,
  timeSchema,
  upTo,
  uuid,
  variableMap,
  words,
} from "../wire/values.ts";
import { OUTCOME_OF_AFTER, readBatch, showBatch, slurmInput, slurmOutput } from "./batch.ts";
import {
  conditionsProblem,
  conditionsSchema,
  readConditions,
  showConditions,
} from "./conditions.ts";
import {
  converted,
  flag,
  type JobOption,
  NOT_SHOWN,
  nullable,
  option,
  SET_BY_CORE,
} from "./option.ts";
import { payload } from "./payload.ts";
import * as limits from "../limits.ts";

const absolutePath = v.pipe(v.string(), v.regex(/^\//, "Expected an absolute path"));
const softLimit = v.pipe(v.number(), v.integer(), v.minValue(-1), v.maxValue(2 ** 53 - 1));
const sharingMode = v.picklist(["Exclusive", "Shared"]);
const clusterName = v.pipe(v.string(), v.nonEmpty("Expected the name of a cluster"));
const overflow = v.object({ cluster: clusterName, after_secs: upTo(limits.MAX_DURATION_SECS) });
const slurm = maybe(slurmInput, "Makes it a Slurm job");

const trimmed = (text: string): string | undefined => text.trim() || undefined;

function memoryProblem(mb: number): string | undefined {
  if (mb > limits.MAX_NUMBER) return `A memory limit is over ${formatMemory(limits.MAX_NUMBER)}`;
}

function lengthProblem(what: string, text: string | undefined, most: number): string | undefined {
  if (text && [...text].length > most) return `${what} is over ${most} characters`;
}

const FILE_PATTERNS = {
  schema: words,
  read: (given?: readonly string[] | null) => given?.length ? given : undefined,
  shownAs: v.optional(words),
  show: (patterns?: readonly string[]) => patterns && [...patterns],
  update: "set or clear",
  tools: true,
} as const;

export const JOB_OPTIONS = {
  payload,
  gpus: converted("gpus", {
    key: "gpus",
    schema: count,
    about: "How many GPUs; a new job has none unless it asks",
    read: (given) => given ?? 0,
    shownAs: count,
    show: (gpus) => gpus,
    update: "set",
    tools: true,
  }),
  conda: option({
    input: {
      conda_env: maybe(v.string(), "The conda environment to run in"),
      conda_prefix: maybe(v.string(), "Where that name led at submission"),
      conda_inherited: maybe(v.boolean(), "The environment has it active already"),
    },
    read({ conda_env: name, conda_prefix, conda_inherited }) {
      if (!name) return undefined;
      return { name, prefix: conda_prefix ?? undefined, inherited: conda_inherited || undefined };
    },
    output: { conda_env: v.nullable(v.string()) },
    show: ({ conda }) => ({ conda_env: conda?.name ?? null }),
    update: "set or clear",
    changedBy: ["conda_env"],
    tools: ["conda_env"],
  }),
  priority: converted("priority", {
    key: "priority",
    schema: upTo(255),
    about: `Higher runs first; ${DEFAULT_PRIORITY} is usual`,
    read: (given) => given ?? DEFAULT_PRIORITY,
    shownAs: upTo(255),
    show: (priority) => priority,
    update: "set",
    tools: true,
  }),
  parameters: converted("parameters", {
    key: "parameters",
    schema: textMap,
    about: "Values for each {name} in the command",
    read: (given) => Object.keys(given ?? {}).length > 0 ? given : undefined,
    shownAs: textMap,
    show: (parameters) => parameters ?? {},
    check: (parameters) => parameterNamesProblem(Object.keys(parameters)),
    update: "set or clear",
    tools: false,
  }),
  timeLimitMs: converted("timeLimitMs", {
    key: "time_limit",
    schema: durationSchema,
    about: "The job is stopped after running this long",
    read: (given) => given && fromWireDuration(given),
    shownAs: v.nullable(durationSchema),
    show: (ms) => ms === undefined ? null : toWireDuration(ms),
    check(ms) {
      if (ms === 0) return "A time limit of 0 would end the job at once. Leave it out.";
      if (ms <= limits.MAX_DURATION_SECS * 1000) return undefined;
      return "The time limit is over 100 years. Leave it out for no limit.";
    },
    update: "set or clear",
    tools: false,
  }),
  memoryMb: nullable("memoryMb", {
    key: "memory_limit_mb",
    schema: large,
    about: "Host memory limit",
    check: memoryProblem,
    update: "set or clear",
    tools: true,
  }),
  gpuMemoryMb: nullable("gpuMemoryMb", {
    key: "gpu_memory_limit_mb",
    schema: large,
    about: "Memory needed on each GPU",
    check: memoryProblem,
    update: "set or clear",
    tools: true,
  }),
  cpus: nullable("cpus", {
    key: "cpus",
    schema: count,
    about: "How many CPUs, for all its processes together; sets OMP_NUM_THREADS",
    tidy: (cpus) => cpus || undefined,
    update: "set or clear",
    tools: true,
  }),
  dependsOn: option({
    input: {
      depends_on: maybe(count, "One job that must finish first"),
      depends_on_ids: maybe(counts, "Jobs that must finish first"),
    },
    read({ depends_on, depends_on_ids }) {
      const ids = [...new Set([depends_on ?? [], depends_on_ids ?? []].flat())];
      return ids.length > 0 ? ids : undefined;
    },
    output: { depends_on: v.nullable(count), depends_on_ids: counts },
    show: ({ dependsOn = [] }) => ({
      depends_on: dependsOn.length === 1 ? dependsOn[0] : null,
      depends_on_ids: dependsOn,
    }),
    check({ dependsOn = [] }) {
      if (dependsOn.length <= limits.MAX_IDS) return undefined;
      return `A job can depend on at most ${limits.MAX_IDS} others`;
    },
    update: "set or clear",
    changedBy: ["depends_on_ids"],
    tools: ["depends_on", "depends_on_ids"],
  }),
  dependencyMode: nullable("dependencyMode", {
    key: "dependency_mode",
    schema: v.picklist(["All", "Any"]),
    about: "Wait for all of them, or for one",
    update: "set or clear",
    tools: true,
  }),
  autoCancel: flag("autoCancel", {
    key: "auto_cancel_on_dependency_failure",
    about: "Cancel the job once its dependencies can no longer be met",
    update: "set or clear",
    tools: true,
  }),
  maxConcurrent: nullable("maxConcurrent", {
    key: "max_concurrent",
    schema: count,
    about: "How many jobs of its sweep may run at once",
    check(most) {
      if (most === 0) return "With max_concurrent 0 no job could run. Use 1 or more.";
    },
    update: "set or clear",
    tools: true,
  }),
  maxRetries: converted("maxRetries", {
    key: "max_retries",
    schema: count,
    about: "How often to run it again if it fails",
    read: (given) => given || undefined,
    shownAs: count,
    show: (retries) => retries ?? 0,
    update: "set or clear",
    tools: true,
  }),
  notify: converted("notify", {
    key: "notifications",
    schema: v.object({
      emails: v.nullish(words),
      events: v.nullish(words),
      each: v.nullish(v.boolean()),
    }),
    about: "Whom to mail about the job, on which events, and whether each has its own mail",
    read(given) {
      if (!given?.emails?.length) return undefined;
      const notify = { emails: given.emails, events: given.events ?? [] };
      return given.each ? { ...notify, each: true } : notify;
    },
    shownAs: v.optional(
      v.object({ emails: words, events: v.optional(words), each: v.optional(v.boolean()) }),
    ),
    show: (notify) =>
      notify && { ...notify, events: notify.events.length > 0 ? notify.events : undefined },
    check: jobMailProblem,
    update: "set or clear",
    tools: false,
  }),
  stopSignal: nullable("stopSignal", {
    key: "stop_signal",
    schema: v.picklist(STOP_SIGNALS),
    about: "The signal on which the job saves its work and exits",
    update: "set or clear",
    tools: true,
  }),
  graceMs: converted("graceMs", {
    key: "grace_secs",
    schema: upTo(limits.MAX_GRACE_SECS),
    about: "How long it has to save after that signal",
    read: (secs) => secs === undefined ? undefined : secs * 1000,
    shownAs: v.nullable(count),
    show: (ms) => ms === undefined ? null : ms / 1000,
    update: "set or clear",
    tools: true,
  }),
  noInput: nullable("noInput", {
    key: "no_input",
    schema: v.boolean(),
    about: "Its standard input is /dev/null, so a question fails and does not wait",
    update: "set or clear",
    tools: true,
  }),
  gpuType: nullable("gpuType", {
    key: "gpu_type",
    schema: v.string(),
    about: "Only GPUs whose model name contains this, such as A100",
    tidy: trimmed,
    update: "set or clear",
    tools: true,
  }),
  packing: converted("packing", {
    key: "gpu_memory_auto",
    schema: v.boolean(),
    about: "Let the tasks of its sweep share GPUs, as far as their measured memory and load allow",
    read: (given) => given ? "auto" : undefined,
    shownAs: v.boolean(),
    show: (packing) => packing !== undefined,
    update: "set or clear",
    tools: true,
  }),
  gpuIds: nullable("gpuIds", {
    key: "requested_gpu_ids",
    schema: v.array(upTo(limits.MAX_GPU_INDEX)),
    about: "Only the GPUs with these indices",
    tidy: (ids) => ids.length > 0 ? [...new Set(ids)].sort((a, b) => a - b) : undefined,
    update: "set or clear",
    tools: true,
  }),
  shared: converted("shared", {
    key: "gpu_sharing_mode",
    schema: sharingMode,
    about: "Whether other shared jobs may use its GPUs too",
    read: (mode) => mode === "Shared" || undefined,
    shownAs: sharingMode,
    show: (shared) => shared ? "Shared" as const : "Exclusive" as const,
    update: "set or clear",
    tools: false,
  }),
  preemptible: flag("preemptible", {
    key: "preemptible",
    about: "Run on spare GPUs, and be stopped and queued again when they are needed",
    update: "set or clear",
    tools: true,
  }),
  beginAt: converted("beginAt", {
    key: "scheduled_at",
    schema: timeSchema,
    about: "Do not start before this time",
    read: (given) => given && fromWireTime(given),
    shownAs: v.nullable(timeSchema),
    show: (ms) => ms === undefined ? null : toWireTime(ms),
    update: "set or clear",
    tools: false,
  }),
  cluster: converted("cluster", {
    key: "cluster",
    schema: clusterName,
    about: "The Slurm cluster of gflow.toml to run on",
    read: (given) => given,
    shownAs: v.optional(v.string()),
    show: (cluster) => cluster,
    update: "set or clear",
    tools: true,
  }),
  overflow: converted("overflow", {
    key: "overflow",
    schema: overflow,
    about:
      "In place of cluster: where it goes if it has not started here after being ready so long",
    read: (given) => given && { cluster: given.cluster, afterMs: given.after_secs * 1000 },
    shownAs: v.optional(overflow),
    show: (stored) => stored && { cluster: stored.cluster, after_secs: stored.afterMs / 1000 },
    update: "set or clear",
    tools: false,
  }),
  send: converted("send", {
    key: "send",
    about: "Patterns of files to send with the code, to a cluster that shares no files",
    check: (patterns) => filePatternsProblem("--send", patterns),
    ...FILE_PATTERNS,
  }),
  fetch: converted("fetch", {
    key: "fetch",
    about: "Patterns of results to bring back from a cluster that shares no files",
    check: (patterns) => filePatternsProblem("--fetch", patterns),
    ...FILE_PATTERNS,
  }),
  sshAgent: option({
    input: { ssh_agent: maybe(absolutePath, "The socket of an ssh agent with the cluster's key") },
    read: ({ ssh_agent }) => ssh_agent ?? undefined,
    ...NOT_SHOWN,
    update: "set",
    tools: [],
  }),
  requestedName: option({
    input: { run_name: maybe(v.string(), "The job's name") },
    read: ({ run_name }) => trimmed(run_name ?? ""),
    output: { requested_name: v.nullable(v.string()) },
    show: ({ requestedName }) => ({ requested_name: requestedName ?? null }),
    check: (spec) => lengthProblem("The job's name", spec.requestedName, limits.MAX_NAME_CHARS),
    update: "set",
    tools: [],
  }),
  project: nullable("project", {
    key: "project",
    schema: v.string(),
    about: "The project to count the job under",
    tidy: trimmed,
    check: (project) => lengthProblem("The project code", project, limits.MAX_PROJECT_CHARS),
    update: "set or clear",
    tools: true,
  }),
  taskId: nullable("taskId", {
    key: "task_id",
    schema: count,
    about: "Its number in an array",
    update: "never",
    tools: false,
  }),
  group: converted("group", {
    key: "group_id",
    schema: uuid,
    about: "The same for all jobs of an array or sweep",
    read: (id) => id?.toLowerCase(),
    shownAs: v.nullable(v.string()),
    show: (id) => id ?? null,
    update: "never",
    tools: false,
  }),
  directory: converted("directory", {
    key: "run_dir",
    schema: v.string(),
    about: "The directory to run in; a relative one starts at the owner's home",
    read: (given) => given ?? ".",
    shownAs: v.string(),
    show: (directory) => directory,
    update: "set",
    tools: false,
  }),
  environment: option({
    input: {
      environment: maybe(
        v.string(),
        "Base64 of NAME=value entries that each end in NUL; default: the owner's login environment",
      ),
    },
    read: (_, blobs) => blobs.environment,
    // It holds secrets.
    ...NOT_SHOWN,
    update: "never",
    tools: [],
  }),
  variables: option({
    input: { variables: maybe(variableMap, "Variables to set on top of that; null removes one") },
    read: ({ variables }) => Object.keys(variables ?? {}).length > 0 ? variables! : undefined,
    // The values may be secrets.
    output: { changed_variables: v.optional(words) },
    show: ({ variables }) => ({ changed_variables: variables && Object.keys(variables) }),
    check: ({ variables }) => variableNamesProblem(Object.keys(variables ?? {})),
    update: "set",
    tools: [],
  }),
  umask: option({
    input: { umask: maybe(upTo(0o777), "The mask for the files that it creates") },
    read: ({ umask }) => umask ?? undefined,
    ...NOT_SHOWN,
    update: "never",
    tools: [],
  }),
  softLimits: option({
    input: {
      soft_limits: maybe(
        v.strictObject(v.entriesFromList(Object.keys(SOFT_LIMITS), v.optional(softLimit))),
        "Its soft resource limits, by the names of prlimit; -1 is no limit",
      ),
    },
    read: ({ soft_limits }) => (soft_limits ?? undefined) as JobSpec["softLimits"],
    ...NOT_SHOWN,
    update: "never",
    tools: [],
  }),
  gitCommit: nullable("gitCommit", {
    key: "git_commit",
    schema: v.pipe(v.string(), v.regex(/^[\da-f]{40,64}$/, "Expected a commit id")),
    about: "The commit of the work tree at submission",
    update: "set or clear",
    tools: false,
  }),
  snapshot: converted("snapshot", {
    key: "snapshot",
    schema: v.object({
      path: absolutePath,
      root: absolutePath,
      alias: absolutePath,
      folder: v.string(),
      imports: words,
    }),
    about: "The frozen copy of the work tree that gbatch --snapshot made",
    read: (given) => given,
    shownAs: v.nullable(v.string()),
    show: (snapshot) => snapshot?.path ?? null,
    update: "set or clear",
    tools: false,
  }),
  keepSession: flag("keepSession", {
    key: "keep_session",
    about: "Leave a shell in the tmux session when the job ends",
    update: "set or clear",
    tools: false,
  }),
  autoClose: flag("autoClose", {
    key: "auto_close_tmux",
    about: "Close the job's tmux session when it ends, which is the default",
    update: "never",
    tools: true,
  }),
  attached: option({
    input: {
      attach_to: maybe(
        v.object({ pid: count, start: v.number(), terminal: v.boolean() }),
        "The grun that will run it on its own terminal",
      ),
    },
    read: ({ attach_to }) => attach_to ?? undefined,
    output: { attached: v.optional(v.literal(true)) },
    show: ({ attached }) => ({ attached: attached && true as const }),
    update: "never",
    tools: [],
  }),
  batch: option({
    input: { slurm },
    read: ({ slurm }) => slurm ? readBatch(slurm) : undefined,
    output: { slurm: v.optional(slurmOutput) },
    show: (spec) => ({ slurm: showBatch(spec) }),
    update: "never",
    tools: [],
  }),
  dependencyOutcome: option({
    input: { slurm },
    read: ({ slurm }) => slurm?.after ? OUTCOME_OF_AFTER[slurm.after] : undefined,
    ...NOT_SHOWN,
    update: "never",
    tools: [],
  }),
  dependencyConditions: option({
    input: {
      dependency_conditions: maybe(conditionsSchema, "How each of depends_on_ids is waited for"),
    },
    read: ({ dependency_conditions }) => readConditions(dependency_conditions ?? undefined),
    output: { dependency_conditions: v.optional(conditionsSchema) },
    show: (spec) => ({ dependency_conditions: showConditions(spec) }),
    check: conditionsProblem,
    update: "never",
    tools: [],
  }),
  requeue: option({
    input: { slurm },
    read: ({ slurm }) => slurm?.no_requeue ? false : slurm?.requeue || undefined,
    ...NOT_SHOWN,
    update: "never",
    tools: [],
  }),
  arrayId: SET_BY_CORE,
  restarts: SET_BY_CORE,
} satisfies { readonly [Field in keyof Required<JobSpec>]: JobOption<JobSpec[Field]> };

type Rows = typeof JOB_OPTIONS[keyof JobSpec];

/** From a union to the intersection of its members. */
type Merged<Union> = (Union extends unknown ? (each: Union) => void : never) extends
  (all: infer All extends v.ObjectEntries) => void ? All
  : never;

export const ROWS = Object.entries(JOB_OPTIONS) as readonly [keyof JobSpec, JobOption<unknown>][];

/** All options' keys in a request. */
export const INPUT_KEYS: Merged<Rows["input"]> = Object.assign(
  {},
  ...ROWS.map(([, row]) => row.input),
);

/** All options' keys in an answer. */
export const OUTPUT_KEYS: Merged<Rows["output"]> = Object.assign(
  {},
  ...ROWS.map(([, row]) => row.output),
);
