/** The checks of `gflow doctor`. They run in the client, so they work while the daemon does not. */

import { NvidiaSmi } from "../gpu/nvidia-smi.ts";
import { formatMemory, plural } from "../scheduler/model/units.ts";
import { ownAccount } from "./os/accounts.ts";
import type { Config } from "./contract/config/schema.ts";
import { attempt } from "./contract/errors.ts";
import { type DataFolder, parentOf } from "./contract/paths.ts";
import { findProgram } from "./contract/search-path.ts";
import { VERSION } from "./contract/version.ts";
import type { DaemonStatus, Info, WireJob } from "./contract/wire.ts";
import { freeBytes } from "./os/disk.ts";
import { BASH } from "./execute/helpers.ts";
import { findCgroupHome } from "./execute/memory-limit.ts";
import { runProgram } from "./os/programs.ts";
import { readJournal } from "./store/journal.ts";
import { idClash } from "./store/open.ts";
import { readState } from "./store/read-state.ts";
import { findRustDaemon } from "./store/rust/daemon.ts";
import { StateFiles } from "./store/state-files.ts";

export interface Finding {
  readonly topic: string;
  readonly level: "ok" | "warning" | "problem";
  readonly text: string;
  readonly fix?: string;
}

export interface Patient {
  readonly config?: Config;
  readonly folder: DataFolder;
  /** What the daemon says, or why it said nothing; unset if none runs. */
  readonly daemon?: { readonly status: DaemonStatus; readonly info: Info } | string;
  /** Everyone's running jobs, or why the daemon did not list them. */
  readonly running?: readonly WireJob[] | string;
}

type Verdict = Omit<Finding, "topic">;
type Check = (patient: Patient) => Verdict | Verdict[] | Promise<Verdict | Verdict[]>;

const ok = (text: string): Verdict => ({ level: "ok", text });
const warning = (text: string, fix: string): Verdict => ({ level: "warning", text, fix });
const problem = (text: string, fix: string): Verdict => ({ level: "problem", text, fix });
const exists = (path: string): boolean => attempt(() => Deno.statSync(path)) !== undefined;

function checkDaemon({ daemon, folder }: Patient): Verdict {
  const rust = findRustDaemon(folder.path);
  if (rust) {
    return problem(
      `Rust gflow's daemon (pid ${rust}) is using ${folder.path}`,
      `kill ${rust} && gflowd up`,
    );
  }
  if (daemon === undefined) return problem("gflowd is not running", "gflowd up");
  if (typeof daemon === "string") return problem(daemon, "gflowd restart");
  const { version, pid, paused } = daemon.status;
  if (version !== VERSION) {
    return warning(`gflowd is ${version}, and this gflow is ${VERSION}`, "gflowd reload");
  }
  if (paused) return warning("the scheduler is paused, so no job starts", "gctl resume");
  return ok(`gflowd ${version} is running (pid ${pid})`);
}

async function checkState({ daemon, folder }: Patient): Promise<Verdict> {
  const status = typeof daemon === "object" ? daemon.status : undefined;
  const files = new StateFiles(folder.path);
  const [stored, journal] = [await readState(files), await readJournal(files.journal)];
  const { faults: [fault], importedFrom } = stored;
  if (fault?.kind === "newer") {
    return problem(
      `${fault.path} cannot be read: ${fault.why}`,
      "Install that newer gflow again, then run: gflowd restart",
    );
  }
  if (fault) {
    const mode = status?.trouble && !status.read_only ? "; gflowd is in recovery mode" : "";
    return problem(
      `${fault.path} cannot be read: ${fault.why}${mode}`,
      "Put back a good copy and run gflowd restart, or keep what can be read with: gflowd restart --salvage",
    );
  }
  if (journal.damage) {
    return problem(
      `${files.journal} cannot be read: ${journal.damage}`,
      "Keep what can be read with: gflowd restart --salvage",
    );
  }
  const clash = idClash(files, stored, journal);
  if (clash) return problem(`${clash.path}: ${clash.why}`, "After that, run: gflowd restart");
  if (status?.trouble) {
    const fix = `Make ${folder.path} and its files writable, then run: gflowd restart`;
    return problem(
      status.trouble,
      status.read_only ? fix : "The state is readable again, so run: gflowd restart",
    );
  }
  return ok(
    importedFrom
      ? `${importedFrom} is Rust gflow's, and will be imported`
      : `readable, in ${folder.path}`,
  );
}

function checkJobs({ running }: Patient): Verdict[] {
  if (running === undefined) return [];
  if (typeof running === "string") {
    return [warning(`cannot tell whether a job is stuck: ${running}`, "gflowd reload")];
  }
  return running.flatMap(({ id, submitted_by, stall }) => {
    if (!stall) return [];
    const verdict = stall.kind === "unkillable" ? problem : warning;
    return verdict(`job ${id} of ${submitted_by} is ${stall.summary}`, stall.next_step);
  });
}

function checkDisk({ folder }: Patient): Verdict {
  let path = folder.path;
  while (!exists(path)) path = parentOf(path);
  const freeMb = freeBytes(path) / 2 ** 20;
  if (freeMb === Infinity) return ok(`the file system of ${path} does not say how much is free`);
  const text = `${formatMemory(freeMb)} free on the disk that holds ${path}`;
  const fix = "Free some space. Old jobs and logs go with: gctl prune --older-than 30d";
  return freeMb < 1 ? problem(text, fix) : freeMb < 1024 ? warning(text, fix) : ok(text);
}

function cardFix(index: number, fault: string): string {
  if (fault.includes("MIG")) return `Turn MIG off: sudo nvidia-smi -i ${index} -mig 0`;
  if (fault.includes("Prohibited")) return `sudo nvidia-smi -i ${index} -c DEFAULT`;
  if (fault.includes("reset")) return `sudo nvidia-smi -i ${index} --gpu-reset, or reboot`;
  if (fault.startsWith("lost")) return "Look for Xid errors with dmesg, and reboot";
  return "In a container, start it with access to the whole GPU and with --pid=host";
}

async function checkDriver({ daemon }: Patient): Promise<Verdict | Verdict[]> {
  if (typeof daemon === "object" && daemon.info.simulated) {
    return warning(
      "the GPUs are simulated",
      "For real ones, run gflowd restart without --simulate-gpus",
    );
  }
  const reading = await new NvidiaSmi({ timeoutMs: 10_000 }).read();
  if (reading.kind === "none") {
    return warning(
      `${reading.problem}, so only jobs without GPUs run`,
      "Install the NVIDIA driver, if this machine has a GPU",
    );
  }
  if (reading.kind === "failed") {
    const fix = /mismatch|not answer/.test(reading.problem)
      ? "Reboot, once the running jobs have ended"
      : "Load or reinstall the NVIDIA driver; gflowd picks it up by itself";
    return problem(reading.problem, fix);
  }
  const sick = [
    ...reading.gpus.flatMap(({ index, fault }) =>
      fault ? problem(`GPU ${index} is ${fault}`, cardFix(index, fault)) : []
    ),
    ...reading.lost.map(({ busId, message }) =>
      problem(`the GPU at ${busId} is lost: ${message}`, cardFix(0, "lost"))
    ),
  ];
  return sick.length > 0 ? sick : ok(`nvidia-smi shows ${plural(reading.gpus.length, "GPU")}`);
}

async function checkTmux({ config }: Patient): Promise<Verdict> {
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
  return ok(version.text.trim());
}

async function checkShell({ daemon }: Patient): Promise<Verdict> {
  const script = "mapfile -d '' a </dev/null && A=1 /usr/bin/env -i -S 'B=${A}'";
  if (!(await runProgram([BASH, "-pc", script])).ok) {
    return problem("jobs need bash 4.4 and coreutils 8.30", "Upgrade those packages");
  }
  if (typeof daemon !== "object" || daemon.status.marks_jobs !== false) {
    return ok("bash and env can run jobs");
  }
  return warning(
    "gflowd has a hard limit on file locks (ulimit -Hx), so it may miss what a grun job leaves behind",
    "Remove any `locks` line from /etc/security/limits.conf, log in again, and run: gflowd restart",
  );
}

function checkCgroups(): Verdict {
  const home = findCgroupHome();
  if (home) return ok(`the kernel enforces --memory (cgroup ${home.version})`);
  return warning(
    "no writable memory cgroup, so --memory is checked twice a second instead",
    "Optional: run the daemon as a systemd service, where it has one",
  );
}

async function checkLingering(): Promise<Verdict> {
  if (!exists("/run/systemd/system")) return ok("no systemd, so logging out ends nothing");
  const { name } = await ownAccount();
  if (exists(`/var/lib/systemd/linger/${name}`)) return ok(`on for ${name}`);
  return warning(
    "off, so systemd may end the daemon and its jobs when you log out",
    `loginctl enable-linger ${name}`,
  );
}

const CHECKS: Readonly<Record<string, Check>> = {
  daemon: checkDaemon,
  state: checkState,
  jobs: checkJobs,
  disk: checkDisk,
  driver: checkDriver,
  tmux: checkTmux,
  shell: checkShell,
  cgroups: checkCgroups,
  lingering: checkLingering,
};

export async function examine(patient: Patient): Promise<Finding[]> {
  const findings = Object.entries(CHECKS).map(async ([topic, check]) =>
    [await check(patient)].flat().map((verdict) => ({ ...verdict, topic }))
  );
  return (await Promise.all(findings)).flat();
}
