/** Writes a job's files and starts its runner, behind a relay. grun starts its job's runner itself. */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { SoftLimits } from "../../scheduler/model/spec.ts";
import {
  type Environment,
  fromBinary,
  parseEnvironment,
  toBinary,
} from "../contract/environment.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import { SOFT_LIMITS } from "../contract/soft-limits.ts";
import type { ExecutorKind } from "../contract/wire.ts";
import { type Account, asUser, handOver } from "../os/accounts.ts";
import { PRIVATE } from "../os/files.ts";
import { runProgram, startDetached, SYSTEM_PATH } from "../os/programs.ts";
import type { Blobs } from "../store/blobs.ts";
import { codeCheckArgv } from "./code-check.ts";
import { checkFolder } from "../store/claim-folder.ts";
import { cpuNotice } from "./cpus.ts";
import type { Fences } from "./fence/fences.ts";
import { applyContainerStandIns } from "./containers/stand-ins.ts";
import { Helpers } from "./helpers.ts";
import { invocationOf } from "./invocation.ts";
import type { JobCgroup } from "./job-cgroup.ts";
import type { JobsUnit } from "./jobs-unit.ts";
import { LaunchFailure } from "./launch-failure.ts";
import { LoginEnvironments } from "./login-environment.ts";
import { Ports } from "./ports.ts";
import { Scratch } from "./scratch.ts";
import { setWarning } from "./slurm.ts";
import type { RunMode, Spool } from "./spool.ts";
import { graceOf, type StopDefaults } from "./stop/terms.ts";
import { type Pane, Tmux } from "./tmux.ts";

export interface LauncherSettings {
  readonly folder: DataFolder;
  readonly blobs: Blobs;
  readonly executor: ExecutorKind;
  /** The tmux program, if there is one. The process executor needs it for jobs from before. */
  readonly tmux?: string;
  /** The relay's interpreter. The tmux executor is not chosen without it. */
  readonly perl?: string;
  readonly stopping: StopDefaults;
  /** For jobs that do not say. */
  readonly noInput: boolean;
  readonly maxLogBytes?: number;
  readonly manageContainers: boolean;
  /** Where Slurm jobs get their scratch directories. */
  readonly scratchParent: string;
  /** Where systemd runs the daemon. */
  readonly jobsUnit?: JobsUnit;
  /** In system mode. */
  readonly fences?: Fences;
}

export interface LaunchRequest {
  readonly job: Job<Running>;
  readonly account: Account;
  readonly spool: Spool;
  readonly marker: number;
  /** For `CUDA_VISIBLE_DEVICES`. Without it, the submitter's value stays. */
  readonly gpus?: readonly string[];
  /** The file by which the payload enters a cgroup that is only for `--memory`. */
  readonly memoryCgroup?: string;
  /** The runner starts outside the job's cgroup. */
  readonly needsAdmission?: boolean;
}

const NO_LOG = "[gflow: the output of this job goes to the terminal that started it.]\n";
const SYSTEM_CALLS = Deno.build.arch === "x86_64"
  ? { prctlCall: 157, fstatfsCall: 138 }
  : { prctlCall: 167, fstatfsCall: 44 };
const DIRECTORY_TIMEOUT_MS = 10_000;
/** torchrun kills its workers this long after it has passed a signal on. */
const TORCHRUN_PATIENCE_MS = 30_000;

function ulimitWords(limits: SoftLimits = {}): string[] {
  return Object.entries(SOFT_LIMITS).flatMap(([name, { letter, unit }]) => {
    const value = limits[name];
    if (value === undefined) return [];
    return `${letter}:${value < 0 ? "unlimited" : Math.floor(value / unit)}`;
  });
}

function describeTerminal(environment: Environment, pane: Pane | undefined): void {
  // These were the size of the submitter's window.
  for (const name of ["COLUMNS", "LINES"]) environment.delete(name);
  // tqdm otherwise keeps the width that it began with.
  if (!environment.has("TQDM_DYNAMIC_NCOLS") && !environment.has("TQDM_NCOLS")) {
    environment.set("TQDM_DYNAMIC_NCOLS", "1");
  }
  for (const [name, value] of Object.entries(pane?.variables ?? { TERM: "screen" })) {
    environment.set(name, toBinary(value));
  }
}

export class Launcher {
  readonly logins: LoginEnvironments;
  readonly ports: Ports = new Ports();
  readonly #helpers: Helpers;
  readonly #servers = new Map<number, Tmux>();

  constructor(readonly settings: LauncherSettings) {
    this.#helpers = new Helpers(`${settings.folder.path}/helpers`);
    this.logins = new LoginEnvironments(settings.jobsUnit);
  }

  tmuxOf(account: Account): Tmux | undefined {
    const { tmux, jobsUnit } = this.settings;
    if (!tmux) return undefined;
    const server = this.#servers.get(account.uid) ?? new Tmux(tmux, account, this.logins, jobsUnit);
    this.#servers.set(account.uid, server);
    server.account = account;
    return server;
  }

  /** Before the daemon exits. */
  async close(): Promise<void> {
    await Promise.all(this.#servers.values().map((server) => server.letExit()));
  }

  /** Reads the login profile now, so that the first job does not wait for it. */
  async warmUp(account: Account): Promise<void> {
    if (this.settings.executor === "tmux") await this.logins.of(account);
  }

  /** The first step of every launch. It is safe to repeat. */
  createFiles({ job, account, spool }: LaunchRequest): void {
    const { folder } = this.settings;
    const log = folder.jobLog(job.id);
    checkFolder();
    // Checked each time, in case someone has cleared out the folder.
    this.#helpers.install();
    folder.create(folder.logs);
    // A system daemon may have left a link to the log of its own job of this number.
    if (unless(ABSENT, () => Deno.lstatSync(log))?.isSymlink) Deno.removeSync(log);
    createOwn(log, account);
    spool.create(job, account);
    createOwn(spool.progress, account);
    setWarning(job, spool, account);
  }

  /** Returns "taken" if a tmux session has the job's name. */
  openSession({ job, account, spool }: LaunchRequest): Promise<Pane | "taken"> {
    const kept = job.spec.keepSession ? [directoryOf(job, account)] : [];
    const holder = ["/bin/sh", this.#helpers.path("holder"), spool.base, ...kept];
    return this.tmuxOf(account)!.open(job, holder);
  }

  async launch(
    request: LaunchRequest,
    pane: Pane | undefined,
  ): Promise<{ pid: number; status: Promise<number> }> {
    const { account, spool } = request;
    const { executor, perl } = this.settings;
    const cgroup = await this.#createCgroup(request);
    const withRelay = executor === "tmux" ? "terminal" : "pipe";
    await this.#prepare(request, perl ? withRelay : "process", pane);
    const relay = perl ? [perl, this.#helpers.relay, spool.base] : [];
    const argv = [...relay, ...this.#helpers.command("runner"), spool.base];
    const program = asUser(account, { argv, env: { PATH: SYSTEM_PATH } });
    return startDetached(cgroup?.around(program) ?? program);
  }

  /** Whether the job's owner can enter its directory. Only they may try, and it can hang. */
  async canEnter(job: Job, account: Account): Promise<boolean> {
    const argv = ["/bin/sh", "-c", 'cd -- "$0"', directoryOf(job, account)];
    const program = asUser(account, { argv, env: { PATH: SYSTEM_PATH } });
    return (await runProgram(program.argv, { env: program.env, timeoutMs: DIRECTORY_TIMEOUT_MS }))
      .ok;
  }

  /** Writes the job's launch file, for grun to start the runner with. Returns its cgroup. */
  async prepareAttached(request: LaunchRequest): Promise<JobCgroup | undefined> {
    const cgroup = await this.#createCgroup(request);
    Deno.writeTextFileSync(this.settings.folder.jobLog(request.job.id), NO_LOG);
    await this.#prepare({ ...request, needsAdmission: cgroup !== undefined }, "attached");
    return cgroup;
  }

  /** Resolves with the reason, if something is left. */
  removeScratch(job: Job, account: Account): Promise<string | undefined> {
    return this.#scratchOf(job).remove(account, this.#helpers);
  }

  #scratchOf(job: Job): Scratch {
    return new Scratch(job, this.settings.scratchParent, this.settings.folder.path);
  }

  async #createCgroup({ job, marker }: LaunchRequest): Promise<JobCgroup | undefined> {
    const { jobsUnit, fences } = this.settings;
    const cgroup = jobsUnit?.create(job.id, job.spec);
    return await fences?.jobs.raise(job, marker) ?? cgroup;
  }

  async #prepare(request: LaunchRequest, mode: RunMode, pane?: Pane): Promise<void> {
    const { job, job: { spec }, account, spool, marker, memoryCgroup } = request;
    const { blobs, folder, stopping } = this.settings;
    const inherited = spec.environment
      ? parseEnvironment(readBlob(blobs, spec.environment, "environment"))
      : await this.logins.of(account);
    const { argv, environment } = invocationOf(job, {
      helpers: this.#helpers,
      inherited,
      storedScript: spool.script,
      warningFile: spool.warning,
      progressFile: spool.progress,
      visibleGpus: request.gpus,
      freePort: () => this.ports.take(job.id),
    });
    if (applyContainerStandIns(environment, this.#helpers, this.settings.manageContainers)) {
      createOwn(spool.containers, account);
    }
    if (mode === "terminal") describeTerminal(environment, pane);
    const graceMs = graceOf(spec, stopping);
    if (graceMs > TORCHRUN_PATIENCE_MS && !environment.has("TORCH_ELASTIC_SHUTDOWN_TIMEOUT")) {
      environment.set("TORCH_ELASTIC_SHUTDOWN_TIMEOUT", String(Math.ceil(graceMs / 1000)));
    }
    if (spec.batch) {
      spool.replace(spool.steps, new Uint8Array(), account);
      environment.set("GFLOW_STEPS_FILE", toBinary(spool.steps));
    }
    const scratch = spec.batch && this.#scratchOf(job).assign(environment);
    if (spec.payload.kind === "stored") {
      spool.replace(spool.script, readBlob(blobs, spec.payload.blob, "script"), account);
    }
    const dataHome = fromBinary(inherited.get("XDG_DATA_HOME") ?? "");
    const userData = dataHome.startsWith("/") ? dataHome : `${account.home}/.local/share`;
    spool.prepare({
      argv,
      codeCheck: codeCheckArgv(job, this.#helpers),
      environment,
      mode,
      directory: directoryOf(job, account),
      umask: spec.umask ?? 0o022,
      limits: ulimitWords(spec.softLimits),
      marker,
      cgroup: memoryCgroup,
      needsAdmission: request.needsAdmission ?? false,
      noInput: mode !== "attached" && (spec.noInput ?? this.settings.noInput),
      scratch,
      log: folder.jobLog(job.id),
      // A trial job leaves nothing in its user's home.
      logLink: folder.system && job.id > 0 ? `${userData}/gflow/logs/${job.id}.log` : undefined,
      keepSession: spec.keepSession,
      notice: cpuNotice(job),
      paneTerminal: pane?.terminal,
      paneHolder: pane?.holderPid,
      paneServer: pane?.serverPid,
      maxLogBytes: this.settings.maxLogBytes,
      ...SYSTEM_CALLS,
    }, account);
  }
}

function createOwn(path: string, account: Account): void {
  Deno.writeFileSync(path, new Uint8Array(), { append: true, mode: PRIVATE });
  handOver(path, account);
}

function readBlob(blobs: Blobs, name: string, what: string): Uint8Array {
  const bytes = unless(["ENOENT"], () => blobs.get(name));
  if (bytes) return bytes;
  throw new LaunchFailure("job", `its ${what} is missing from ${blobs.folder}`);
}

export function directoryOf({ spec }: Job, { home }: Account): string {
  // The folder of submission may be gone from the live tree by now, but is in the snapshot.
  const directory = spec.snapshot?.root ?? spec.directory;
  return directory.startsWith("/") ? directory : `${home}/${directory}`;
}
