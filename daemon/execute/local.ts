/** A job that the daemon starts. Under the tmux executor, a session shows it. */

import { rename } from "../../scheduler/events/submit.ts";
import { ABSENT, messageOf, unless } from "../contract/errors.ts";
import type { Account } from "../os/accounts.ts";
import { log } from "../os/log.ts";
import { isAlive, signal } from "../os/processes.ts";
import type { LaunchRequest } from "./launcher.ts";
import { MachineRun, PATIENCE_MS } from "./machine-run.ts";
import type { Pane } from "./tmux.ts";

export class LocalRun extends MachineRun {
  protected override readonly hasOwnGroups = true;

  protected async start(account: Account): Promise<string> {
    const problem = await this.launchBy(account, (request) => this.#launch(request));
    return problem ?? "its runner did not start";
  }

  async #launch(request: LaunchRequest): Promise<boolean> {
    const { launcher, loop, watch } = this.context;
    const pane = launcher.settings.executor === "tmux"
      ? await this.#openSession(request)
      : undefined;
    if (pane !== "taken") {
      await launcher.launch(request, pane);
      return true;
    }
    // The session may be the job's own, from a daemon that died while it launched.
    const claimed = (): boolean => watch.report.runner !== undefined;
    if (watch.adopted && await watch.until(claimed, PATIENCE_MS)) return true;
    const sessions = await launcher.tmuxOf(request.account)!.sessions();
    const { name } = await loop.send((step) => rename(step, this.job.id, sessions));
    this.job = { ...this.job, name };
    return false;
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

  protected whyUnreported(): string {
    const { hangup, hasTerminal } = this.watch.report;
    return hangup && hasTerminal ? "its tmux session was killed" : "its runner was killed";
  }
}
