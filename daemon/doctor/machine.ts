/** Checks of what jobs need from the machine: its programs, its cgroups and systemd. */

import { ABSENT, unless } from "../contract/errors.ts";
import { findProgram } from "../contract/search-path.ts";
import { ASK_REMOVE_IPC, hasSystemd, JOBS_UNIT_VARIABLE } from "../contract/units.ts";
import { BASH } from "../execute/helpers.ts";
import { JobsUnit } from "../execute/jobs-unit.ts";
import type { LauncherSettings } from "../execute/launcher.ts";
import { findCgroupHome } from "../execute/memory-limit.ts";
import { ownAccount } from "../os/accounts.ts";
import { runProgram } from "../os/programs.ts";
import { isDaemonUnit } from "../os/systemd.ts";
import { gflowd, type Patient } from "./patient.ts";
import { ok, problem, type Verdict, warning } from "./verdict.ts";

const INSTALL = "sudo gflowd service install --system";

/** As far as the caller can see. */
export function exists(path: string): boolean {
  return unless([...ABSENT, "EACCES"], () => Deno.statSync(path)) !== undefined;
}

/** Without a trial job, this can tell only that tmux is missing. */
export async function checkTmux({ config }: Patient): Promise<Verdict | Verdict[]> {
  if (config?.executor.type === "process") return ok("not needed by the process executor");
  const version = await runProgram(["tmux", "-V"]);
  if (!version.ok) {
    return warning(
      "tmux is not installed, so jobs cannot be attached to",
      "Install tmux, then run: gflowd reload",
    );
  }
  if (!findProgram("perl")) {
    return warning(
      "perl is not installed, so jobs cannot be attached to",
      "Install perl, then run: gflowd reload",
    );
  }
  return [];
}

export async function checkShell({ answers }: Patient): Promise<Verdict> {
  const script = "mapfile -d '' a </dev/null && A=1 /usr/bin/env -i -S 'B=${A}'";
  if (!(await runProgram([BASH, "-pc", script])).ok) {
    return problem("jobs need bash 4.4 and coreutils 8.30", "Upgrade those packages");
  }
  if (answers?.status.marks_jobs !== false) {
    return ok("bash and env can run jobs");
  }
  return warning(
    "gflowd has a hard limit on file locks (ulimit -Hx), so it may miss what a grun job leaves behind",
    "Remove any `locks` line from /etc/security/limits.conf, log in again, and run: gflowd restart",
  );
}

export function checkCgroups(jobsUnit?: JobsUnit): Verdict {
  if (jobsUnit?.hasMemory) {
    return ok("each job has its own cgroup, and the kernel enforces --memory");
  }
  if (jobsUnit) {
    return warning(
      "the jobs' cgroups have no memory controller, so no cap covers them all",
      "Boot with cgroup version 2 alone: systemd.unified_cgroup_hierarchy=1",
    );
  }
  const home = findCgroupHome();
  if (home) return ok(`the kernel enforces --memory (cgroup ${home.version})`);
  return warning(
    "no writable memory cgroup, so --memory is checked twice a second instead",
    "Optional: run the daemon as a systemd service, where it has one",
  );
}

/** In the daemon. */
export function checkService({ folder, jobsUnit }: LauncherSettings): Verdict[] {
  if (!hasSystemd()) return [];
  if (!isDaemonUnit()) {
    const text = "gflowd does not run as its systemd unit, so a logout may end it and its jobs, " +
      "and a reboot gives them no time to save";
    return folder.system ? [warning(text, INSTALL)] : [];
  }
  if (!Deno.env.has(JOBS_UNIT_VARIABLE)) {
    const text = "the systemd unit is from an older gflow, so jobs get no cgroups";
    return [warning(text, gflowd(folder, "reload"))];
  }
  if (jobsUnit) return [ok("systemd runs gflowd, and its jobs in a unit of their own")];
  const journal = `journalctl ${folder.system ? "" : "--user "}-u gflowd -u gflow-jobs`;
  return [warning("jobs get no cgroups", `See why with: ${journal}`)];
}

/** The jobs of a system daemon are in no login, but logind also deletes files by their owner. */
async function checkLogouts(): Promise<Verdict> {
  const answer = await runProgram(ASK_REMOVE_IPC, { timeoutMs: 5000 });
  if (!answer.ok) {
    return warning(
      `cannot tell what a logout does: ${answer.complaint}`,
      "systemctl status systemd-logind",
    );
  }
  if (answer.text.trim() === "b false") {
    return ok("not needed, since a logout leaves /dev/shm alone");
  }
  return warning(
    "logind deletes a user's files in /dev/shm at logout (RemoveIPC), which crashes Python jobs",
    INSTALL,
  );
}

export async function checkLingering({ folder }: Patient): Promise<Verdict> {
  if (!hasSystemd()) return ok("no systemd, so logging out ends nothing");
  if (folder.system) return await checkLogouts();
  const { name } = await ownAccount();
  if (exists(`/var/lib/systemd/linger/${name}`)) return ok(`on for ${name}`);
  return warning(
    "off, so systemd may end the daemon and its jobs when you log out",
    `loginctl enable-linger ${name}`,
  );
}
