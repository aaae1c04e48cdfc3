/** A job that the daemon starts, in a tmux session or as a plain process. */

import { rename } from "../../scheduler/events/submit.ts";
import { attempt } from "../contract/errors.ts";
import type { Account } from "../os/accounts.ts";
import { isAlive, ownerOf, signal } from "../os/processes.ts";
import type { LaunchRequest } from "./launcher.ts";
import { MachineRun, PATIENCE_MS } from "./machine-run.ts";

export class LocalRun extends MachineRun {
  protected async start(account: Account): Promise<string> {
    const problem = await this.launchBy(account, (request) => this.#launch(request));
    return problem ?? "its runner did not start";
  }

  async #launch(request: LaunchRequest): Promise<boolean> {
    const { launcher, loop, watch } = this.context;
    if (await launcher.launch(request) === "started") return true;
    // The session may be the job's own, from a daemon that died while it launched.
    const claimed = (): boolean => watch.report.runner !== undefined;
    if (watch.adopted && await watch.until(claimed, PATIENCE_MS)) return true;
    const sessions = await launcher.tmuxOf(request.account)!.sessions();
    const { name } = await loop.send((step) => rename(step, this.job.id, sessions));
    this.job = { ...this.job, name };
    return false;
  }

  /**
   * In one call, as Ctrl-C does: a shell ignores SIGINT if the child that it has just started does
   * not get it too. One by one only where the group holds another user's process.
   */
  protected interrupt(): void {
    const uid = this.watch.uid!;
    const runner = this.watch.report.runner!;
    const members = this.watch.members({ anyUser: true });
    const group = [runner, ...members.filter((member) => member.group === runner.pid)];
    const isAllOurs = isAlive(runner) && group.every(({ pid }) => (ownerOf(pid) ?? uid) === uid);
    for (const name of ["SIGINT", "SIGCONT"] as const) {
      if (isAllOurs) attempt(() => Deno.kill(-runner.pid, name));
      else for (const member of group) signal(member, uid, name);
    }
  }

  protected async release(): Promise<void> {
    const { watch } = this;
    await this.awaitReport();
    if (!watch.report.inTmux) return;
    if (!watch.report.left) signal(watch.report.runner!, watch.uid!, "SIGUSR1");
    // tmux may still hold output. Wait for as long as the log grows.
    const log = this.context.launcher.settings.folder.jobLog(this.job.id);
    let before = -1;
    while (!await watch.until(() => watch.report.logged, PATIENCE_MS)) {
      const size = attempt(() => Deno.statSync(log).size) ?? 0;
      if (size === before) return;
      before = size;
    }
  }

  protected whyUnreported(): string {
    const { hangup, inTmux } = this.watch.report;
    return hangup && inTmux ? "its tmux session was killed" : "its runner was killed";
  }
}
