/** From the job in a request to a spec that is safe to store. */

import type { JobSpec, Payload } from "../../scheduler/model/job.ts";
import { Rejection } from "../access/rejection.ts";
import { attempt } from "../contract/errors.ts";
import { type JobInput, specFromKeys } from "../contract/job-keys.ts";
import { toSlurmSpec } from "../contract/slurm-keys.ts";
import type { Blobs } from "../store/blobs.ts";
import { checkLimits } from "./job-limits.ts";
import * as limits from "../contract/limits.ts";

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
