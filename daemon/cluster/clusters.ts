/** Keeps a watch for each cluster and owner that has jobs there, and none otherwise. */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { Ending } from "../../scheduler/policy/blame.ts";
import type { Config } from "../contract/config/schema.ts";
import { messageOf } from "../contract/errors.ts";
import type { Loop } from "../engine/loop.ts";
import type { Launcher } from "../execute/launcher.ts";
import type { Run } from "../execute/run.ts";
import type { Account } from "../os/accounts.ts";
import { log } from "../os/log.ts";
import { JobFolders } from "./job-folder.ts";
import { note, type ReportEnd, Round } from "./round.ts";
import { Shell } from "./shell.ts";
import { Slurm } from "./slurm.ts";

/** After a submission or a cancel, whose outcome someone is probably waiting to see. */
const SOON_MS = 1000;

const keyOf = ({ owner, spec }: Job): string => `${spec.cluster} ${owner}`;

export class Clusters {
  /** By key, what brings the next round forward. */
  readonly #watches = new Map<string, () => void>();
  readonly #reporters = new Map<number, (ending: Ending) => Promise<void>>();
  readonly #overdue = new Map<number, number>();

  constructor(
    readonly loop: Loop,
    readonly config: Config["clusters"],
    readonly launcher: Launcher,
    readonly accountOf: (job: Job) => Promise<Account>,
  ) {}

  /** The jobs of one owner on one cluster share their rounds, each of which can end any of them. */
  runOf(job: Job<Running>): Run {
    const ending = Promise.withResolvers<Ending>();
    const recorded = Promise.withResolvers<void>();
    this.#reporters.set(job.id, (found) => {
      ending.resolve(found);
      return recorded.promise;
    });
    return {
      toEnd: () => {
        this.#lookSoon(job);
        return ending.promise;
      },
      stop: () => this.#lookSoon(job),
      clearUp: () => {
        this.#reporters.delete(job.id);
        recorded.resolve();
      },
    };
  }

  #lookSoon(job: Job): void {
    const wake = this.#watches.get(keyOf(job));
    if (wake) wake();
    else this.#watch(keyOf(job));
  }

  readonly #report: ReportEnd = async (id, ending) => await this.#reporters.get(id)?.(ending);

  async #watch(key: string): Promise<void> {
    const current = (): Job<Running>[] =>
      this.loop.state.jobs.remote().filter((job) => keyOf(job) === key).sort((a, b) => a.id - b.id);
    for (let jobs; (jobs = current()).length > 0;) {
      const { promise: woken, resolve: wake } = Promise.withResolvers<void>();
      this.#watches.set(key, wake);
      const pauseMs = await this.#look(jobs);
      if (current().length === 0) break;
      const timer = setTimeout(wake, pauseMs);
      await woken;
      clearTimeout(timer);
    }
    this.#watches.delete(key);
  }

  /** Returns the time until the next look. No trouble ends a job: it is shown, and outwaited. */
  async #look(jobs: readonly Job<Running>[]): Promise<number> {
    const { loop, launcher: { logins, settings } } = this;
    const name = jobs[0].spec.cluster!;
    const cluster = Object.hasOwn(this.config, name) ? this.config[name] : undefined;
    const pollMs = (cluster?.poll_interval_secs ?? 60) * 1000;
    try {
      if (!cluster) {
        await this.#abandonStopped(jobs);
        throw new Error(`gflow.toml no longer has [clusters.${name}]`);
      }
      const shell = new Shell(await this.accountOf(jobs[0]), logins, cluster.command);
      const folders = new JobFolders(shell, settings.folder, settings.blobs);
      const round = new Round(
        loop,
        new Slurm(shell, cluster),
        folders,
        this.#overdue,
        this.#report,
      );
      return await round.run(jobs) ? SOON_MS : pollMs;
    } catch (error) {
      const trouble = messageOf(error);
      if (jobs.every(({ remote }) => !remote!.trouble)) log.warn(`Cluster ${name}: ${trouble}`);
      await Promise.allSettled(jobs.map(({ id }) => note(loop, id, { trouble })));
      return pollMs;
    }
  }

  /** Nobody can be told to cancel them, and they would otherwise stay for ever. */
  async #abandonStopped(jobs: readonly Job<Running>[]): Promise<void> {
    for (const { id } of jobs.filter((job) => job.status.stopping)) {
      await this.#report(id, { at: Date.now(), byItself: false });
    }
  }
}
