/**
 * `--snapshot`: freezes a work tree's code in a folder that is named for its content. That holds
 * `tree/`, and in `deleted` the tracked paths that were missing, each ending in NUL.
 */

import { attempt, causeOf, UserError } from "../../daemon/contract/errors.ts";
import type { JobInput } from "../../daemon/contract/job/input.ts";
import { parentOf } from "../../daemon/contract/paths.ts";
import { checkSize, type CodeFile, codeFiles } from "./code-files.ts";
import { editableFolders } from "./editable.ts";
import { workingFolder } from "./request.ts";
import { findWorkTree, type WorkTree } from "./work-tree.ts";

/** `content` is a file's bytes or a link's target, and undefined for a deleted file. */
interface Entry {
  readonly path: string;
  readonly mode?: number;
  readonly content?: Uint8Array<ArrayBuffer> | string;
}

const ID_DIGITS = 20;

export function requireWorkTree(what: string): WorkTree {
  const tree = findWorkTree();
  if (tree) return tree;
  throw new UserError(
    `${what} needs a git work tree, and ${Deno.cwd()} is not in one. Change to one, or run git init.`,
  );
}

/** Beside the work tree, so that a job's output can be hard-linked into it. */
export const snapshotsOf = ({ gitFolder }: WorkTree): string => `${gitFolder}/gflow/snapshots`;

/** Refuses a tree that cannot be frozen. Nothing is written until the result is called. */
export async function planSnapshot(
  program: string | undefined,
  condaPrefix?: string,
  into?: string,
): Promise<() => Promise<JobInput["snapshot"]>> {
  const tree = requireWorkTree("--snapshot");
  const { root } = tree;
  const files = await codeFiles(root);
  checkSize(files);
  const below = Deno.cwd().slice(root.length);
  const spelled = workingFolder().slice(0, -below.length || undefined);
  const alias = attempt(() => Deno.realPathSync(spelled)) === root ? spelled : root;
  const imports = editableFolders(root, program, condaPrefix);
  return async () => {
    const entries = files.map((file) => readEntry(file, root, alias));
    const path = `${into ?? snapshotsOf(tree)}/${await idOf(entries)}`;
    store(entries, path);
    return { path, root, alias, folder: below.slice(1) || ".", imports };
  };
}

function readEntry({ path, info }: CodeFile, root: string, alias: string): Entry {
  if (!info) return { path };
  try {
    if (info.isFile) {
      return { path, mode: info.mode! & 0o555, content: Deno.readFileSync(`${root}/${path}`) };
    }
    // An absolute link into the tree would lead back to the live code.
    const target = Deno.readLinkSync(`${root}/${path}`);
    const base = [root, alias].find((each) => target.startsWith(`${each}/`));
    const up = "../".repeat(path.split("/").length - 1);
    return { path, content: base ? up + target.slice(base.length + 1) || "." : target };
  } catch (error) {
    throw new UserError(
      `Cannot freeze ${path}: ${causeOf(error)}. Fix that, or have git ignore it.`,
    );
  }
}

async function idOf(entries: readonly Entry[]): Promise<string> {
  const hash = async (bytes: Uint8Array<ArrayBuffer>): Promise<string> =>
    new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)).toHex();
  const manifest = await Promise.all(
    entries.map(async (
      { path, mode, content },
    ) => [path, mode, content instanceof Uint8Array ? await hash(content) : content]),
  );
  return (await hash(new TextEncoder().encode(JSON.stringify([Deno.uid(), manifest])))).slice(
    0,
    ID_DIGITS,
  );
}

/** By one rename, so that a snapshot is whole or absent. Its time is that of its last submission. */
function store(entries: readonly Entry[], path: string): void {
  const reuse = (): boolean =>
    attempt(() => (Deno.utimeSync(path, new Date(), new Date()), true)) ?? false;
  if (reuse()) return;
  const draft = `${path}.${crypto.randomUUID()}`;
  try {
    Deno.mkdirSync(`${draft}/tree`, { recursive: true });
    // The code may come from folders that others cannot enter. Hence also the uid in the name.
    Deno.chmodSync(draft, 0o700);
    let deleted = "";
    for (const { path, mode, content } of entries) {
      if (content === undefined) {
        deleted += `${path}\0`;
        continue;
      }
      const copy = `${draft}/tree/${path}`;
      Deno.mkdirSync(parentOf(copy), { recursive: true });
      if (typeof content === "string") Deno.symlinkSync(content, copy);
      else Deno.writeFileSync(copy, content, { mode, createNew: true });
    }
    Deno.writeTextFileSync(`${draft}/deleted`, deleted);
    Deno.renameSync(draft, path);
  } catch (error) {
    attempt(() => Deno.removeSync(draft, { recursive: true }));
    // Another gbatch may have frozen the same code meanwhile.
    if (reuse()) return;
    throw new UserError(
      `Cannot write a snapshot in ${parentOf(path)}: ${
        causeOf(error)
      }. Fix that, or drop --snapshot.`,
    );
  }
}
