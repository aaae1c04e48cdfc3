/** gflowd up, down, restart and reload */

import { environmentAsText } from "../../daemon/contract/environment.ts";
import { attempt, UserError } from "../../daemon/contract/errors.ts";
import { formatIds } from "../../daemon/contract/text/id-list.ts";
import { describeHolder, lockHolder } from "../../daemon/contract/lock.ts";
import { requireMounted } from "../../daemon/contract/mounts.ts";
import type { DataFolder } from "../../daemon/contract/paths.ts";
import { callerEnvironment, ownCommand } from "../../daemon/contract/self.ts";
import type { DaemonStatus, StartReport, WireJob } from "../../daemon/contract/wire.ts";
import { sleep } from "../shared/client/client.ts";
import { note, print, warn } from "../shared/terminal/output.ts";
import { completeUnits } from "./companions.ts";
import { asWords, type DaemonFlags } from "./flags.ts";
import { requireStartable } from "./preflight.ts";
import { type Choice, describeGpus, requireRootFor, type Target, targetOf } from "./target.ts";
import { exists, Unit } from "./unit.ts";

const POLL_MS = 20;
/** Reading or writing a state of a million jobs takes some of this. */
const PATIENCE_MS = 60_000;
const LARGEST_LOG_BYTES = 10 * 2 ** 20;

export async function up(flags: DaemonFlags): Promise<void> {
  const wantsUnit = Deno.uid() === 0 && Unit.installed(true) && !Unit.installed(false);
  const target = await targetOf(wantsUnit ? { ...flags, system: true } : flags, { mode: "exact" });
  if (await start(target, wordsFor(target, flags), flags)) return announce(target);
  print("gflowd is already running.");
  if (asWords({ ...flags, config: undefined, system: undefined }).length > 0) {
    note("Its flags are unchanged. To apply these, use gflowd restart.");
  }
}

export async function down(flags: DaemonFlags): Promise<void> {
  const target = await targetOf(flags, { mode: "likely", lenient: true });
  const running = await target.status().then(
    (status) => status && target.client.get<WireJob[]>("/jobs", { state: "Running" }),
  ).catch(() => undefined);
  if (target.system && Deno.uid() !== 0) await askToStop(target);
  else await stop(target);
  attempt(() => Deno.removeSync(markOf(target)));
  print("gflowd stopped.");
  if (!running?.length) return;
  const ids = formatIds(running.map(({ id }) => id));
  const jobsRunOn = running.length === 1
    ? `job ${ids} runs on. Its end is`
    : `jobs ${ids} run on. Their ends are`;
  note(`Note: ${jobsRunOn} recorded, and the queue moves, after: gflowd up`);
}

export async function restart(flags: DaemonFlags, mode: Choice = "likely"): Promise<void> {
  const target = await targetOf(flags, { mode });
  await replace(target, wordsFor(target, flags), flags);
  await announce(target);
}

export async function reload(flags: DaemonFlags): Promise<void> {
  const found = await targetOf(flags, { mode: "likely" });
  const running = await found.status();
  if (!running) throw new UserError("gflowd is not running. Start it with: gflowd up");
  const config = running.flags.find((word) => word.startsWith("--config="))?.slice(
    "--config=".length,
  );
  // A mistake in the configuration must show while the old daemon still runs.
  const target = await targetOf({ config, ...flags, system: found.system }, { mode: "exact" });
  const inherited = flags.gpus === undefined ? ["--inherited-gpus"] : [];
  await replace(target, [...running.flags, ...asWords(flags)], flags, inherited);
  print("gflowd reloaded successfully.");
}

function wordsFor({ system }: Target, flags: DaemonFlags): string[] {
  return asWords({ ...flags, system });
}

function markOf({ system, client, folder }: Target): string {
  return system ? client.routes.sockets.restarting : folder.restarting;
}

/** For an admin who is not root, and so cannot signal the system daemon. */
async function askToStop(target: Target): Promise<void> {
  if (!await target.status()) return;
  await target.client.post("/shutdown");
  const deadline = performance.now() + PATIENCE_MS;
  while (await target.status() && performance.now() < deadline) await sleep(POLL_MS);
}

async function announce(target: Target): Promise<void> {
  const status = await target.status().catch(() => undefined);
  print(status ? `gflowd started (pid ${status.pid}): ${summary(status)}.` : "gflowd started.");
}

const summary = (status: DaemonStatus): string =>
  `${describeGpus(status)}, ${status.executor} executor${status.system ? ", for all users" : ""}`;

/** Clients wait out the gap for as long as the mark is there. */
async function replace(
  target: Target,
  words: string[],
  flags: DaemonFlags,
  extra: string[] = [],
): Promise<void> {
  if (target.system) requireRootFor("restart the system daemon");
  await requireStartable(target, flags.salvage ? [...words, "--salvage"] : words);
  attempt(() => Deno.writeTextFileSync(markOf(target), ""));
  try {
    if (flags.inPlace) return await replaceInPlace(target);
    await stop(target);
    await start(target, [...words, ...extra], flags);
  } finally {
    attempt(() => Deno.removeSync(markOf(target)));
  }
}

/** The daemon runs its program anew on SIGHUP, and removes the mark once it answers again. */
async function replaceInPlace(target: Target): Promise<void> {
  const pid = Number(await target.unit?.property("MainPID"));
  if (!pid) throw new UserError("systemd does not run gflowd. Use: gflowd reload");
  Deno.kill(pid, "SIGHUP");
  const deadline = performance.now() + PATIENCE_MS;
  while (exists(markOf(target)) || !await target.status()) {
    if (!exists(`/proc/${pid}`) || performance.now() > deadline) {
      throw new UserError(`gflowd did not come back. See: ${target.unit!.journalCommand}`);
    }
    await sleep(POLL_MS);
  }
}

/** The lock, which dies with its holder, vouches for the pid in it. */
async function stop(target: Target): Promise<void> {
  const { folder } = target;
  await target.unit?.stop();
  const holder = lockHolder(folder);
  if (!holder) {
    const unlocked = await target.status().catch(() => undefined);
    if (!unlocked?.read_only || unlocked.data_dir !== folder.path) return;
    throw new UserError(
      `gflowd could not lock ${folder.path}, so it must be stopped by hand: kill ${unlocked.pid}`,
    );
  }
  if (holder.pid === undefined || holder.host !== Deno.hostname()) {
    throw new UserError(`${describeHolder(holder)} has ${folder.path}. Stop it on that machine.`);
  }
  const signal = (name: Deno.Signal): void => attempt(() => Deno.kill(holder.pid!, name));
  const isGone = async (patienceMs: number): Promise<boolean> => {
    const deadline = performance.now() + patienceMs;
    while (lockHolder(folder)?.pid === holder.pid && performance.now() < deadline) {
      await sleep(POLL_MS);
    }
    return lockHolder(folder)?.pid !== holder.pid;
  };
  signal("SIGTERM");
  signal("SIGCONT");
  if (await isGone(PATIENCE_MS)) return;
  // Nothing is lost by it: all that the daemon has acknowledged is on disk.
  signal("SIGKILL");
  if (!await isGone(5000)) {
    throw new UserError(`${describeHolder(holder)} does not stop. Is its disk stuck?`);
  }
}

/** False if a daemon was running already, or another `up` won the race. */
async function start(target: Target, words: string[], { salvage }: DaemonFlags): Promise<boolean> {
  const deadline = performance.now() + PATIENCE_MS;
  while (performance.now() < deadline) {
    const holder = lockHolder(target.folder);
    if (!holder || (holder.host && holder.host !== Deno.hostname())) {
      if (target.system) requireRootFor("start the system daemon");
      const once = salvage ? ["--salvage"] : [];
      if (target.unit) {
        await completeUnits(target.unit, target.folder.path);
        return await target.unit.start(words, once).then(() => true);
      }
      requireMounted(target.folder.path);
      const report = await spawn(target.folder, [...words, ...once]);
      if (!report.duplicate) report.warnings.forEach(warn);
      if (!report.error) return true;
      if (!report.duplicate) throw new UserError(report.error);
    } else if (await target.status()) return false;
    await sleep(POLL_MS);
  }
  throw new UserError("gflowd is running but does not answer. Try: gflowd restart");
}

async function spawn(folder: DataFolder, words: string[]): Promise<StartReport> {
  const log = folder.daemonLog;
  attempt(() => folder.create());
  attempt(() => Deno.statSync(log).size > LARGEST_LOG_BYTES && Deno.renameSync(log, `${log}.old`));
  const writable = attempt(
    () => (Deno.writeTextFileSync(log, "", { append: true, mode: 0o600 }), true),
  );
  const child = new Deno.Command("/bin/sh", {
    args: [
      "-c",
      'exec "$@" 2>>"$0"',
      writable ? log : "/dev/null",
      ...ownCommand(),
      "gflowd",
      "--report",
      ...words,
    ],
    clearEnv: true,
    env: environmentAsText(callerEnvironment()),
    detached: true,
    stdin: "null",
    stdout: "piped",
    stderr: "null",
  }).spawn();
  let line = "";
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    if ((line += text).endsWith("\n")) break;
  }
  child.unref();
  const report = attempt(() => JSON.parse(line) as StartReport);
  return report ?? { error: `gflowd ended before it was ready. See ${log}`, warnings: [] };
}
