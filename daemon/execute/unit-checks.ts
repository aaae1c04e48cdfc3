/** What is wrong with the way that systemd runs this daemon and its jobs, for `gflow doctor`. */

import { ASK_REMOVE_IPC, hasSystemd, JOBS_UNIT_VARIABLE } from "../contract/units.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import type { Account } from "../os/accounts.ts";
import { runProgram } from "../os/programs.ts";
import { isDaemonUnit } from "../os/systemd.ts";
import type { LauncherSettings } from "./launcher.ts";

export interface UnitProblem {
  readonly problem: string;
  readonly fix: string;
}

/** Empty without systemd. `own` is the daemon's account. */
export async function unitProblems(
  settings: LauncherSettings,
  own: Account,
): Promise<UnitProblem[]> {
  if (!hasSystemd()) return [];
  const logout = settings.folder.system ? await ipcProblem() : lingerProblem(own);
  return [cgroupProblem(settings), logout].filter((each) => each !== undefined);
}

function cgroupProblem(
  { folder: { system }, jobsUnit }: LauncherSettings,
): UnitProblem | undefined {
  const sudo = system ? "sudo " : "";
  if (!isDaemonUnit()) {
    return {
      problem:
        "systemd does not run the daemon, so jobs get no cgroups, and no grace at a shutdown",
      fix: `${sudo}gflowd service install${system ? " --system" : ""}`,
    };
  }
  if (!Deno.env.has(JOBS_UNIT_VARIABLE)) {
    const problem = "the systemd unit is from an older gflow, so jobs get no cgroups";
    return { problem, fix: `${sudo}gflowd reload` };
  }
  if (!jobsUnit) {
    const fix = `See why with: journalctl ${system ? "" : "--user "}-u gflowd -u gflow-jobs`;
    return { problem: "jobs get no cgroups", fix };
  }
  if (jobsUnit.hasMemory) return undefined;
  return {
    problem: "the jobs' cgroups have no memory controller, so no cap covers them all",
    fix: "Boot with cgroup version 2 alone: systemd.unified_cgroup_hierarchy=1",
  };
}

async function ipcProblem(): Promise<UnitProblem | undefined> {
  const { ok, text, complaint } = await runProgram(ASK_REMOVE_IPC);
  if (ok && text.trim() === "b false") return undefined;
  if (!ok) {
    const problem = `logind does not say whether a logout deletes /dev/shm files: ${complaint}`;
    return { problem, fix: "See: systemctl status systemd-logind" };
  }
  return {
    problem: "RemoveIPC is on, so a logout deletes the /dev/shm files of the user's jobs",
    fix: "sudo gflowd service install --system",
  };
}

function lingerProblem({ name }: Account): UnitProblem | undefined {
  if (unless(ABSENT, () => Deno.statSync(`/var/lib/systemd/linger/${name}`))) return undefined;
  return {
    problem: "lingering is off, so a logout can end the jobs, or delete their /dev/shm files",
    fix: `loginctl enable-linger ${name}`,
  };
}
