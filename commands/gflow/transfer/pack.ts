/** Freezes a job's code for the way to a cluster, unless that was done at its submission. */

import { ABSENT, attempt, unless, UserError } from "../../../daemon/contract/errors.ts";
import { formatLimit, MAX_SCRIPT_BYTES } from "../../../daemon/contract/limits.ts";
import type { Packed, PackRequest } from "../../../daemon/contract/wire/cluster.ts";
import type { CodeSnapshot } from "../../../scheduler/model/spec.ts";
import { keptDirectories } from "../../submit/code-files.ts";
import { planSnapshot, requireWorkTree } from "../../submit/snapshot.ts";

const isDirectory = (path: string): boolean =>
  attempt(() => Deno.statSync(path).isDirectory) ?? false;

export async function pack(request: PackRequest): Promise<Packed> {
  const { cluster, directory, searchPath, condaPrefix } = request;
  Deno.chdir(directory);
  Deno.env.set("PWD", directory);
  if (searchPath) Deno.env.set("PATH", `${searchPath}:${Deno.env.get("PATH")}`);
  const scratch = `${requireWorkTree("that").gitFolder}/gflow/outgoing/${cluster}`;
  // What an earlier try has left may not have reached the disk.
  unless(ABSENT, () => Deno.removeSync(`${scratch}/code`, { recursive: true }));
  Deno.mkdirSync(scratch, { recursive: true });
  const snapshot = request.snapshot ??
    (await (await planSnapshot(undefined, condaPrefix, `${scratch}/code`))())!;
  if (!isDirectory(`${snapshot.path}/tree`)) {
    throw new UserError(
      `its snapshot ${snapshot.path} has been removed. Update it with --snapshot`,
    );
  }
  const expected = request.directories.map((path) => `${snapshot.folder}/${path}`)
    .filter((path) => isDirectory(`${snapshot.root}/${path}`));
  // A link there may lead nowhere, which is the job's to find out.
  const isBehindNoLink = (path: string): boolean =>
    path.split("/").every((_, n, parts) =>
      !attempt(() => Deno.lstatSync(`${snapshot.path}/tree/${parts.slice(0, n + 1).join("/")}`))
        ?.isSymlink
    );
  const kept = await keptDirectories(snapshot.root);
  return {
    ...snapshot,
    scratch,
    script: request.script && readScript(request.script, snapshot)?.toBase64(),
    directories: [...new Set([...kept, ...expected])].filter(isBehindNoLink),
  };
}

/** The frozen text, if the script is part of the code. */
function readScript(path: string, snapshot: CodeSnapshot): Uint8Array | undefined {
  const root = [snapshot.root, snapshot.alias].find((each) => path.startsWith(`${each}/`));
  const frozen = root && `${snapshot.path}/tree${path.slice(root.length)}`;
  const read = (file: string): Uint8Array | undefined =>
    unless(ABSENT, () => Deno.readFileSync(file));
  const bytes = (frozen ? read(frozen) : undefined) ?? read(path);
  if (!bytes || bytes.length <= MAX_SCRIPT_BYTES) return bytes;
  throw new UserError(`${path} is over ${formatLimit(MAX_SCRIPT_BYTES)}, the limit for a script`);
}
