/**
 * One running job, from its launch until its last process has gone. All that it goes by is in the
 * spool and in /proc, so a new daemon takes a job up at whatever point the old one left it.
 */

import type { EndReason, Job, Running } from "../../scheduler/model/job.ts";
import type { Ending } from "../../scheduler/events/lifecycle.ts";
import type { Account } from "../os/accounts.ts";
import { now, sleep } from "../os/clock.ts";
import { attempt, causeOf, isOutOfSpace } from "../contract/errors.ts";
import { hangUpShells, isPresent, killStrandedShell } from "./attached.ts";
import { importedExit, importedRunner } from "./imported.ts";
import type { Launcher } from "./launcher.ts";
import type { MemoryLimit } from "./memory-limit.ts";
import { isAlive, ownerOf, type ProcessInfo, type ProcessTable, signal } from "../os/processes.ts";
import { type Report, Spool } from "./spool.ts";

/** How often to look for what wakes nobody: a runner that died, and a job over its memory. */
const WATCH_MS = 1000;
const MEMORY_WATCH_MS = 500;
/** A look that is only for measuring can share the listing of /proc with other jobs' looks. */
export const MEASURING = { maxAgeMs: 300 };
const STOP_POLL_MS = 25;
const TERM_TO_KILL_MS = 5000;
const CLAIM_TIMEOUT_MS = 30_000;
/** For steps that take a millisecond unless something is wrong. */
const PATIENCE_MS = 2000;

export interface RunContext {
  readonly launcher: Launcher;
  readonly processes: ProcessTable;
  readonly marker: number;
  readonly memory?: MemoryLimit;
  /** The job was running before this daemon started. */
  readonly adopted: boolean;
  /** Gives the job a name that is none of these sessions'. */
  readonly rename: (sessions: ReadonlySet<string>) => Promise<string>;
  readonly overMemory: () => void;
}

const system = (message: string): EndReason => ({ kind: "system", message });

export class Run {
  readonly spool: Spool;
  /** Of the account that it runs under. */
  uid?: number;
  #report: Report;
  #wake = (): void => {};
  /** Only then is the runner's session known to be the job's, and not a later stranger's. */
  #sawRunner = false;

  constructor(private job: Job<Running>, readonly context: RunContext) {
    this.spool = new Spool(context.launcher.settings.folder.spool, job.id);
    this.#report = this.spool.report();
  }

  /** Something may have changed in the spool. */
  wake(): void {
    this.#wake();
  }

  requestStop(job: Job<Running>): void {
    this.job = job;
    attempt(() => this.spool.saveJob(job));
    this.wake();
  }

  get runnerPid(): number | undefined {
    return this.#report.runner?.pid;
  }

  /** Those of the job's own user, unless `anyUser`. */
  members({ anyUser = false, maxAgeMs = 0 } = {}): ProcessInfo[] {
    const uid = anyUser ? undefined : this.uid;
    const { runner, left } = this.#report;
    const { processes, marker } = this.context;
    return processes.members({
      uid,
      marker,
      runner: this.#sawRunner && !left ? runner : undefined,
    }, maxAgeMs);
  }

  async toEnd(account: Account): Promise<Ending> {
    this.uid = account.uid;
    if (this.job.status.boot !== now().boot) return this.#ending("the machine rebooted");
    if (!this.#report.runner) {
      const problem = await this.#start(account);
      // If nobody has claimed the job by now, nobody may.
      if (!this.#look().runner) attempt(() => this.spool.note("claim 0 0"));
      if (!this.#look().runner?.pid) return this.#ending(problem);
    }
    this.#sawRunner = !this.context.adopted || this.#runnerLives();

    await this.#watch();
    if (this.job.status.stopping) await this.#interrupt(account.uid);
    await this.#terminate(account.uid);
    await this.#releaseRunner(account.uid);
    if (this.job.status.imported) return this.#ending("it ended unseen, started by Rust gflow");
    if (this.job.spec.attached && this.#report.hangup) {
      return this.#ending("its terminal went away");
    }
    return this.#ending(
      this.#report.hangup && this.#report.inTmux
        ? "its tmux session was killed"
        : "its runner was killed",
    );
  }

  /** Returns what went wrong, for the case that no runner has claimed the job. */
  async #start(account: Account): Promise<string> {
    const { launcher, marker, memory, adopted } = this.context;
    const claimed = (): boolean => this.#report.runner !== undefined;
    const claimedOrStopped = (): boolean => claimed() || this.job.status.stopping !== undefined;
    if (this.job.status.imported) {
      const runner = await importedRunner(
        launcher.settings.folder,
        this.job,
        launcher.tmuxOf(account),
      );
      if (runner) this.spool.note(`claim ${runner.pid} ${runner.start}`);
      return "it was gone when Rust gflow's state was imported";
    }
    while (!claimedOrStopped()) {
      try {
        const request = { job: this.job, account, spool: this.spool, marker };
        if (await launcher.launch({ ...request, cgroup: memory?.prepare() }) === "started") break;
        // The session may be the job's own, from a daemon that died while it launched.
        if (adopted && await this.#until(claimed, PATIENCE_MS)) break;
        const name = await this.context.rename(await launcher.tmuxOf(account)!.sessions());
        this.job = { ...this.job, name };
      } catch (error) {
        if (!isOutOfSpace(error)) return causeOf(error);
        await sleep(1000);
      }
    }
    await this.#until(claimedOrStopped, CLAIM_TIMEOUT_MS);
    return this.job.spec.attached ? "its grun did not take its turn" : "its runner did not start";
  }

  /** Until the payload exits, the runner dies, or the job is to be stopped. */
  async #watch(): Promise<void> {
    const { memory, overMemory } = this.context;
    const over = (): boolean => this.#payloadIsOver() || this.job.status.stopping !== undefined;
    while (!await this.#until(over, memory ? MEMORY_WATCH_MS : Infinity)) {
      const members = this.members(MEASURING);
      await memory!.enclose(members);
      if (await memory!.isExceeded(members)) overMemory();
    }
  }

  /** SIGINT, and then the grace period for all of the job's processes to save a checkpoint. */
  async #interrupt(uid: number): Promise<void> {
    const { stopping, imported } = this.job.status;
    if (this.#payloadIsOver() && !this.#report.stoppedFirst) return;
    const hasGrace = stopping!.cause.kind !== "memory-limit" && stopping!.cause.kind !== "declared";
    // Never a second SIGINT, not even from a new daemon: it would break off the checkpoint.
    if (!this.#report.stopping) {
      attempt(() => this.spool.note("stopping"));
      if (stopping!.cause.kind === "memory-limit") this.#signalAll(uid, "SIGKILL");
      else if (hasGrace && imported) this.#signalAll(uid, "SIGINT");
      else if (hasGrace) this.#interruptGroup(uid);
    }
    const graceMs = hasGrace ? this.context.launcher.settings.graceSecs * 1000 : 0;
    const gone = (): boolean => this.#allGone() && (imported || this.#payloadIsOver());
    await this.#until(gone, stopping!.tick + graceMs - now().tick, STOP_POLL_MS);
  }

  /**
   * In one call, as Ctrl-C does: a shell ignores SIGINT if the child that it has just started does
   * not get it too. One by one only where the group holds another user's process.
   */
  #interruptGroup(uid: number): void {
    const runner = this.#report.runner!;
    const { attached } = this.job.spec;
    if (attached && !isPresent(attached)) killStrandedShell(this.members(), runner.pid, uid);
    // Under grun, the group is the user's whole pipeline, and a shell makes others.
    const group = [
      runner,
      ...this.members({ anyUser: true }).filter((member) =>
        attached || member.group === runner.pid
      ),
    ];
    const isAllOurs = !attached && isAlive(runner) &&
      group.every(({ pid }) => (ownerOf(pid) ?? uid) === uid);
    for (const name of ["SIGINT", "SIGCONT"] as const) {
      if (isAllOurs) attempt(() => Deno.kill(-runner.pid, name));
      else for (const member of group) signal(member, uid, name);
    }
  }

  /** SIGTERM to what is left, then SIGKILL for as long as anything is. */
  async #terminate(uid: number): Promise<void> {
    if (this.#allGone()) return;
    if (!this.#report.stopping) attempt(() => this.spool.note("stopping"));
    this.#signalAll(uid, "SIGTERM");
    let waitMs = TERM_TO_KILL_MS;
    for (let round = 0; !await this.#until(() => this.#allGone(), waitMs, STOP_POLL_MS); round++) {
      this.#signalAll(uid, "SIGKILL");
      waitMs = STOP_POLL_MS;
      // What SIGKILL does not end is stuck in the kernel, and may be for days.
      if (round > 100) await sleep(2000);
    }
  }

  async #releaseRunner(uid: number): Promise<void> {
    const runner = this.#report.runner!;
    const patience = this.job.status.imported ? 0 : PATIENCE_MS;
    const reported = await this.#until(() => this.#payloadIsOver(), patience, STOP_POLL_MS);
    if (!reported) signal(runner, uid, "SIGKILL");
    if (!this.#report.inTmux) return;
    if (!this.#report.left) signal(runner, uid, "SIGUSR1");
    // tmux may still hold output. Wait for as long as the log grows.
    const log = this.context.launcher.settings.folder.jobLog(this.job.id);
    for (
      let size, before = -1;
      !await this.#until(() => this.#report.logged, PATIENCE_MS);
      before = size
    ) {
      size = attempt(() => Deno.statSync(log).size) ?? 0;
      if (size === before) break;
    }
  }

  /** `unreported` explains an end of which the runner left no word. */
  #ending(unreported: string): Ending {
    const { error, stoppedFirst, runner } = this.#report;
    const { imported, stopping } = this.job.status;
    const folder = this.context.launcher.settings.folder;
    const exit = imported ? importedExit(folder, this.job.id) : this.#report.exit;
    const stoppedUnstarted = !runner?.pid && stopping !== undefined &&
      this.job.status.boot === now().boot;
    let failure = error ? system(error) : exit ? undefined : system(unreported);
    // Whatever the exit code: a script often carries on after its worker has been killed.
    if (this.context.memory?.wasEnforced()) failure = { kind: "memory-limit" };
    // Clearing up after a runner that was killed also signals before any exit, but is no stop.
    const byItself = !stopping || (!stoppedFirst && !stoppedUnstarted);
    return {
      at: byItself && exit && this.context.adopted ? Math.min(exit.at, Date.now()) : Date.now(),
      exitCode: exit?.code,
      byItself,
      failure,
    };
  }

  #look(): Report {
    // The job's owner can rewrite the file, but not what has been read from it.
    const [known, fresh] = [this.#report, this.spool.report()];
    return this.#report = {
      ...fresh,
      runner: known.runner ?? fresh.runner,
      stoppedFirst: known.stoppedFirst || fresh.stoppedFirst,
    };
  }

  #runnerLives(): boolean {
    return isAlive(this.#report.runner!);
  }

  #payloadIsOver(): boolean {
    if (this.#report.exit) return true;
    if (this.#runnerLives()) return false;
    // It may have reported in the instant before it went.
    this.#look();
    return true;
  }

  #allGone(): boolean {
    const remaining = this.members();
    if (this.job.spec.attached) hangUpShells(remaining, this.uid!);
    return remaining.length === 0;
  }

  #signalAll(uid: number, name: Deno.Signal): void {
    for (const member of this.members()) {
      signal(member, uid, name);
      if (member.suspended) signal(member, uid, "SIGCONT");
    }
  }

  /** Whether the condition came true in time. It is tried on each wake, and every `everyMs`. */
  async #until(condition: () => boolean, timeoutMs: number, everyMs = WATCH_MS): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    while (this.#look(), !condition()) {
      const left = deadline - performance.now();
      if (left <= 0) return false;
      let timer;
      // On the beat, so that all jobs share one wake-up of the daemon.
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        timer = setTimeout(
          resolve,
          Math.ceil(Math.min(left, everyMs - performance.now() % everyMs)),
        );
      });
      clearTimeout(timer);
    }
    return true;
  }
}
