/** The git work tree around a folder, read from git's files: starting git would slow every gbatch. */

import { attempt } from "../../daemon/contract/errors.ts";
import { parentOf } from "../../daemon/contract/paths.ts";

export interface WorkTree {
  readonly root: string;
  /** `.git`, or where it points for a linked work tree or a submodule. */
  readonly gitFolder: string;
}

const MAX_SYMBOLIC_REFS = 5;

const read = (path: string): string | undefined =>
  attempt(() => Deno.readTextFileSync(path).trimEnd());
const from = (base: string, path: string): string =>
  path.startsWith("/") ? path : `${base}/${path}`;

export function findWorkTree(folder: string = Deno.cwd()): WorkTree | undefined {
  const info = attempt(() => Deno.statSync(`${folder}/.git`));
  const named = info?.isFile ? read(`${folder}/.git`)?.match(/^gitdir: (.+)/s)?.[1] : ".git";
  if (info && named && read(`${from(folder, named)}/HEAD`)) {
    return { root: folder, gitFolder: Deno.realPathSync(from(folder, named)) };
  }
  return folder === "/" ? undefined : findWorkTree(parentOf(folder));
}

/** Undefined before the first commit, and where refs are kept in a reftable. */
export function headCommit({ gitFolder }: WorkTree): string | undefined {
  const common = from(gitFolder, read(`${gitFolder}/commondir`) ?? ".");
  let value = read(`${gitFolder}/HEAD`);
  for (let depth = 0; value?.startsWith("ref: ") && depth < MAX_SYMBOLIC_REFS; depth++) {
    const ref = value.slice("ref: ".length);
    value = read(`${gitFolder}/${ref}`) ?? read(`${common}/${ref}`) ?? packedRef(common, ref);
  }
  return value?.match(/^[\da-f]{40,64}$/)?.[0];
}

function packedRef(common: string, ref: string): string | undefined {
  const text = `${read(`${common}/packed-refs`) ?? ""}\n`;
  const end = text.indexOf(` ${ref}\n`);
  return end < 0 ? undefined : text.slice(text.lastIndexOf("\n", end) + 1, end);
}

/** A snapshot job's own folder goes when it ends, so what it submits belongs in the real one. */
export function leaveSnapshotView(): void {
  const view = Deno.env.get("GFLOW_SNAPSHOT_VIEW");
  if (!view || !Deno.cwd().startsWith(`${view}/`)) return;
  const real = Deno.cwd().slice(view.length);
  Deno.mkdirSync(real, { recursive: true });
  Deno.chdir(real);
}
