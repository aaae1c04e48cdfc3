/**
 * What is installed beside gflowd.service. It is worked out from that file, which only `service
 * install` writes, so a start brings it up to date and leaves an admin's edits of the unit alone.
 */

import { ABSENT, causeOf, unless } from "../../daemon/contract/errors.ts";
import { pathsDownTo, resolved } from "../../daemon/contract/mounts.ts";
import { parentOf } from "../../daemon/contract/paths.ts";
import {
  DISKS_UNIT_PREFIX,
  JOBS_UNIT,
  JOBS_UNIT_VARIABLE,
  mountUnitOf,
} from "../../daemon/contract/units.ts";
import { note, print, warn } from "../shared/terminal/output.ts";
import { LOGIND_FILE, LOGIND_TEXT, reloadLogind, warnIfLogoutRemovesIpc } from "./logout.ts";
import type { Unit } from "./unit.ts";

interface Companion {
  readonly path: string;
  readonly text: string;
  readonly purpose: string;
}

const HEADING =
  "# Written by gflowd, and replaced when it changes. Use systemctl edit to add to it.";

const jobsUnitPath = (unit: Unit): string => `${parentOf(unit.path)}/${JOBS_UNIT}`;
const dropInPath = (unit: Unit): string => `${unit.path}.d/10-gflow.conf`;

/** Undefined if the unit's command has been edited beyond recognition. */
function companionsOf(unit: Unit, dataDirectory: string): Companion[] | undefined {
  const invocation = unit.invocation();
  if (!invocation) return undefined;
  const { program, flags, settings } = invocation;
  const mounts = pathsDownTo(resolved(dataDirectory)).map(mountUnitOf)
    .filter((name) => name.length < 256);
  const namesJobsUnit = `Environment=${JOBS_UNIT_VARIABLE}=${JOBS_UNIT}`;
  const dropIn = [
    "[Unit]",
    `Wants=${JOBS_UNIT}`,
    `After=${JOBS_UNIT}`,
    "# The daemon refuses to start without the disk of its data directory, and is tried again for as",
    "# long as that takes. RequiresMountsFor= would give up when the mount times out.",
    `After=${mounts.join(" ")}`,
    "StartLimitIntervalSec=0",
    "",
    "[Service]",
    namesJobsUnit,
    `ExecReload=${program} gflowd reload --in-place ${flags}`,
    "ManagedOOMPreference=avoid",
  ];
  const jobsUnit = [
    "[Unit]",
    "Description=gflow's jobs",
    ...unit.system ? ["After=network.target nss-user-lookup.target remote-fs.target"] : [],
    "# A stop ends every job, so needrestart and the like must not restart it.",
    "RefuseManualStop=yes",
    "",
    "[Service]",
    "# It only keeps the unit's cgroup in being. The daemon makes one below it for each job.",
    `ExecStart=/bin/sh -c "while :; do sleep 86400; done" gflow-jobs`,
    "# Stops the jobs at a shutdown that finds the daemon down.",
    `ExecStop=-${program} gflowd --stop-jobs --inherited-gpus ${flags}`,
    "NotifyAccess=exec",
    ...settings,
    namesJobsUnit,
    "Restart=always",
    "Delegate=yes",
    "OOMPolicy=continue",
    ...unit.system ? ["OOMScoreAdjust=-1000"] : [],
    "TasksMax=infinity",
  ];
  const textOf = (lines: readonly string[]): string => [HEADING, ...lines, ""].join("\n");
  const logind = {
    path: LOGIND_FILE,
    text: LOGIND_TEXT,
    purpose: "sets RemoveIPC=no for all users, so that a logout leaves a job's /dev/shm files",
  };
  return [
    { path: jobsUnitPath(unit), text: textOf(jobsUnit), purpose: "holds a cgroup for each job" },
    {
      path: dropInPath(unit),
      text: textOf(dropIn),
      purpose: "makes the daemon wait for its disk, and adds systemctl reload",
    },
    ...unit.system ? [logind] : [],
  ];
}

/** Those that are missing, or are not as this gflow would write them. */
function outdated(companions: readonly Companion[]): Companion[] {
  return companions.filter(({ path, text }) =>
    unless(ABSENT, () => Deno.readTextFileSync(path)) !== text
  );
}

/** Before each start. The daemon runs without them too, so a failure is only a warning. */
export async function completeUnits(
  unit: Unit,
  dataDirectory: string,
  tell: (line: string) => void = note,
): Promise<void> {
  const companions = companionsOf(unit, dataDirectory);
  if (!companions) {
    const fix = `gflowd service install${unit.system ? " --system" : ""}`;
    return warn(`ExecStart in ${unit.path} is not gflow's, so no unit is updated. Fix: ${fix}`);
  }
  const changes = outdated(companions);
  if (changes.length === 0) return;
  for (const { path, text, purpose } of changes) {
    try {
      write(path, text);
    } catch (error) {
      warn(`Cannot write ${path}, which ${purpose}: ${causeOf(error)}`);
      continue;
    }
    tell(`Wrote ${path}, which ${purpose}.`);
  }
  await unit.systemctl("daemon-reload");
  if (!changes.some(({ path }) => path === LOGIND_FILE)) return;
  await reloadLogind(unit);
  await warnIfLogoutRemovesIpc();
}

/** systemd must never read half of it, and all may read it. */
function write(path: string, text: string): void {
  const mask = Deno.umask(0o022);
  try {
    Deno.mkdirSync(parentOf(path), { recursive: true });
    Deno.writeTextFileSync(`${path}.new`, text);
    Deno.renameSync(`${path}.new`, path);
  } finally {
    Deno.umask(mask);
  }
}

export async function removeCompanions(unit: Unit): Promise<void> {
  const dropIns = [dropInPath(unit), ...unit.system ? [LOGIND_FILE] : []];
  for (const path of [jobsUnitPath(unit), ...dropIns]) {
    if (unless(ABSENT, () => Deno.removeSync(path) ?? true)) print(`Removed ${path}.`);
  }
  for (const path of dropIns) {
    unless([...ABSENT, "ENOTEMPTY"], () => Deno.removeSync(parentOf(path)));
  }
  await unit.systemctl("daemon-reload");
  if (unit.system) await reloadLogind(unit);
}

/** Once its file has gone. Returns false if it stays, for what still runs in it. */
export async function stopJobsUnit(unit: Unit): Promise<boolean> {
  const cgroup = await unit.systemctl("show", "--value", "--property=ControlGroup", JOBS_UNIT);
  if (cgroup && isInUse(cgroup)) {
    const stop = `systemctl ${unit.system ? "" : "--user "}stop ${JOBS_UNIT}`;
    print(
      `Jobs or tmux sessions still run in ${JOBS_UNIT}, so it stays until the next boot. ` +
        `To end them now: ${stop}`,
    );
    return false;
  }
  // A pattern, unlike a name, is no error when it matches nothing.
  await unit.systemctl("stop", `${JOBS_UNIT}*`, `${DISKS_UNIT_PREFIX}*`);
  return true;
}

/** Whether any process but the unit's own is in its cgroups. */
function isInUse(cgroup: string): boolean {
  return Array.from(Deno.readDirSync("/proc")).some(({ name }) => {
    if (!/^\d+$/.test(name)) return false;
    const own = unless(["ENOENT", "ESRCH"], () => Deno.readTextFileSync(`/proc/${name}/cgroup`));
    return ["job-", "user-", "left"].some((kind) => own?.includes(`0::${cgroup}/${kind}`));
  });
}
