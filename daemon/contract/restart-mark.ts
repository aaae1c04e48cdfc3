/** The file that says that a daemon which stops will be back at once. */

import { attempt } from "./errors.ts";
import type { DataFolder, SocketFolder } from "./paths.ts";

/** How long a restart may take before clients stop waiting for it. */
const RESTART_PATIENCE_MS = 60_000;

export function isRestarting({ restarting }: DataFolder | SocketFolder): boolean {
  const since = attempt(() => Deno.statSync(restarting).mtime!.getTime());
  return since !== undefined && Math.abs(Date.now() - since) < RESTART_PATIENCE_MS;
}
