/** Starts a job's runner, in a tmux session or as a plain process. grun starts its job's itself. */

import type { Job, Running } from "../../scheduler/model/job.ts";
import { fromBinary, parseEnvironment, toBinary } from "../contract/environment.ts";
import { attempt } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import type { ExecutorKind } from "../contract/wire.ts";
import { type Account, asUser, handOver } from "../os/accounts.ts";
import { PRIVATE } from "../os/files.ts";
import { startDetached, SYSTEM_PATH } from "../os/programs.ts";
import type { Blobs } from "../store/blobs.ts";
import { Helpers } from "./helpers.ts";
import { invocationOf } from "./invocation.ts";
import { LoginEnvironments } from "./login-environment.ts";
import { Ports } from "./ports.ts";
import type { RunMode, Spool } from "./spool.ts";
import { Tmux } from "./tmux.ts";

export interface LauncherSettings {
  readonly folder: DataFolder;
  readonly blobs: Blobs;
  readonly executor: ExecutorKind;
  /** The tmux program, if there is one. The process executor needs it for jobs from before. */
  readonly tmux?: string;
  readonly graceSecs: number;
}

export interface LaunchRequest {
  readonly job: Job<Running>;
  readonly account: Account;
  readonly spool: Spool;
  readonly marker: number;
  readonly cgroup?: string;
}

/** Beyond the grace period, for the SIGTERM and SIGKILL that follow it. */
const EXTRA_LINGER_SECS = 15;

const NO_LOG = "[gflow: the output of this job goes to the terminal that started it.]\n";

export class Launcher {
  readonly logins: LoginEnvironments = new LoginEnvironments();
  readonly ports: Ports = new Ports();
  readonly #helpers: Helpers;
  readonly #servers = new Map<number, Tmux>();

  constructor(readonly settings: LauncherSettings) {
    this.#helpers = new Helpers(`${settings.folder.path}/helpers`);
  }

  tmuxOf(account: Account): Tmux | undefined {
    const { tmux } = this.settings;
    if (tmux && this.#servers.get(account.uid)?.account !== account) {
      this.#servers.set(account.uid, new Tmux(tmux, account, this.logins));
    }
    return this.#servers.get(account.uid);
  }

  /** Reads the login profile now, so that the first job does not wait for it. */
  async warmUp(account: Account): Promise<void> {
    if (this.settings.executor === "tmux") await this.logins.of(account);
  }

  /** Returns "taken" if a tmux session has the job's name. */
  async launch(request: LaunchRequest): Promise<"started" | "taken"> {
    const { job, account, spool } = request;
    const tmux = this.settings.executor === "tmux" ? this.tmuxOf(account) : undefined;
    const inSession = job.spec.keepSession ? "keep" : "tmux";
    const log = this.settings.folder.jobLog(job.id);
    await this.#prepare(request, tmux ? inSession : "process");

    const runner = [...this.#helpers.command("runner"), spool.base];
    if (tmux) {
      const writer = { script: this.#helpers.path("log-writer"), log, status: spool.status };
      return tmux.start(job, runner, writer);
    }
    startDetached(asUser(account, { argv: runner, env: { PATH: SYSTEM_PATH } }));
    return "started";
  }

  /** Writes the job's files, for grun to start the runner with. */
  prepareAttached(request: LaunchRequest): Promise<void> {
    return this.#prepare(request, "attached");
  }

  async #prepare(request: LaunchRequest, mode: RunMode): Promise<void> {
    const { job, account, spool, marker, cgroup } = request;
    const { blobs, folder, graceSecs, tmux } = this.settings;
    const log = folder.jobLog(job.id);
    const { environment, payload, snapshot } = job.spec;
    // The folder of submission may be gone from the live tree by now, but is in the snapshot.
    const directory = snapshot?.root ?? job.spec.directory;
    const inherited = environment
      ? parseEnvironment(blobs.get(environment))
      : await this.logins.of(account);
    const invocation = invocationOf(job, {
      helpers: this.#helpers,
      inherited,
      storedScript: spool.script,
      freePort: () => this.ports.take(job.id),
    });

    // Checked each time, in case someone has cleared out the folder.
    this.#helpers.install();
    folder.create(folder.logs);
    // A system daemon may have left a link to the log of its own job of this number.
    if (attempt(() => Deno.lstatSync(log).isSymlink)) Deno.removeSync(log);
    Deno.writeFileSync(log, new Uint8Array(), { append: true, mode: PRIVATE });
    if (mode === "attached") Deno.writeTextFileSync(log, NO_LOG);
    handOver(log, account);
    if (job.spec.batch) {
      spool.replace(spool.steps, new Uint8Array(), account);
      invocation.environment.set("GFLOW_STEPS_FILE", toBinary(spool.steps));
    }
    const dataHome = fromBinary(inherited.get("XDG_DATA_HOME") ?? "");
    const userData = dataHome.startsWith("/") ? dataHome : `${account.home}/.local/share`;
    if (payload.kind === "stored") spool.replace(spool.script, blobs.get(payload.blob), account);
    spool.prepare(job, {
      ...invocation,
      mode,
      directory: directory.startsWith("/") ? directory : `${account.home}/${directory}`,
      umask: job.spec.umask ?? 0o022,
      marker,
      cgroup,
      log,
      lingerSecs: graceSecs + EXTRA_LINGER_SECS,
      tmux,
      logLink: folder.system ? `${userData}/gflow/logs/${job.id}.log` : undefined,
    }, account);
  }
}
