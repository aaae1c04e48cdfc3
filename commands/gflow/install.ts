/** gflow install */

import { attempt, causeOf, UserError } from "../../daemon/contract/errors.ts";
import { absolute, homeFolder, lastPart, parentOf } from "../../daemon/contract/paths.ts";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { ownFile } from "../../daemon/contract/self.ts";
import { quoteWord } from "../../daemon/contract/text/shell-text.ts";
import { LINKED_PROGRAMS, SLURM_PROGRAMS } from "../programs.ts";
import { print, printError, warn } from "../shared/terminal/output.ts";
import { SHARED_FILES } from "./carried.ts";
import { findRealSlurm, hasFirstSlurmNames, installedSlurmNames } from "./slurm-names.ts";

/** The name of a directory that the self-unpacking form has made. */
export const UNPACKED = /^\.gflow-\w+$/;

/** By pid, the executable of each process that this user may look at. */
export function runningPrograms(): Map<number, string> {
  const programs = new Map<number, string>();
  for (const { name } of Deno.readDirSync("/proc")) {
    const path = Number(name) > 0 && attempt(() => Deno.readLinkSync(`/proc/${name}/exe`));
    if (path) programs.set(Number(name), path);
  }
  return programs;
}

export function prefixOf(given: string | undefined): string {
  return absolute(given ?? (Deno.uid() === 0 ? "/usr/local" : `${homeFolder()}/.local`));
}

export async function install(
  { prefix, slurmNames }: { prefix?: string; slurmNames?: boolean },
): Promise<void> {
  const source = ownFile();
  if (!source) {
    throw new UserError("This gflow runs from source. Build it, then run: dist/gflow install");
  }
  const root = prefixOf(prefix);
  const bin = `${root}/bin`;
  const realSlurm = findRealSlurm(bin);
  const wantsAll = slurmNames || hasFirstSlurmNames(bin);
  const borrowed = wantsAll && !realSlurm ? SLURM_PROGRAMS : installedSlurmNames(bin);
  const [file, names] = [`${bin}/gflow`, [...LINKED_PROGRAMS, ...borrowed]];
  const upgrade = attempt(() => Deno.lstatSync(file)) !== undefined;
  // Everyone who can reach the folder may use what is in it.
  Deno.umask(0o022);
  try {
    Deno.mkdirSync(bin, { recursive: true });
    replace(file, (path) => (Deno.copyFileSync(source, path), Deno.chmodSync(path, 0o755)));
    for (const name of names) replace(`${bin}/${name}`, (path) => Deno.symlinkSync("gflow", path));
  } catch (error) {
    throw new UserError(
      `Cannot install into ${bin}: ${causeOf(error)}. Choose another --prefix, or use sudo.`,
    );
  }
  await unpackAndTidy(bin);

  print(`Installed gflow in ${bin}, with ${names.join(", ")}.`);
  addSharedFiles(`${root}/share`);
  if (realSlurm && slurmNames) {
    printError(
      `Slurm's names were not added, because ${realSlurm} is not gflow's. ` +
        "Call gflow's as gflow sbatch, gflow squeue and so on.",
    );
  } else if (realSlurm && borrowed.length > 0) {
    warn(
      `${realSlurm} is not gflow's. To use that Slurm, remove ${borrowed.join(", ")} from ${bin}.`,
    );
  }
  const found = findProgram("gbatch");
  if (!Deno.env.get("PATH")?.split(":").includes(bin)) {
    print(`${bin} is not on your PATH. Add it with: export PATH=${quoteWord(bin)}:"$PATH"`);
  }
  if (found && Deno.realPathSync(found) !== Deno.realPathSync(file)) {
    warn(`${found} comes first on your PATH. Remove it, or put ${bin} before it.`);
  }
  print(
    upgrade
      ? "Start the daemon with gflowd up, or switch a running one over with gflowd reload."
      : "Start the daemon with: gflowd up",
  );
  if (!upgrade && Deno.uid() === 0) {
    print("For all users of this machine, use instead: gflowd service install --system");
  }
}

/** gflow works without them, so a failure here is only a warning. */
function addSharedFiles(share: string): void {
  try {
    for (const [name, text] of Object.entries(SHARED_FILES)) {
      Deno.mkdirSync(parentOf(`${share}/${name}`), { recursive: true });
      replace(`${share}/${name}`, (path) => Deno.writeTextFileSync(path, text));
    }
    print(`Man pages and shell completions are in ${share}.`);
  } catch (error) {
    warn(`No man pages or completions were added to ${share}: ${causeOf(error)}`);
  }
}

/** By rename, so that nobody runs half a file and running programs keep the old one. */
function replace(path: string, create: (path: string) => void): void {
  const temporary = `${path}.new-${Deno.pid}`;
  try {
    create(temporary);
    Deno.renameSync(temporary, path);
  } finally {
    attempt(() => Deno.removeSync(temporary));
  }
}

/**
 * The first run of the self-unpacking form unpacks it, which other users could not do here. What
 * earlier versions unpacked is removed, unless a process still runs from it.
 */
async function unpackAndTidy(bin: string): Promise<void> {
  const { success, stderr } = await new Deno.Command(`${bin}/gflow`, { args: ["--version"] })
    .output();
  if (!success) {
    throw new UserError(`${bin}/gflow does not run: ${new TextDecoder().decode(stderr).trim()}`);
  }
  const current = lastPart(parentOf(Deno.execPath()));
  const running = [...runningPrograms().values()];
  for (const { name } of Deno.readDirSync(bin)) {
    const isOld = UNPACKED.test(name) && name !== current;
    if (isOld && !running.some((program) => program.includes(`/${name}/`))) {
      attempt(() => Deno.removeSync(`${bin}/${name}`, { recursive: true }));
    }
  }
}
