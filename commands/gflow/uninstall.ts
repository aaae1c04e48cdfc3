/** gflow uninstall */

import { ABSENT, causeOf, unless, UserError } from "../../daemon/contract/errors.ts";
import { lockHolder } from "../../daemon/contract/lock.ts";
import { type DataFolder, lastPart, parentOf } from "../../daemon/contract/paths.ts";
import { ownFile } from "../../daemon/contract/self.ts";
import { formatIds } from "../../daemon/contract/text/id-list.ts";
import { DAEMON_UNIT, hasSystemd } from "../../daemon/contract/units.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import { LINKED_PROGRAMS, SLURM_PROGRAMS } from "../programs.ts";
import { Client } from "../shared/client/client.ts";
import { dataFolderOf, loadConfig } from "../shared/client/settings.ts";
import { print, warn } from "../shared/terminal/output.ts";
import { SHARED_FILES } from "./carried.ts";
import { prefixOf, runningPrograms, UNPACKED } from "./install.ts";
import { isGflows } from "./slurm-names.ts";

export interface UninstallOptions {
  readonly prefix?: string;
  readonly purge?: boolean;
  readonly force?: boolean;
  readonly config?: string;
}

/** The user's own, or the system's. */
interface Daemon {
  readonly flags: readonly string[];
  readonly folder: DataFolder;
  readonly client: Client;
  /** It runs, and from this installation. */
  readonly runs: boolean;
  readonly hasUnit: boolean;
}

/** A data directory can be one that holds other things too, so only these are removed from it. */
const DATA =
  /^(logs|spool|blobs|metrics|helpers|state\..*|id-ceiling|gflowd\..*|unsent-notices\.json)$/;

const exists = (path: string): boolean => unless(ABSENT, () => Deno.lstatSync(path)) !== undefined;

function namesIn(directory: string): string[] {
  return unless(ABSENT, () => Array.from(Deno.readDirSync(directory), ({ name }) => name)) ?? [];
}

function remove(path: string): void {
  try {
    unless(ABSENT, () => Deno.removeSync(path, { recursive: true }));
  } catch (error) {
    throw new UserError(`Cannot remove ${path}: ${causeOf(error)}. Use sudo.`);
  }
}

/** The one that this program was run from, if it is installed at all. */
function installationOf(given: string | undefined): string {
  const bin = parentOf(ownFile() ?? "");
  const isInstalled = lastPart(bin) === "bin" && isGflows(`${bin}/gbatch`);
  const root = given === undefined && isInstalled ? parentOf(bin) : prefixOf(given);
  if (exists(`${root}/bin/gflow`) && isGflows(`${root}/bin/gbatch`)) return Deno.realPathSync(root);
  throw new UserError(`gflow is not installed in ${root}/bin. Say where it is, with --prefix.`);
}

function processesOf(bin: string): number[] {
  const isOurs = (path: string): boolean =>
    path.startsWith(`${bin}/.gflow-`) || path.startsWith(`${bin}/gflow`);
  return [...runningPrograms()].filter(([pid, path]) => pid !== Deno.pid && isOurs(path)).map((
    [pid],
  ) => pid);
}

async function unitRunsFrom(bin: string, system: boolean): Promise<boolean> {
  if (!hasSystemd()) return false;
  const args = [system ? "--system" : "--user", "show", "--property=ExecStart", DAEMON_UNIT];
  const { stdout } = await new Deno.Command("systemctl", { args }).output();
  return new TextDecoder().decode(stdout).includes(`path=${bin}/gflow `);
}

async function daemonOf(bin: string, system: boolean, path: string | undefined): Promise<Daemon> {
  const config = await loadConfig({ system, path, warn: () => {} });
  const folder = dataFolderOf(config, system);
  return {
    flags: [...system ? ["--system"] : [], ...path ? ["--config", path] : []],
    folder,
    client: new Client(config, { quiet: true, reach: system ? "system" : "own" }),
    runs: processesOf(bin).includes(lockHolder(folder)?.pid ?? 0),
    hasUnit: await unitRunsFrom(bin, system),
  };
}

async function daemonsOf(root: string, config: string | undefined): Promise<Daemon[]> {
  const own = await daemonOf(`${root}/bin`, false, config);
  if (Deno.uid() !== 0) return [own];
  const system = await daemonOf(`${root}/bin`, true, config);
  // A config file that names a data directory names it for both.
  if (system.folder.path === own.folder.path) return [system.hasUnit ? system : own];
  // A trial copy that root has installed elsewhere has nothing to do with the system's jobs.
  const isSystems = system.runs || system.hasUnit || root === prefixOf(undefined);
  return isSystems ? [own, system] : [own];
}

async function requireNoJobs(
  { client, runs, folder }: Daemon,
  { purge }: UninstallOptions,
): Promise<void> {
  if (!runs) {
    if (!purge || namesIn(folder.spool).length === 0) return;
    throw new UserError(
      `Jobs may still be running from ${folder.path}. See gflowd up and gqueue, or add --force.`,
    );
  }
  const ids = (await client.get<WireJob[]>("/jobs", { state: "Running" })).map(({ id }) => id);
  if (ids.length === 0) return;
  throw new UserError(
    `Job ${
      formatIds(ids)
    } still runs, and nothing would watch or stop it. Cancel it first, or add --force.`,
  );
}

async function stop(bin: string, { flags, runs, hasUnit }: Daemon): Promise<void> {
  if (!runs && !hasUnit) return;
  const words = hasUnit ? ["service", "uninstall"] : ["down"];
  const { success } = await new Deno.Command(`${bin}/gflowd`, { args: [...flags, ...words] })
    .spawn().status;
  if (!success) throw new UserError(`gflowd ${words.join(" ")} failed, so gflow stays installed.`);
}

/** While these exist, commands take the system daemon for stopped, and not for gone. */
function removeSockets({ client }: Daemon): void {
  const { path } = client.routes.sockets;
  const sockets = namesIn(path).filter((name) => /^(\d+|public)\.sock$/.test(name));
  for (const name of sockets) remove(`${path}/${name}`);
}

function removeData({ path }: DataFolder): void {
  for (const name of namesIn(path)) if (DATA.test(name)) remove(`${path}/${name}`);
  const others = namesIn(path);
  // It may be a mount point.
  if (others.length === 0) unless([...ABSENT, "EBUSY", "EACCES"], () => Deno.removeSync(path));
  print(
    `Removed the jobs and logs in ${path}.${
      others.length > 0 ? ` Kept there: ${others.join(", ")}.` : ""
    }`,
  );
}

function removeProgram(root: string): void {
  const bin = `${root}/bin`;
  const links = [...LINKED_PROGRAMS, ...SLURM_PROGRAMS].map((name) => `${bin}/${name}`).filter(
    isGflows,
  );
  const shared = Object.keys(SHARED_FILES).map((name) => `${root}/share/${name}`);
  const unpacked = namesIn(bin).filter((name) => UNPACKED.test(name)).map((name) =>
    `${bin}/${name}`
  );
  for (const path of [...shared, ...links, `${bin}/gflow`, ...unpacked]) remove(path);
  print(`Removed gflow from ${bin}, with its man pages and completions.`);
}

export async function uninstall(options: UninstallOptions): Promise<void> {
  const root = installationOf(options.prefix);
  const bin = `${root}/bin`;
  if (Deno.uid() !== 0 && Deno.statSync(`${bin}/gflow`).uid !== Deno.uid()) {
    throw new UserError(`Permission denied: ${bin}/gflow is not yours. Use sudo.`);
  }
  const daemons = await daemonsOf(root, options.config);
  for (const daemon of daemons) {
    if (options.purge && !daemon.runs && lockHolder(daemon.folder)) {
      throw new UserError(
        `Another gflow's daemon uses ${daemon.folder.path}. Stop it, or leave out --purge.`,
      );
    }
    if (!options.force) await requireNoJobs(daemon, options);
  }

  for (const daemon of daemons) {
    await stop(bin, daemon);
    if (daemon.folder.system && !lockHolder(daemon.folder)) removeSockets(daemon);
  }
  const left = processesOf(bin);
  if (left.length > 0) {
    warn(`These processes still run from ${bin}, and may fail: ${left.join(", ")}`);
  }
  for (const { folder } of daemons.filter(({ folder }) => exists(folder.path))) {
    if (options.purge) removeData(folder);
    else print(`The jobs and logs in ${folder.path} are kept. You can delete that directory.`);
  }
  removeProgram(root);
}
