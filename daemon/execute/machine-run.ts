/**
 * What the runs on this machine have in common: watching a job until its last process has gone.
 * All that it goes by is in the spool and in /proc.
 */

import { type Ending, stop } from "../../scheduler/events/lifecycle.ts";
import type { EndReason, Job, Running } from "../../scheduler/model/job.ts";
import { attempt, causeOf, isOutOfSpace } from "../contract/errors.ts";
import type { Loop } from "../engine/loop.ts";
import type { Account } from "../os/accounts.ts";
import { now, sleep } from "../os/clock.ts";
import { signal } from "../os/processes.ts";
import type { Launcher, LaunchRequest } from "./launcher.ts";
import type { MemoryLimit } from "./memory-limit.ts";
import type { Run } from "./run.ts";
import type { Report } from "./spool.ts";
import { MEASURING, type Watch } from "./watch.ts";

const MEMORY_WATCH_MS = 500;
const STOP_POLL_MS = 25;
const TERM_TO_KILL_MS = 5000;
const CLAIM_TIMEOUT_MS = 30_000;
/** For steps that take a millisecond unless something is wrong. */
export const PATIENCE_MS = 2000;

export interface RunContext {
  readonly loop: Loop;
  readonly launcher: Launcher;
  readonly watch: Watch;
  readonly memory?: MemoryLimit;
  readonly accountOf: (job: Job) => Promise<Account>;
}

const system = (message: string): EndReason => ({ kind: "system", message });

export abstract class MachineRun implements Run {
  readonly watch: Watch;

  constructor(protected job: Job<Running>, protected readonly context: RunContext) {
    this.watch = context.watch;
  }

  /** Gets a runner to claim the job. Returns what went wrong, for the case that none has. */
  protected abstract start(account: Account): Promise<string>;
  /** Sends the signal that asks the job to save its work and go. */
  protected abstract interrupt(): void;
  /** Once the job's processes have gone: lets go of the runner and the log. */
  protected abstract release(): Promise<void>;
  /** Explains an end of which the runner left no word. */
  protected abstract whyUnreported(): string;

  protected exit(): Report["exit"] {
    return this.watch.report.exit;
  }

  protected allGone(): boolean {
    return this.watch.members().length === 0;
  }

  /** Whether the grace period has nothing more to wait for. */
  protected hasStopped(): boolean {
    return this.allGone() && this.watch.payloadIsOver();
  }

  /** Whether the job would have run, had the stop not come first. */
  protected wasKeptFromStarting(): boolean {
    return !this.watch.report.runner?.pid && this.job.status.boot === now().boot;
  }

  stop(job: Job<Running>): void {
    this.job = job;
    attempt(() => this.watch.spool.saveJob(job));
    this.watch.wake();
  }

  async toEnd(): Promise<Ending> {
    const { watch } = this;
    const account = await this.context.accountOf(this.job);
    watch.uid = account.uid;
    if (this.job.status.boot !== now().boot) return this.#ending("the machine rebooted");
    if (!watch.report.runner) {
      const problem = await this.start(account);
      // If nobody has claimed the job by now, nobody may.
      if (!watch.look().runner) attempt(() => watch.spool.note("claim 0 0"));
      if (!watch.look().runner?.pid) return this.#ending(problem);
    }
    watch.sawRunner = !watch.adopted || watch.runnerLives();

    await this.#follow();
    if (this.job.status.stopping) await this.#giveGrace();
    await this.#terminate();
    await this.release();
    return this.#ending(this.whyUnreported());
  }

  clearUp(): void {
    this.context.launcher.ports.release(this.job.id);
    this.context.memory?.release();
    // In its own time: the next job's launch comes first.
    setTimeout(() => this.watch.spool.remove(), 10);
  }

  /** Calls `launch` until it says that it is done, and waits for the claim. Returns any error. */
  protected async launchBy(
    account: Account,
    launch: (request: LaunchRequest) => Promise<boolean>,
  ): Promise<string | undefined> {
    const { spool, marker } = this.watch;
    const claimedOrStopped = (): boolean =>
      this.watch.report.runner !== undefined || this.job.status.stopping !== undefined;
    while (!claimedOrStopped()) {
      try {
        const cgroup = this.context.memory?.prepare();
        if (await launch({ job: this.job, account, spool, marker, cgroup })) break;
      } catch (error) {
        if (!isOutOfSpace(error)) return causeOf(error);
        await sleep(1000);
      }
    }
    await this.watch.until(claimedOrStopped, CLAIM_TIMEOUT_MS);
  }

  /** A runner that does not report the exit of a payload that has gone is killed. */
  protected async awaitReport(): Promise<void> {
    const { watch } = this;
    const reported = await watch.until(() => watch.payloadIsOver(), PATIENCE_MS, STOP_POLL_MS);
    if (!reported) signal(watch.report.runner!, watch.uid!, "SIGKILL");
  }

  /** Until the payload exits, the runner dies, or the job is to be stopped. */
  async #follow(): Promise<void> {
    const { memory, loop, watch } = this.context;
    const over = (): boolean => watch.payloadIsOver() || this.job.status.stopping !== undefined;
    while (!await watch.until(over, memory ? MEMORY_WATCH_MS : Infinity)) {
      const members = watch.members(MEASURING);
      await memory!.enclose(members);
      if (!await memory!.isExceeded(members)) continue;
      loop.send((step) => stop(step, this.job.id, { kind: "memory-limit" })).catch(() => {});
    }
  }

  /** The first signal, and then time for all of the job's processes to save a checkpoint. */
  async #giveGrace(): Promise<void> {
    const { watch } = this;
    const { cause, tick } = this.job.status.stopping!;
    if (watch.payloadIsOver() && !watch.report.stoppedFirst) return;
    const hasGrace = cause.kind !== "memory-limit" && cause.kind !== "declared";
    // Never a second SIGINT, not even from a new daemon: it would break off the checkpoint.
    if (!watch.report.stopping) {
      attempt(() => watch.spool.note("stopping"));
      if (cause.kind === "memory-limit") watch.signalAll("SIGKILL");
      else if (hasGrace) this.interrupt();
    }
    const graceMs = hasGrace ? this.context.launcher.settings.graceSecs * 1000 : 0;
    await watch.until(() => this.hasStopped(), tick + graceMs - now().tick, STOP_POLL_MS);
  }

  /** SIGTERM to what is left, then SIGKILL for as long as anything is. */
  async #terminate(): Promise<void> {
    const { watch } = this;
    if (this.allGone()) return;
    if (!watch.report.stopping) attempt(() => watch.spool.note("stopping"));
    watch.signalAll("SIGTERM");
    let waitMs = TERM_TO_KILL_MS;
    for (let round = 0; !await watch.until(() => this.allGone(), waitMs, STOP_POLL_MS); round++) {
      watch.signalAll("SIGKILL");
      waitMs = STOP_POLL_MS;
      // What SIGKILL does not end is stuck in the kernel, and may be for days.
      if (round > 100) await sleep(2000);
    }
  }

  #ending(unreported: string): Ending {
    const { error, stoppedFirst } = this.watch.report;
    const exit = this.exit();
    let failure: EndReason | undefined;
    if (error || !exit) failure = system(error ?? unreported);
    // Whatever the exit code: a script often carries on after its worker has been killed.
    if (this.context.memory?.wasEnforced()) failure = { kind: "memory-limit" };
    // Clearing up after a runner that was killed also signals before any exit, but is no stop.
    const byItself = !this.job.status.stopping || (!stoppedFirst && !this.wasKeptFromStarting());
    const endedUnseen = byItself && exit && this.watch.adopted;
    const at = endedUnseen ? Math.min(exit.at, Date.now()) : Date.now();
    return { at, exitCode: exit?.code, byItself, failure };
  }
}
