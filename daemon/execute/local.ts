/** A job that the daemon starts. Under the tmux executor, a session shows it. */

import { rename } from "../../scheduler/events/submit.ts";
import type { EndReason } from "../../scheduler/model/job.ts";
import type { Ending } from "../../scheduler/policy/blame.ts";
import { ABSENT, messageOf, unless } from "../contract/errors.ts";
import type { Account } from "../os/accounts.ts";
import { log } from "../os/log.ts";
import { inspect, isAlive, type ProcessId, signal } from "../os/processes.ts";
import { requireDisks } from "./late-disks.ts";
import { asLaunchFailure, LaunchFailure } from "./launch-failure.ts";
import { directoryOf, type LaunchRequest } from "./launcher.ts";
import { MachineRun, PATIENCE_MS } from "./machine-run.ts";
import type { Pane } from "./tmux.ts";

export class LocalRun extends MachineRun {
  protected override readonly hasOwnGroups = true;
  /** Why the launch has failed, if no runner claims the job after all. */
  #failure?: LaunchFailure;
  /** What the launch has started. */
  #leader?: ProcessId;
  #holder?: ProcessId;

  protected async start(): Promise<void> {
    try {
      this.#failure ??= await this.#launch();
    } catch (error) {
      this.#failure = asLaunchFailure(error);
    }
    // Otherwise there can be no runner, and on a full disk there may be no room to say so.
    if (this.#leader || this.watch.adopted) this.closeToRunners();
  }

  /** Returns what has gone wrong, for the case that no runner has claimed the job. */
  async #launch(): Promise<LaunchFailure | undefined> {
    const { launcher, watch } = this.context;
    if (this.job.status.stopping) return undefined;
    if (this.job.retry) await requireDisks();
    const request = await this.prepare();
    const pane = launcher.settings.executor === "tmux" ? await this.#paneFor(request) : undefined;
    this.#holder = pane && inspect(pane.holderPid);
    if (watch.report.runner || this.job.status.stopping) return undefined;

    const { pid, status } = await launcher.launch({ ...request, job: this.job }, pane);
    this.#leader = { pid, start: NaN };
    let hasExited = false;
    status.then(() => {
      hasExited = true;
      watch.wake();
    });
    this.#leader = inspect(pid) ?? this.#leader;
    await this.awaitClaim(() => hasExited);
    return watch.report.runner ? undefined : this.#whyUnclaimed(request.account, hasExited);
  }

  #whyUnclaimed(account: Account, hasExited: boolean): LaunchFailure {
    const { entering, error } = this.watch.report;
    const isOver = (): Promise<boolean> => this.context.launcher.canEnter(this.job, account);
    if (entering && (error || !hasExited)) {
      const fault = error ? "cannot be entered" : "does not answer";
      const problem = `the directory ${directoryOf(this.job, account)} ${fault}`;
      return new LaunchFailure("directory", problem, isOver);
    }
    const silence = hasExited
      ? "its runner ended before the job began"
      : "its runner did not start";
    return new LaunchFailure("user", error ?? silence);
  }

  protected unclaimed(): Ending {
    const { watch, job } = this;
    const leader = this.#leader;
    const started = leader
      ? watch.table.members({ uid: watch.uid, marker: watch.marker, leader })
      : [];
    for (const each of [...started, leader, this.#holder]) {
      if (each) signal(each, watch.uid!, "SIGKILL");
    }
    const failure = job.status.stopping ? undefined : this.#failure;
    // A limit that is too small even for the runner is the job's fault, and pauses no other launch.
    if (failure && this.context.cgroup?.memoryKill() === "limit") {
      return { at: Date.now(), byItself: true, failure: { kind: "memory-limit" } };
    }
    if (failure) this.context.pauses.failed(job, failure);
    const lasting = failure?.scope === "job" ? failure.message : undefined;
    return { at: Date.now(), byItself: false, neverBegan: { lasting } };
  }

  async #paneFor(request: LaunchRequest): Promise<Pane | undefined> {
    const { launcher, loop, watch } = this.context;
    const claimed = (): boolean => watch.report.runner !== undefined;
    while (true) {
      const pane = await this.#openSession({ ...request, job: this.job });
      if (pane !== "taken") return pane;
      // The session may be the job's own, from a daemon that died while it launched.
      if (watch.adopted && await watch.until(claimed, PATIENCE_MS)) return undefined;
      const sessions = await launcher.tmuxOf(request.account)!.sessions();
      const { name } = await loop.send((step) => rename(step, this.job.id, sessions));
      this.job = { ...this.job, name };
    }
  }

  /** A job does not need its session, so it starts without one where tmux fails. */
  async #openSession(request: LaunchRequest): Promise<Pane | "taken" | undefined> {
    try {
      return await this.context.launcher.openSession(request);
    } catch (error) {
      const text = `The job has no tmux session, because tmux failed: ${messageOf(error)}.`;
      log.warn(`Job ${this.job.id}: ${text}`);
      this.watch.notebook.note({ kind: "no-session", text });
    }
  }

  /** Waits until the log is whole. */
  protected async release(): Promise<void> {
    const { watch } = this;
    await this.awaitReport();
    const { relay, runner, inPane, left, logged } = watch.report;
    // What holds the terminal open until it is told. Under release 1.0.0 that is the runner.
    const keeper = inPane ? runner : relay;
    if (!keeper || logged) return;
    if (!left) signal(keeper, watch.uid!, "SIGUSR1");
    const isOver = (): boolean => watch.report.logged || (!inPane && !isAlive(keeper));
    const path = this.context.launcher.settings.folder.jobLog(this.job.id);
    let before = -1;
    while (!await watch.until(isOver, PATIENCE_MS)) {
      const size = unless(ABSENT, () => Deno.statSync(path))?.size ?? 0;
      if (size === before) return;
      before = size;
    }
  }

  protected whyUnreported(): EndReason {
    const { hangup, hasTerminal } = this.watch.report;
    if (!hangup || !hasTerminal) return { kind: "system", message: "its runner was killed" };
    return { kind: "system", message: "its tmux session was killed", by: "person" };
  }
}
