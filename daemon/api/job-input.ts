/** From the job in a request to a spec that is safe to store. */

import * as v from "valibot";
import type { JobSpec, Payload } from "../../scheduler/job.ts";
import { attempt } from "../contract/errors.ts";
import * as limits from "../contract/limits.ts";
import { count, jobKeys, specFromKeys, upTo } from "../job-keys.ts";
import type { Blobs } from "../store/blobs.ts";
import { checkLimits } from "./job-limits.ts";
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

export function condaOf(
  { conda_env: name, conda_prefix, conda_inherited }: JobInput,
): JobSpec["conda"] {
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
  if (!bytes) throw new Rejection(400, `The ${what} must be sent as Base64`);
  if (bytes.length > limit) {
    throw new Rejection(
      400,
      `The ${what} is over ${limits.formatLimit(limit)}. Keep data in files.`,
    );
  }
  return bytes;
}
