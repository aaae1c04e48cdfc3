/**
 * What the runs on this machine have in common: watching a job until its last process has gone.
 * All that it goes by is in the spool and in /proc.
 */

import { type Ending, stop } from "../../scheduler/events/lifecycle.ts";
import type { EndReason, Job, JobNote, Running, StopCause } from "../../scheduler/model/job.ts";
import { attempt, causeOf, isOutOfSpace } from "../contract/errors.ts";
import type { Loop } from "../engine/loop.ts";
import type { Account } from "../os/accounts.ts";
import { now, sleep } from "../os/clock.ts";
import { log } from "../os/log.ts";
import { type ProcessInfo, signal } from "../os/processes.ts";
import { noteCodeChange } from "./code-check.ts";
import type { Launcher, LaunchRequest } from "./launcher.ts";
import type { MemoryLimit } from "./memory-limit.ts";
import type { Run } from "./run.ts";
import { moveWarning } from "./slurm.ts";
import type { Report } from "./spool.ts";
import { Clearing, STOP_POLL_MS } from "./stop/clear.ts";
import { Signaller } from "./stop/signaller.ts";
import { type StopTerms, stopTermsOf } from "./stop/terms.ts";
import { MEASURING, type Watch } from "./watch.ts";
import * as notes from "./stop/notes.ts";

const MEMORY_WATCH_MS = 500;
/** Even without a grace period, a process gets this long to die of the stop signal. */
const LEAST_GRACE_MS = 200;
/** A job that takes longer than this to stop is looked at less often. Its exit still wakes us. */
const QUICK_STOP_MS = 3000;
const SLOW_STOP_POLL_MS = 200;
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
  /** Whether nothing but the job is in its process groups. */
  protected readonly hasOwnGroups: boolean = false;
  #account?: Account;

  constructor(protected job: Job<Running>, protected readonly context: RunContext) {
    this.watch = context.watch;
  }

  /** Gets a runner to claim the job. Returns what went wrong, for the case that none has. */
  protected abstract start(account: Account): Promise<string>;
  /** Once the job's processes have gone: lets go of the runner and the log. */
  protected abstract release(): Promise<void>;
  /** Explains an end of which the runner left no word. */
  protected abstract whyUnreported(): string;

  protected exit(): Report["exit"] {
    return this.watch.report.exit;
  }

  protected remaining(): ProcessInfo[] {
    return this.watch.members();
  }

  /** Says why the processes of a job whose result was declared are ended. */
  protected declaredNote(cause: StopCause, members: readonly ProcessInfo[]): JobNote | undefined {
    return notes.signalled(cause, this.job.spec, "SIGTERM", members);
  }

  /** Whether the grace period has nothing more to wait for. */
  protected hasStopped(): boolean {
    return this.remaining().length === 0 && this.watch.payloadIsOver();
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

  revise(job: Job<Running>): void {
    this.job = job;
    this.#updateSpool();
  }

  /** Tries again for as long as it fails, since a warning at the old time may end the job early. */
  #updateSpool(isRepeat = false): void {
    const { spool } = this.watch;
    // Before the launch, which writes these files itself, and after the end, there are none.
    if (!this.#account || !spool.savedJob()) return;
    try {
      spool.saveJob(this.job);
      moveWarning(this.job, spool, this.#account);
    } catch (error) {
      if (!isRepeat) log.warn(`Cannot update the files of job ${this.job.id}: ${causeOf(error)}`);
      setTimeout(() => this.#updateSpool(true), 1000);
    }
  }

  async toEnd(): Promise<Ending> {
    const { watch } = this;
    const account = await this.context.accountOf(this.job);
    watch.uid = account.uid;
    this.#account = account;
    if (watch.adopted) watch.notebook.load();
    // The last daemon may have gone between recording a change and passing it on.
    if (watch.adopted) this.#updateSpool();
    if (this.job.status.boot !== now().boot) return this.#ending("the machine rebooted");
    if (!watch.report.runner) {
      const problem = await this.start(account);
      // If nobody has claimed the job by now, nobody may.
      if (!watch.look().runner) attempt(() => watch.spool.note("claim 0 0"));
      if (!watch.look().runner?.pid) return this.#ending(problem);
    }
    watch.sawLeader = !watch.adopted || watch.leaderLives();

    await this.#follow();
    await this.#clear();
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
        const request = { job: this.job, account, spool, marker, cgroup };
        this.context.launcher.createFiles(request);
        if (await launch(request)) break;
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
    const over = (): boolean => {
      const isOver = watch.payloadIsOver() || this.job.status.stopping !== undefined;
      noteCodeChange(watch, this.job);
      return isOver;
    };
    while (!await watch.until(over, memory ? MEMORY_WATCH_MS : Infinity)) {
      const members = watch.members(MEASURING);
      await memory!.enclose(members);
      if (!await memory!.isExceeded(members)) continue;
      loop.send((step) => stop(step, this.job.id, { kind: "memory-limit" })).catch(() => {});
    }
  }

  /** Until the job's last process has gone. */
  async #clear(): Promise<void> {
    const { watch } = this;
    const clearing = new Clearing(watch, () => this.remaining());
    const cause = this.job.status.stopping?.cause;
    const endedFirst = watch.payloadIsOver() && !watch.report.stoppedFirst;
    if (!cause || endedFirst) {
      if (this.exit() && !watch.report.hangup) await clearing.leftovers(this.ownPipe());
      else await clearing.all(notes.orphaned);
    } else if (cause.kind === "declared") {
      watch.markStopping();
      await clearing.all((members) => this.declaredNote(cause, members));
    } else {
      const { signal, graceMs } = await this.#giveGrace();
      if (signal === "SIGKILL") await clearing.kill();
      else await clearing.all((members) => notes.overdue(graceMs, members));
    }
  }

  /** The job's standard input, if that is a pipe. */
  protected ownPipe(): string | undefined {
    return undefined;
  }

  /** Signals the job, and gives it time to save a checkpoint. A later cancel may change the terms. */
  async #giveGrace(): Promise<StopTerms> {
    const signaller = new Signaller(this.watch, this.hasOwnGroups);
    const earliest = now().tick + LEAST_GRACE_MS;
    while (true) {
      const terms = stopTermsOf(this.job, this.context.launcher.settings.stopping);
      await signaller.step(this.job, terms);
      const deadline = Math.max(earliest, this.job.status.stopping!.tick + terms.graceMs);
      const pollMs = now().tick < earliest + QUICK_STOP_MS ? STOP_POLL_MS : SLOW_STOP_POLL_MS;
      const hasStopped = await this.watch.until(() => this.hasStopped(), pollMs, pollMs);
      if (hasStopped || now().tick >= deadline) return terms;
    }
  }

  #ending(unreported: string): Ending {
    const { error, stoppedFirst, hangup } = this.watch.report;
    const exit = this.exit();
    let failure: EndReason | undefined;
    if (error || !exit || (hangup && exit.code !== 0)) failure = system(error ?? unreported);
    // Whatever the exit code: a script often carries on after its worker has been killed.
    if (this.context.memory?.wasEnforced()) {
      failure = { kind: "memory-limit" };
      if (!stoppedFirst) this.watch.notebook.announce(notes.killedByKernel(this.job.spec));
    }
    // Clearing up after a runner that was killed also signals before any exit, but is no stop.
    const byItself = !this.job.status.stopping || (!stoppedFirst && !this.wasKeptFromStarting());
    const endedUnseen = byItself && exit && this.watch.adopted;
    const at = endedUnseen ? Math.min(exit.at, Date.now()) : Date.now();
    return { at, exitCode: exit?.code, byItself, failure };
  }
}
