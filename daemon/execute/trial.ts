/**
 * Doctor's trial job. It is launched as any job is, but the scheduler never hears of it: its id is
 * negative, and so is no job's, and a failure pauses no launches.
 */

import type { Job, Running } from "../../scheduler/model/job.ts";
import { ABSENT, causeOf, isSystemError, unless } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import type { Account } from "../os/accounts.ts";
import { now } from "../os/clock.ts";
import { namesIn, readStart } from "../os/files.ts";
import { guarded } from "../os/health.ts";
import { Helpers } from "./helpers.ts";
import { LocalRun } from "./local.ts";
import type { Supervisor } from "./supervisor.ts";

export interface Trial {
  readonly user: string;
  readonly directory: string;
  /** Why it did not run to its end, with its output in its log. */
  readonly failure?: string;
  readonly noSession?: string;
  /** What the shell said, if it could not run the `srun` that Slurm jobs get. */
  readonly cannotCallGflow?: string;
}

type Outcome = Omit<Trial, "user" | "directory">;

/** Longer than a launch waits for tmux and for the job's directory together. */
const TIMEOUT_MS = 20_000;
const GREETING = "gflow trial\n";
const SCRIPT = 'echo gflow trial; "$0" --help >/dev/null';
const CLEARING_UP = "Removing a trial job's files";

export class Trials {
  readonly #folder: DataFolder;
  /** By uid. A user has one at a time, however often they ask. */
  readonly #underWay = new Map<number, Promise<Trial>>();
  #lastId = 0;

  constructor(readonly supervisor: Supervisor) {
    this.#folder = supervisor.launcher.settings.folder;
  }

  /** Removes what a daemon that was killed during a trial has left. */
  sweep(): void {
    const { spool } = this.#folder;
    guarded(CLEARING_UP, () => {
      for (const name of namesIn(spool).filter((name) => /^-\d+\./.test(name))) {
        unless([...ABSENT, "EROFS"], () => Deno.removeSync(this.#folder.jobLog(parseInt(name))));
        unless([...ABSENT, "EROFS"], () => Deno.removeSync(`${spool}/${name}`));
      }
    });
  }

  /** Answers within the time-out, whatever becomes of the job. */
  run(account: Account, directory: string): Promise<Trial> {
    const earlier = this.#underWay.get(account.uid);
    if (earlier) {
      return earlier.then((trial) => {
        const hangs = this.#underWay.get(account.uid) === earlier;
        return hangs || trial.directory === directory ? trial : this.run(account, directory);
      });
    }
    const job = this.#jobFor(account, directory);
    const { promise: outcome, resolve, reject } = Promise.withResolvers<Outcome>();
    const trial = outcome.then((known) => ({ user: account.name, directory, ...known }));
    this.#underWay.set(account.uid, trial);
    const onTimeout = (): void => resolve({ failure: `it took over ${TIMEOUT_MS / 1000} s` });
    this.#try(job, account, onTimeout)
      .finally(() => this.#underWay.delete(account.uid))
      .then(resolve, reject);
    return trial;
  }

  #jobFor({ name: owner }: Account, directory: string): Job<Running> {
    const { wall, tick, boot } = now();
    const srun = `${new Helpers(`${this.#folder.path}/helpers`).slurmCommands}/srun`;
    const payload = { kind: "argv", words: ["/bin/sh", "-c", SCRIPT, srun] } as const;
    return {
      id: --this.#lastId,
      name: `gflow-doctor-${crypto.randomUUID()}`,
      owner,
      spec: { payload, directory, priority: 0, gpus: 0 },
      status: { state: "Running", startedAt: wall, startedTick: tick, boot, gpuIds: [] },
    };
  }

  async #try(job: Job<Running>, account: Account, onTimeout: () => void): Promise<Outcome> {
    let launchFailure: string | undefined;
    const context = this.supervisor.contextOf(job, false);
    const run = new LocalRun(job, {
      ...context,
      accountOf: () => Promise.resolve(account),
      pauses: { failed: (_, { message }) => launchFailure = message, began() {} },
    });
    const timer = setTimeout(() => {
      onTimeout();
      const stopping = { cause: { kind: "cancelled" }, tick: now().tick, graceMs: 0 } as const;
      run.stop({ ...job, status: { ...job.status, stopping } });
    }, TIMEOUT_MS);
    const log = this.#folder.jobLog(job.id);
    try {
      const { neverBegan, failure, exitCode } = await run.toEnd();
      const noSession = run.watch.notebook.notes.find(({ kind }) => kind === "no-session")?.text;
      if (neverBegan) return { noSession, failure: launchFailure ?? "it did not begin" };
      if (failure?.kind === "system") return { noSession, failure: failure.message };
      return { noSession, ...judgeOutput(readStart(log) ?? "", exitCode) };
    } catch (error) {
      if (!isSystemError(error)) throw error;
      return { failure: causeOf(error) };
    } finally {
      clearTimeout(timer);
      this.supervisor.forget(job.id);
      run.clearUp();
      guarded(CLEARING_UP, () => {
        unless([...ABSENT, "EROFS"], () => Deno.removeSync(log));
        unless(["EROFS"], () => run.watch.spool.remove());
      });
    }
  }
}

function judgeOutput(output: string, exitCode: number | undefined): Outcome {
  const lastLine = output.trim().split("\n").at(-1);
  if (!output.includes(GREETING)) {
    return { failure: lastLine || "its output did not reach its log" };
  }
  return exitCode === 0 ? {} : { cannotCallGflow: `${lastLine} (exit code ${exitCode})` };
}
