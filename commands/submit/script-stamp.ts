/** The script that a job will read when it starts, and a digest by which a change of it shows. */

import type { ScriptStamp } from "../../scheduler/model/spec.ts";
import { unless } from "../../daemon/contract/errors.ts";
import { MAX_SCRIPT_BYTES } from "../../daemon/contract/limits.ts";
import { absolute } from "../../daemon/contract/paths.ts";

const DIGEST_DIGITS = 16;

/** Undefined if there is no such script yet. */
export async function stampScript(path: string): Promise<ScriptStamp | undefined> {
  const bytes = unless(["ENOENT", "ENOTDIR", "EACCES"], () => {
    const { isFile, size } = Deno.statSync(path);
    return isFile && size <= MAX_SCRIPT_BYTES ? Deno.readFileSync(path) : undefined;
  });
  if (!bytes) return undefined;
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)).toHex();
  return { path: absolute(path), digest: digest.slice(0, DIGEST_DIGITS) };
}
