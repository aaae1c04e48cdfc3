/** A secret is given in the config file, or in a file of its own that others cannot read. */

import { causeOf, UserError } from "../contract/errors.ts";
import { absolute } from "../contract/paths.ts";
import { log } from "../os/log.ts";

/** `key` is the config key that names the file. */
export function readSecret(key: string, path: string | undefined): string | undefined {
  if (path === undefined) return undefined;
  let text: string;
  try {
    text = Deno.readTextFileSync(absolute(path)).trim();
    if (Deno.statSync(absolute(path)).mode! & 0o004) {
      log.warn(`All users may read ${key}. Run: chmod 600 ${path}`);
    }
  } catch (error) {
    // Not the path, which may be the secret itself under the wrong key.
    throw new UserError(`Cannot read the file that ${key} names: ${causeOf(error)}`);
  }
  if (!text) throw new UserError(`The file that ${key} names is empty`);
  return text;
}
