/** A request's environment and script, which are stored apart from the job. */

import { attempt } from "../contract/errors.ts";
import type { OptionKeys } from "../contract/job/input.ts";
import type { StoredBlobs } from "../contract/job/option.ts";
import { formatLimit, MAX_ENVIRONMENT_BYTES, MAX_SCRIPT_BYTES } from "../contract/limits.ts";
import { Rejection } from "../access/rejection.ts";
import type { Call, Services } from "./context.ts";
import { isDryRun } from "./request.ts";

function decode(base64: string, what: string, limit: number): Uint8Array<ArrayBuffer> {
  const bytes = attempt(() => Uint8Array.fromBase64(base64));
  if (!bytes) throw new Rejection(400, `The ${what} must be sent as Base64`);
  if (bytes.length <= limit) return bytes;
  throw new Rejection(400, `The ${what} is over ${formatLimit(limit)}. Keep data in files.`);
}

/** A dry run checks them, and writes neither. */
export async function storeBlobs(
  call: Call,
  { blobs, loop }: Services,
  { environment, script_content }: OptionKeys,
): Promise<StoredBlobs> {
  async function store(base64: string, what: string, limit: number): Promise<string> {
    const bytes = decode(base64, what, limit);
    if (isDryRun(call)) return "";
    return await blobs.put(bytes).catch((error) => {
      throw loop.asStorageError(error);
    });
  }

  return {
    script_content: script_content
      ? await store(script_content, "script", MAX_SCRIPT_BYTES)
      : undefined,
    environment: typeof environment === "string"
      ? await store(environment, "environment", MAX_ENVIRONMENT_BYTES)
      : undefined,
  };
}
