/** From the job in a request to a spec that is safe to store. */

import * as v from "valibot";
import type { JobSpec, Payload } from "../../scheduler/job.ts";
import type { SpecChange } from "../../scheduler/revise.ts";
import { formatMemory } from "../../scheduler/units.ts";
import { attempt } from "../contract/errors.ts";
import * as limits from "../contract/limits.ts";
import { jobMailProblem } from "../contract/notices.ts";
import { parameterNamesProblem } from "../contract/parameters.ts";
import { count, jobKeys, specFromKeys, upTo } from "../job-keys.ts";
import type { Blobs } from "../store/blobs.ts";
import { Rejection } from "./rejection.ts";
import { slurmInput, toSlurmSpec } from "./slurm-keys.ts";

const words = v.array(v.string());
const absolutePath = v.pipe(v.string(), v.startsWith("/", "Expected an absolute path"));
export const uuid = v.pipe(
  v.string(),
  v.regex(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i, "Expected a UUID"),
);

/** Rust gflow's Job, and our additions to it. */
export const jobInput = v.object({
  ...jobKeys,
  group_id: v.nullish(uuid),
  redone_from: v.nullish(count),
  /** A command as words that no shell reads. Beats `command`. */
  argv: v.nullish(v.pipe(words, v.nonEmpty())),
  /** Base64 of a script that has no path. Beats `script`. */
  script_content: v.nullish(v.string()),
  script_args: v.nullish(words),
  /** Base64 of `NAME=value` entries that each end in NUL. */
  environment: v.nullish(v.string()),
  umask: v.nullish(upTo(0o777)),
  conda_prefix: v.nullish(v.string()),
  conda_inherited: v.nullish(v.boolean()),
  git_commit: v.nullish(v.pipe(v.string(), v.regex(/^[\da-f]{40,64}$/, "Expected a commit id"))),
  snapshot: v.nullish(
    v.object({
      path: absolutePath,
      root: absolutePath,
      alias: absolutePath,
      folder: v.string(),
      imports: words,
    }),
  ),
  cluster: v.nullish(v.pipe(v.string(), v.nonEmpty("Expected the name of a cluster"))),
  gpu_type: v.nullish(v.string()),
  requested_gpu_ids: v.nullish(v.array(upTo(limits.MAX_GPU_INDEX))),
  slurm: v.nullish(slurmInput),
  keep_session: v.nullish(v.boolean()),
  preemptible: v.nullish(v.boolean()),
  hold: v.nullish(v.boolean()),
  attach_to: v.nullish(v.object({ pid: count, start: v.number(), terminal: v.boolean() })),
});
export type JobInput = v.InferOutput<typeof jobInput>;

const invalid = (message: string): Rejection => new Rejection(400, message);
const size = limits.formatLimit;

export async function toSpec(input: JobInput, blobs: Blobs): Promise<JobSpec> {
  const base = specFromKeys(input);
  return checkLimits({
    ...base,
    payload: await payloadOf(input, base.payload, blobs),
    environment: typeof input.environment === "string"
      ? await blobs.put(decodeBytes(input.environment, "environment", limits.MAX_ENVIRONMENT_BYTES))
      : undefined,
    umask: input.umask ?? undefined,
    conda: condaOf(input),
    gitCommit: input.git_commit ?? undefined,
    snapshot: input.snapshot ?? undefined,
    cluster: input.cluster ?? undefined,
    gpuType: input.gpu_type?.trim() || undefined,
    gpuIds: input.requested_gpu_ids?.length
      ? [...new Set(input.requested_gpu_ids)].sort((a, b) => a - b)
      : undefined,
    preemptible: input.preemptible || undefined,
    slurm: input.slurm ? toSlurmSpec(input.slurm) : undefined,
    keepSession: input.keep_session || undefined,
    attached: input.attach_to ?? undefined,
  });
}

function condaOf({ conda_env: name, conda_prefix, conda_inherited }: JobInput): JobSpec["conda"] {
  if (!name) return undefined;
  return { name, prefix: conda_prefix ?? undefined, inherited: conda_inherited || undefined };
}

async function payloadOf(input: JobInput, rust: Payload, blobs: Blobs): Promise<Payload> {
  const args = input.script_args ?? [];
  if (input.script_content) {
    const bytes = decodeBytes(input.script_content, "script", limits.MAX_SCRIPT_BYTES);
    return { kind: "stored", blob: await blobs.put(bytes), args };
  }
  if (rust.kind === "script") return { ...rust, args };
  return input.argv ? { kind: "argv", words: input.argv } : rust;
}

function decodeBytes(base64: string, what: string, limit: number): Uint8Array<ArrayBuffer> {
  const bytes = attempt(() => Uint8Array.fromBase64(base64));
  if (!bytes) throw invalid(`The ${what} must be sent as Base64`);
  if (bytes.length > limit) {
    throw invalid(`The ${what} is over ${size(limit)}. Keep data in files.`);
  }
  return bytes;
}

function textsOf(spec: SpecChange): string[] {
  const { payload, directory, conda, snapshot, parameters, notify, gpuType, slurm } = spec;
  return [
    !payload
      ? []
      : payload.kind === "argv"
      ? payload.words
      : payload.kind === "shell"
      ? payload.text
      : payload.args,
    payload?.kind === "script" ? payload.path : [],
    [directory ?? "", gpuType ?? "", conda?.name ?? "", conda?.prefix ?? ""],
    Object.entries(parameters ?? {}).flat(),
    Object.values(snapshot ?? {}).flat(),
    [slurm?.name, slurm?.partition, slurm?.account, slurm?.output, slurm?.error].map((text) =>
      text ?? ""
    ),
    Object.entries(slurm?.variables ?? {}).flat(),
    notify ? [...notify.emails, ...notify.events] : [],
  ].flat();
}

/** Roughly what a job takes in the state. */
export function storedBytes(spec: SpecChange): number {
  return textsOf(spec).reduce(
    (sum, text) => sum + text.length + 2,
    5 * (spec.dependsOn?.length ?? 0),
  );
}

export function checkLimits<S extends SpecChange>(spec: S): S {
  const { requestedName = "", project = "", timeLimitMs, memoryMb, gpuMemoryMb } = spec;
  const texts = [...textsOf(spec), requestedName, project];
  if (texts.some((text) => text.includes("\0") || !text.isWellFormed())) {
    throw invalid("A job's text cannot hold a NUL or half of a surrogate pair");
  }
  const isTooLong = (text: string): boolean =>
    text.length * 3 > limits.MAX_WORD_BYTES && new Blob([text]).size > limits.MAX_WORD_BYTES;
  if (texts.some(isTooLong)) {
    throw invalid(`An argument or value is over ${size(limits.MAX_WORD_BYTES)}. Put it in a file.`);
  }
  if (storedBytes({ ...spec, dependsOn: undefined }) > limits.MAX_COMMAND_BYTES) {
    throw invalid(`The command is over ${size(limits.MAX_COMMAND_BYTES)}. Put it in a script.`);
  }
  if ([...requestedName].length > limits.MAX_NAME_CHARS) {
    throw invalid(`The job's name is over ${limits.MAX_NAME_CHARS} characters`);
  }
  if ([...project].length > limits.MAX_PROJECT_CHARS) {
    throw invalid(`The project code is over ${limits.MAX_PROJECT_CHARS} characters`);
  }
  if ((spec.dependsOn?.length ?? 0) > limits.MAX_IDS) {
    throw invalid(`A job can depend on at most ${limits.MAX_IDS} others`);
  }
  if (timeLimitMs === 0) {
    throw invalid("A time limit of 0 would end the job at once. Leave it out.");
  }
  if ((timeLimitMs ?? 0) > limits.MAX_DURATION_SECS * 1000) {
    throw invalid("The time limit is over 100 years. Leave it out for no limit.");
  }
  if (Math.max(memoryMb ?? 0, gpuMemoryMb ?? 0) > limits.MAX_NUMBER) {
    throw invalid(`A memory limit is over ${formatMemory(limits.MAX_NUMBER)}`);
  }
  if (spec.maxConcurrent === 0) {
    throw invalid("With max_concurrent 0 no job could run. Use 1 or more.");
  }
  const mailProblem = spec.notify && jobMailProblem(spec.notify);
  if (mailProblem) throw invalid(mailProblem);
  const namesProblem = parameterNamesProblem(Object.keys(spec.parameters ?? {}));
  if (namesProblem) throw invalid(namesProblem);
  return spec;
}

/** The keys of an update, in the order that `updated_fields` lists them, and what each sets. */
const UPDATABLE = {
  command: "payload",
  script: "payload",
  gpus: "gpus",
  conda_env: "conda",
  priority: "priority",
  parameters: "parameters",
  time_limit: "timeLimitMs",
  memory_limit_mb: "memoryMb",
  gpu_memory_limit_mb: "gpuMemoryMb",
  depends_on_ids: "dependsOn",
  dependency_mode: "dependencyMode",
  auto_cancel_on_dependency_failure: "autoCancel",
  max_concurrent: "maxConcurrent",
  max_retries: "maxRetries",
  notifications: "notify",
} as const satisfies Partial<Record<keyof JobInput, keyof JobSpec>>;
type UpdatableKey = keyof typeof UPDATABLE;
const UPDATABLE_KEYS = Object.keys(UPDATABLE) as [UpdatableKey, ...UpdatableKey[]];

/** These have no "unset", so null leaves them alone. For the others it clears. */
const NEVER_CLEARED: readonly UpdatableKey[] = ["command", "script", "gpus", "priority"];

export const changeInput = v.pick(jobInput, [...UPDATABLE_KEYS, "conda_prefix"]);

export function toChange(
  input: v.InferOutput<typeof changeInput>,
): { change: SpecChange; fields: string[] } {
  const fields = UPDATABLE_KEYS.filter((key) =>
    input[key] !== undefined && (input[key] !== null || !NEVER_CLEARED.includes(key))
  );
  const spec = { ...specFromKeys(input), conda: condaOf(input) };
  const change = Object.fromEntries(fields.map((key) => [UPDATABLE[key], spec[UPDATABLE[key]]]));
  return { change: checkLimits(change), fields };
}
