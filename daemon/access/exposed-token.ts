/** A token in a file that every user of the machine can read is no secret from them. */

import { tokenIn } from "../contract/config/load.ts";
import type { Config } from "../contract/config/schema.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import { absolute, parentOf } from "../contract/paths.ts";

export const EXPOSURE_FIX = "Put a new token in a file with mode 600, name that as " +
  "daemon.token_file in place of daemon.token, and reload gflowd";

export function describeExposure(path: string): string {
  return `all users can read the token in ${path}, and can use it from another host`;
}

function allCanRead(path: string): boolean {
  const real = unless([...ABSENT, "EACCES"], () => Deno.realPathSync(path));
  if (!real || !(Deno.statSync(real).mode! & 0o004)) return false;
  for (let child = real; child !== "/"; child = parentOf(child)) {
    if (!(Deno.statSync(parentOf(child)).mode! & 0o001)) return false;
  }
  return true;
}

function filesWithToken({ daemon }: Config, configFiles: readonly string[]): string[] {
  if (daemon.token === undefined) return daemon.token_file ? [absolute(daemon.token_file)] : [];
  return configFiles.filter((path) => tokenIn(path) === daemon.token);
}

export function exposedTokenFile(
  config: Config,
  configFiles: readonly string[],
): string | undefined {
  return filesWithToken(config, configFiles).find(allCanRead);
}

/** Returns the file that exposes the token, or once has: whoever read it then still knows it. */
export function watchTokenExposure(
  config: Config,
  configFiles: readonly string[],
): () => string | undefined {
  const files = filesWithToken(config, configFiles);
  let exposed = files.find(allCanRead);
  return () => exposed ??= files.find(allCanRead);
}
