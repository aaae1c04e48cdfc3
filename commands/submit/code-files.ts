/** Which files of a work tree are its code: those tracked, and new ones that are not ignored. */

import { attempt, UserError } from "../../daemon/contract/errors.ts";
import { formatLimit, MAX_SNAPSHOT_BYTES } from "../../daemon/contract/limits.ts";
import { parentOf } from "../../daemon/contract/paths.ts";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { warn } from "../shared/terminal/output.ts";

export interface CodeFile {
  /** From the root of the work tree. */
  readonly path: string;
  /** Undefined for a tracked file that has been deleted. */
  readonly info?: Deno.FileInfo;
}

/** Freezing a `.gitkeep` would make a folder of data or output count as one of code. */
const NOT_CODE = /(^|\/)(\.gitkeep$|\.gitignore$|__pycache__\/)/;
const LARGEST_NAMED = 5;

async function listedByGit(folder: string): Promise<string[]> {
  const git = findProgram("git");
  if (!git) throw new UserError("--snapshot needs git, which is not on PATH. Install it.");
  const args = ["ls-files", "-z", "--cached", "--others", "--exclude-standard"];
  const { success, stdout, stderr } = await new Deno.Command(git, { args, cwd: folder }).output();
  const decoder = new TextDecoder();
  if (!success) {
    const [cause] = decoder.decode(stderr).split("\n");
    throw new UserError(`git cannot list ${folder} (${cause}). Run git status there for more.`);
  }
  // A file with a merge conflict is listed once for each side.
  const paths = decoder.decode(stdout).split("\0").map((path) => path.replace(/\/$/, ""));
  return [...new Set(paths)].filter((path) => path !== "").sort();
}

/** Those that a clone would have, though there may be no code in them. */
export async function keptDirectories(root: string): Promise<string[]> {
  const marks = (await listedByGit(root)).filter((path) => /\/\.git(keep|ignore)$/.test(path));
  return marks.map(parentOf);
}

/** Submodules and other repositories inside the tree are included. */
export async function codeFiles(root: string, prefix = ""): Promise<CodeFile[]> {
  const files: CodeFile[] = [];
  const links: string[] = [];
  for (const name of await listedByGit(`${root}/${prefix}`)) {
    if (NOT_CODE.test(name)) continue;
    const path = prefix + name;
    // The index still lists what was in a folder that a link has replaced.
    if (links.some((link) => path.startsWith(link))) continue;
    const info = attempt(() => Deno.lstatSync(`${root}/${path}`));
    if (info?.isSymlink) links.push(`${path}/`);
    if (!info && path.includes("\ufffd")) {
      warn(`${path} is not frozen, since its name is not UTF-8`);
    } else if (!info || info.isFile || info.isSymlink) {
      files.push({ path, info });
    } else if (attempt(() => Deno.lstatSync(`${root}/${path}/.git`))) {
      for (const file of await codeFiles(root, `${path}/`)) files.push(file);
    }
  }
  return files;
}

export function checkSize(files: readonly CodeFile[]): void {
  const sizeOf = ({ info }: CodeFile): number => info?.size ?? 0;
  const total = files.reduce((sum, file) => sum + sizeOf(file), 0);
  if (total <= MAX_SNAPSHOT_BYTES) return;
  const show = (bytes: number): string => `${(bytes / 2 ** 20).toFixed(1)} MiB`;
  const largest = files.toSorted((a, b) => sizeOf(b) - sizeOf(a)).slice(0, LARGEST_NAMED)
    .map((file) => `${JSON.stringify(file.path)} (${show(sizeOf(file))})`);
  throw new UserError(
    `The snapshot would be ${show(total)}, and the limit is ${formatLimit(MAX_SNAPSHOT_BYTES)}. ` +
      `Its largest files: ${largest.join(", ")}. Untrack data and list it in .gitignore.`,
  );
}
