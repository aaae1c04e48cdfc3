/**
 * What the runs on this machine have in common: watching a job until its last process has gone.
 * All that it goes by is in the spool and in /proc.
 */

import { begin } from "../../scheduler/events/end.ts";
import { stop } from "../../scheduler/events/lifecycle.ts";
import {
  type EndReason,
  isLaunching,
  type Job,
  type JobNote,
  type Running,
  type StopCause,
} from "../../scheduler/model/job.ts";
import { type Ending, REBOOTED } from "../../scheduler/policy/blame.ts";
import { causeOf } from "../contract/errors.ts";
import type { Loop } from "../engine/loop.ts";
import type { Account } from "../os/accounts.ts";
import { now, sleep } from "../os/clock.ts";
import { guarded } from "../os/health.ts";
import { log } from "../os/log.ts";
import { type ProcessInfo, signal } from "../os/processes.ts";
import { noteCodeChange } from "./code-check.ts";
import { JobContainers } from "./containers/job-containers.ts";
import type { JobCgroup } from "./job-cgroup.ts";
import { LaunchPauses } from "./launch-pauses.ts";
import type { Launcher, LaunchRequest } from "./launcher.ts";
import type { MemoryLimit } from "./memory-limit.ts";
import type { Run } from "./run.ts";
import { moveWarning } from "./slurm.ts";
import type { Report } from "./spool.ts";
import { Clearing, STOP_POLL_MS } from "./stop/clear.ts";
import { nextCommands, Signaller } from "./stop/signaller.ts";
import { type StopTerms, stopTermsOf } from "./stop/terms.ts";
import { gpusToShow } from "./visible-gpus.ts";
import { MEASURING, type Watch } from "./watch.ts";
import * as notes from "./stop/notes.ts";

const MEMORY_WATCH_MS = 500;
/** For a job without a limit, which the kernel may still kill a part of. */
const KILL_WATCH_MS = 2000;
/** Even without a grace period, a process gets this long to die of the stop signal. */
const LEAST_GRACE_MS = 200;
/** A job that takes longer than this to stop is looked at less often. Its exit still wakes us. */
const QUICK_STOP_MS = 3000;
const SLOW_STOP_POLL_MS = 200;
const CLAIM_TIMEOUT_MS = 30_000;
/** For a runner that has got as far as the job's directory. */
const ENTERING_TIMEOUT_MS = 10_000;
/** For steps that take a millisecond unless something is wrong. */
export const PATIENCE_MS = 2000;

export interface RunContext {
  readonly loop: Loop;
  readonly launcher: Launcher;
  readonly watch: Watch;
  readonly memory?: MemoryLimit;
  /** It exists from the launch on, unless a daemon without cgroups launched the job. */
  readonly cgroup?: JobCgroup;
  readonly pauses: Pick<LaunchPauses, "failed" | "began">;
  readonly accountOf: (job: Job) => Promise<Account>;
}

const SWEPT_AWAY: EndReason = {
  kind: "system",
  message: "all of its processes got SIGTERM from outside, as at a shutdown or a logout",
  by: "shutdown",
};

export abstract class MachineRun implements Run {
  readonly watch: Watch;
  /** Whether nothing but the job is in its process groups. */
  protected readonly hasOwnGroups: boolean = false;
  readonly #containers: JobContainers;
  #account?: Account;
  #isOver = false;

  constructor(protected job: Job<Running>, protected readonly context: RunContext) {
    this.watch = context.watch;
    const { jobsUnit } = context.launcher.settings;
    this.#containers = new JobContainers(this.watch, () => this.#account, jobsUnit);
  }

  /** Gets a runner to claim the job, or makes sure that none will. */
  protected abstract start(): Promise<void>;
  /** The end of a job that no runner has claimed. */
  protected abstract unclaimed(): Ending;
  /** Once the job's processes have gone: lets go of the runner and the log. */
  protected abstract release(): Promise<void>;
  /** Explains an end of which the runner left no word. */
  protected abstract whyUnreported(): EndReason;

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

  stop(job: Job<Running>): void {
    this.job = job;
    this.watch.wake();
    this.#updateSpool();
  }

  revise(job: Job<Running>): void {
    this.job = job;
    this.#updateSpool();
  }

  /** Tries again for as long as it fails, since a warning at the old time may end the job early. */
  #updateSpool(isRepeat = false): void {
    const { spool } = this.watch;
    try {
      // Before the launch, which writes these files itself, and after the end, there are none.
      if (this.#isOver || !spool.savedJob()) return;
      spool.saveJob(this.job);
      if (this.#account) moveWarning(this.job, spool, this.#account);
    } catch (error) {
      if (!isRepeat) log.warn(`Cannot update the files of job ${this.job.id}: ${causeOf(error)}`);
      setTimeout(() => this.#updateSpool(true), 1000);
    }
  }

  /** If it throws, it is called again, and goes on from what the spool and /proc then show. */
  async toEnd(): Promise<Ending> {
    const { watch } = this;
    watch.open();
    if (this.job.status.boot !== now().boot) {
      await this.#removeScratch();
      return this.ending(REBOOTED);
    }
    if (!watch.report.runner) await this.start();
    if (!watch.look().runner?.pid) {
      const ending = this.unclaimed();
      if (watch.report.entering) await this.#removeScratch();
      return ending;
    }
    await this.#takeUp();
    await this.#follow();
    await this.#clear();
    await this.#containers.finish();
    await this.#removeScratch();
    await this.release();
    return this.ending(this.whyUnreported());
  }

  clearUp(): void {
    const { watch, context: { launcher, memory } } = this;
    this.#isOver = true;
    launcher.ports.release(this.job.id);
    if (this.#account && launcher.settings.executor === "tmux") {
      launcher.tmuxOf(this.#account)?.forget(this.job.id);
    }
    memory?.release();
    guarded("Removing a job's cgroup", () => launcher.settings.jobsUnit?.remove(this.job.id));
    guarded("Removing a job's fence", () => launcher.settings.fences?.jobs.remove(watch.marker));
    // The next daemon removes what this one cannot.
    const remove = (): void => guarded("Removing a job's files", () => watch.spool.remove());
    // In its own time, since the next job's launch comes first. But this job may be that next one.
    if (watch.report.runner?.pid) setTimeout(remove, 10);
    else remove();
  }

  /** Finds the job's account, and makes its files. */
  protected async prepare(): Promise<LaunchRequest> {
    const { launcher, loop, memory, accountOf, watch } = this.context;
    const account = await accountOf(this.job);
    this.#account = account;
    watch.uid = account.uid;
    const { spool, marker } = watch;
    const isFenced = launcher.settings.fences?.jobs.isOn ?? false;
    const gpus = gpusToShow(loop.state.machine, this.job.status, isFenced);
    const request = {
      job: this.job,
      account,
      spool,
      marker,
      gpus,
      memoryCgroup: memory?.prepare(),
    };
    launcher.createFiles(request);
    return request;
  }

  /** Or a stop, a failure, or the end of all hope. */
  protected async awaitClaim(isHopeless: () => boolean): Promise<void> {
    const { watch } = this;
    const isSettled = (): boolean =>
      isHopeless() || watch.report.runner !== undefined || watch.report.error !== undefined ||
      this.job.status.stopping !== undefined;
    await watch.until(() => isSettled() || watch.report.entering, CLAIM_TIMEOUT_MS);
    if (watch.report.entering) await watch.until(isSettled, ENTERING_TIMEOUT_MS);
  }

  /** If no runner has claimed the job by now, none may. */
  protected closeToRunners(): void {
    if (!this.watch.look().runner) this.watch.spool.note("claim 0 0");
  }

  /** A runner has claimed the job. */
  async #takeUp(): Promise<void> {
    const { watch, loop, pauses, accountOf } = this.context;
    if (watch.adopted) {
      // A job that runs is watched to its end, whatever has become of its account.
      this.#account ??= await accountOf(this.job).catch(() => undefined);
      // The last daemon may have gone between recording a change and passing it on.
      this.#updateSpool();
    }
    watch.uid ??= this.#account?.uid ?? watch.spool.ownerUid();
    watch.sawLeader ||= !watch.adopted || watch.leaderLives();
    if (!isLaunching(loop.state.jobs.get(this.job.id))) return;
    pauses.began(this.job);
    await loop.send((step) => begin(step, this.job.id, !watch.adopted));
  }

  /** A runner that does not report the exit of a payload that has gone is killed. */
  protected async awaitReport(): Promise<void> {
    const { watch } = this;
    const reported = await watch.until(() => watch.payloadIsOver(), PATIENCE_MS, STOP_POLL_MS);
    if (!reported) signal(watch.report.runner!, watch.uid!, "SIGKILL");
  }

  /** Until the payload exits, the runner dies, or the job is to be stopped. */
  async #follow(): Promise<void> {
    const { launcher, memory, loop, watch } = this.context;
    const over = (): boolean => {
      const isOver = watch.payloadIsOver() || this.job.status.stopping !== undefined;
      noteCodeChange(watch, this.job);
      return isOver;
    };
    const countsKills = launcher.settings.jobsUnit?.hasMemory;
    const everyMs = memory ? MEMORY_WATCH_MS : KILL_WATCH_MS;
    while (!await watch.until(over, memory || countsKills ? everyMs : Infinity)) {
      const cause = this.#memoryKill() ?? await this.#memoryExcess();
      if (cause) loop.send((step) => stop(step, this.job.id, cause)).catch(() => {});
    }
  }

  /** Set if the kernel or systemd-oomd has killed one of the job's processes for memory. */
  #memoryKill(): notes.MemoryCause | undefined {
    const { cgroup, memory } = this.context;
    const kill = cgroup?.memoryKill();
    if (kill === "machine") return { kind: "memory-limit", by: "machine" };
    return kill || memory?.wasEnforced() ? { kind: "memory-limit" } : undefined;
  }

  async #memoryExcess(): Promise<notes.MemoryCause | undefined> {
    const { memory, watch } = this.context;
    if (!memory) return undefined;
    const members = watch.members(MEASURING);
    await memory.enclose(members);
    return await memory.isExceeded(members) ? { kind: "memory-limit" } : undefined;
  }

  /** Until the job's last process has gone. */
  async #clear(): Promise<void> {
    const { watch } = this;
    const clearing = new Clearing(watch, () => this.remaining());
    const cause = this.job.status.stopping?.cause;
    const endedFirst = watch.payloadIsOver() && !watch.report.stoppedFirst;
    if (!cause || endedFirst) {
      await this.#containers.stop(this.exit() ? "left" : "ended");
      if (this.exit() && !watch.report.hangup) await clearing.leftovers(this.ownPipe());
      else await clearing.all(notes.orphaned);
    } else if (cause.kind === "declared") {
      watch.markStopping();
      await this.#containers.stop("ended");
      await clearing.all((members) => this.declaredNote(cause, members));
    } else {
      const { signal, graceMs } = await this.#giveGrace();
      await this.#containers.stop(signal === "SIGKILL" ? "ended" : "overdue");
      const next = (members: readonly ProcessInfo[]): ProcessInfo[] =>
        nextCommands(watch.notebook.stop, members);
      if (signal === "SIGKILL") await clearing.kill();
      else await clearing.all((members) => notes.overdue(graceMs, members, next(members)));
    }
  }

  /** A large one is removed while the next job already runs. */
  async #removeScratch(): Promise<void> {
    const { launcher, accountOf } = this.context;
    if (!this.job.spec.batch) return;
    const account = this.#account ?? await accountOf(this.job).catch(() => undefined);
    if (!account) {
      return log.warn(`The scratch directory of job ${this.job.id} stays: its account is unknown`);
    }
    const removal = launcher.removeScratch(this.job, account);
    const problem = await Promise.race([removal, sleep(PATIENCE_MS)]);
    if (problem) this.watch.notebook.note(notes.scratchLeft(problem));
  }

  /** The job's standard input, if that is a pipe. */
  protected ownPipe(): string | undefined {
    return undefined;
  }

  /** Signals the job, and gives it time to save a checkpoint. A later cancel may change the terms. */
  async #giveGrace(): Promise<StopTerms> {
    const containers = this.#containers;
    const signaller = new Signaller(this.watch, this.hasOwnGroups, containers.mustWait);
    const earliest = now().tick + LEAST_GRACE_MS;
    while (true) {
      const terms = stopTermsOf(this.job, this.context.launcher.settings.stopping);
      await containers.look();
      await signaller.step(this.job, terms);
      await containers.signal(this.job, terms.signal);
      const deadline = Math.max(earliest, this.job.status.stopping!.tick + terms.graceMs);
      const pollMs = now().tick < earliest + QUICK_STOP_MS ? STOP_POLL_MS : SLOW_STOP_POLL_MS;
      const isOver = (): boolean => this.hasStopped() && !containers.areRunning;
      const hasStopped = await this.watch.until(isOver, pollMs, pollMs);
      if (hasStopped || now().tick >= deadline) return terms;
    }
  }

  /** `unreported` explains an end of which the runner left no word. */
  protected ending(unreported: EndReason): Ending {
    const { report, notebook, adopted } = this.watch;
    const exit = this.exit();
    let failure: EndReason | undefined;
    if (!exit || (report.hangup && exit.code !== 0)) failure = unreported;
    // Whatever the exit code: a trainer that saves on SIGTERM exits with 0.
    if (report.sweptAway) failure = unreported === REBOOTED ? REBOOTED : SWEPT_AWAY;
    // The same: a script often carries on after its worker has been killed.
    const memoryKill = this.#memoryKill();
    if (memoryKill) {
      failure = memoryKill;
      if (!report.stoppedFirst) notebook.announce(notes.killedForMemory(memoryKill, this.job.spec));
    }
    // Clearing up after a runner that was killed also signals before any exit, but is no stop.
    const byItself = !this.job.status.stopping || !report.stoppedFirst;
    const endedUnseen = unreported === REBOOTED || (adopted && byItself);
    const at = endedUnseen ? exit?.at ?? this.watch.lastSignOfLife() : Infinity;
    return { at: Math.min(at, Date.now()), exitCode: exit?.code, byItself, failure };
  }
}
