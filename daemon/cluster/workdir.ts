/**
 * A cluster's `workdir`, for one user. It holds `jobs/TOKEN` for each job, and in `cache/` the latest
 * copies of each work tree's code and inputs, from which the next ones are made.
 */

import type { ClusterConfig } from "../contract/config/schema.ts";
import { toBinary } from "../contract/environment.ts";
import type { Account } from "../os/accounts.ts";
import type { PathPair } from "./path-map.ts";
import { decodeField, type Shell } from "./shell.ts";

export interface Workdir {
  readonly path: string;
  readonly paths: readonly PathPair[];
}

/** A path that is put into a job's shell text must be one word there. */
const PLAIN_PATH = /^\/[\p{L}\w/.@+-]*$/u;

const tidy = (path: string): string => path.replace(/\/{2,}/g, "/").replace(/(?<=.)\/$/, "");

function pathHere(path: string, { home, name }: Account): string {
  return tidy(path.replace(/^~/, () => home).replace(/\$USER\b|\$\{USER\}/g, () => name));
}

/** With `~` and variables as the cluster's login shell has them. The config's schema has checked them. */
export async function resolveWorkdir(shell: Shell, cluster: ClusterConfig): Promise<Workdir> {
  const given = [cluster.workdir!, ...Object.values(cluster.paths)];
  const lines = await shell.there(`set -u; IFS=
    for path in ${
    toBinary(given.join(" "))
  }; do echo "gflow|$(printf %s "$path" | base64 -w0)"; done`);
  const [path, ...theirs] = given.map((asGiven, n) => {
    const found = decodeField(lines[n]?.[0] ?? "");
    if (PLAIN_PATH.test(found)) return tidy(found);
    throw new Error(`${asGiven} is '${found}' there, and not an absolute path without spaces`);
  });
  const ours = Object.keys(cluster.paths).map((each) => pathHere(each, shell.account));
  return { path, paths: ours.map((here, n) => [here, theirs[n]]) };
}
