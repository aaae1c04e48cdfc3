/** Puts shell/container.sh on a job's PATH, under the name of each client that the machine has. */

import { type Environment, toBinary } from "../../contract/environment.ts";
import { findProgram } from "../../contract/search-path.ts";
import { SYSTEM_PATH } from "../../os/programs.ts";
import { CONTAINER_CLIENTS, type Helpers } from "../helpers.ts";

const FRESH_MS = 10_000;

let installed: string[] = [];
let lookedAt = -Infinity;

/** Not by the job's own PATH: a directory on that can hang, and the daemon with it. */
function installedClients(): string[] {
  if (performance.now() - lookedAt < FRESH_MS) return installed;
  const folders = new Set(`${SYSTEM_PATH}:/snap/bin:${Deno.env.get("PATH") ?? ""}`.split(":"));
  installed = CONTAINER_CLIENTS.filter((name) => findProgram(name, [...folders].join(":")));
  lookedAt = performance.now();
  return installed;
}

/** Returns whether the job has any. Those of the job that submitted it are always taken away. */
export function applyContainerStandIns(
  environment: Environment,
  helpers: Helpers,
  isEnabled: boolean,
): boolean {
  const clients = isEnabled ? installedClients() : [];
  const first = clients.map((name) => toBinary(helpers.containerCommands(name)));
  const path = environment.get("PATH");
  if (path === undefined && first.length === 0) return false;
  const rest = (path ?? "/usr/local/bin:/usr/bin:/bin").split(":")
    .filter((folder) => !folder.includes("/helpers/containers/"));
  environment.set("PATH", [...first, ...rest].join(":"));
  return first.length > 0;
}
