/** Jobs whose runner is started by grun, on the user's own terminal. */

import { cancel } from "../../scheduler/events/lifecycle.ts";
import {
  type EndReason,
  hasEnded,
  isRunning,
  type Job,
  type Running,
} from "../../scheduler/model/job.ts";
import type { Attachment } from "../../scheduler/model/spec.ts";
import type { Ending } from "../../scheduler/policy/blame.ts";
import { causeOf } from "../contract/errors.ts";
import type { Loop } from "../engine/loop.ts";
import { guarded } from "../os/health.ts";
import { fileOf, inspect, ownerOf, type ProcessInfo, signal } from "../os/processes.ts";
import type { JobCgroup } from "./job-cgroup.ts";
import { LaunchFailure } from "./launch-failure.ts";
import { MachineRun, type RunContext } from "./machine-run.ts";
import { noCgroup } from "./stop/notes.ts";
import { isShell } from "./stop/plan.ts";

const WATCH_MS = 250;

const isAtPrompt = (info: ProcessInfo): boolean => info.controlsJobs && isShell(info);

/** Whether the grun is still there, and has its terminal if it began with one. */
export function isPresent({ pid, start, terminal }: Attachment): boolean {
  const info = inspect(pid);
  return info?.start === start && (info.hasTerminal || !terminal);
}

/** Waiting or running. It costs nothing while there is no such job. */
export function cancelAbandonedJobs(loop: Loop): void {
  const { jobs } = loop.state;
  const timers = new Map<number, ReturnType<typeof setInterval>>();

  function check(id: number): void {
    const job = jobs.get(id);
    if (!job || hasEnded(job)) {
      clearInterval(timers.get(id));
      timers.delete(id);
    } else if (!isPresent(job.spec.attached!) && !(isRunning(job) && job.status.stopping)) {
      loop.send((step) => cancel(step, [id])).catch(() => {});
    }
  }

  function watch({ id, spec }: Job): void {
    if (spec.attached && !timers.has(id)) {
      timers.set(
        id,
        setInterval(() => guarded("Looking for a grun", () => check(id)), WATCH_MS),
      );
    }
  }

  for (const job of jobs.list({ live: true })) watch(job);
  loop.subscribe(({ changes }) => {
    for (const { after } of changes) if (after[0] === "job" && after[2]) watch(after[2]);
  });
}

export class AttachedRun extends MachineRun {
  #obstacle?: LaunchFailure;

  constructor(job: Job<Running>, context: RunContext, readonly client: Attachment) {
    super(job, context);
  }

  protected async start(): Promise<void> {
    const request = await this.prepare();
    const cgroup = await this.context.launcher.prepareAttached(request).catch((error) => {
      if (!(error instanceof LaunchFailure)) throw error;
      // Without a launch file grun has not had its turn, and so can wait for another.
      if (error.scope === "machine" && !this.watch.adopted) this.#obstacle = error;
      this.watch.spool.note(`error ${error.message}`);
      return undefined;
    });
    await this.awaitClaim(() => this.watch.report.outside !== undefined);
    if (cgroup && this.watch.report.outside !== undefined) {
      this.#admit(this.watch.report.outside, cgroup);
      await this.awaitClaim(() => false);
    }
    this.closeToRunners();
  }

  /** Moves grun's runner into the job's cgroup, and tells it to go on. */
  #admit(pid: number, cgroup: JobCgroup): void {
    const { launcher, watch } = this.context;
    // The job's owner can name any process.
    if (inspect(pid)?.parent !== this.client.pid || ownerOf(pid) !== watch.uid) {
      return watch.spool.note("error its runner has gone");
    }
    try {
      cgroup.admit(pid);
    } catch (error) {
      // Only root may take a process out of a login session.
      if (launcher.settings.folder.system) {
        return watch.spool.note(`error it cannot enter its cgroup: ${causeOf(error)}`);
      }
      watch.notebook.note(noCgroup(causeOf(error)));
    }
    watch.spool.note("admitted");
  }

  /** Once grun has had its turn, nobody is there to start it later. */
  protected unclaimed(): Ending {
    if (this.#obstacle && !this.job.status.stopping) {
      this.context.pauses.failed(this.job, this.#obstacle);
      return { at: Date.now(), byItself: false, neverBegan: {} };
    }
    const message = this.watch.report.error ?? "its grun did not take its turn";
    const byItself = this.job.status.stopping === undefined;
    return { at: Date.now(), byItself, failure: { kind: "system", message } };
  }

  override stop(job: Job<Running>): void {
    guarded("Looking for a grun", () => this.#killStrandedShell());
    super.stop(job);
  }

  protected override ownPipe(): string {
    return fileOf(this.client.pid, 0);
  }

  /**
   * Once grun has been killed, the user's own shell has the terminal again. The job's shell would
   * take it away at its next prompt or at its exit, which logs the user out, so it gets to neither.
   */
  #killStrandedShell(): void {
    if (!this.watch.report.runner || isPresent(this.client)) return;
    const shell = this.watch.members().find(({ parent }) =>
      parent === this.watch.report.runner!.pid
    );
    if (!shell?.hasTerminal || !isAtPrompt(shell)) return;
    this.watch.markStopping();
    signal(shell, this.watch.uid!, "SIGKILL");
  }

  /**
   * A shell at its prompt ignores SIGINT and SIGTERM. Once all that it started has gone, it has
   * nothing to save, so it is hung up on.
   */
  protected override remaining(): ProcessInfo[] {
    const remaining = this.watch.members();
    if (remaining.every(isAtPrompt)) {
      for (const shell of remaining) signal(shell, this.watch.uid!, "SIGHUP");
    }
    return remaining;
  }

  protected release(): Promise<void> {
    return this.awaitReport();
  }

  protected whyUnreported(): EndReason {
    const message = this.watch.report.hangup ? "its terminal went away" : "its runner was killed";
    return { kind: "system", message };
  }
}
