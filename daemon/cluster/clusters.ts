/** Keeps a watch for each cluster and owner that has jobs there, and none otherwise. */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { Ending } from "../../scheduler/policy/blame.ts";
import type { ClusterConfig, Config } from "../contract/config/schema.ts";
import { messageOf } from "../contract/errors.ts";
import type { Events } from "../engine/events.ts";
import type { Loop } from "../engine/loop.ts";
import type { Launcher } from "../execute/launcher.ts";
import { MissingAccount } from "../execute/owners.ts";
import type { Run } from "../execute/run.ts";
import { Spool } from "../execute/spool.ts";
import type { Account } from "../os/accounts.ts";
import { guarded } from "../os/health.ts";
import { log } from "../os/log.ts";
import { liveAgents, socketsOf } from "./agents.ts";
import { Courier } from "./courier.ts";
import { isDistant, JobFolders } from "./job-folder.ts";
import { JobLogs } from "./job-logs.ts";
import { Login, LoginRefused } from "./login.ts";
import { note, type ReportEnd } from "./news.ts";
import { Round } from "./round.ts";
import { Shell } from "./shell.ts";
import { Slurm } from "./slurm.ts";
import { Transfers } from "./transfers.ts";

/** After a submission or a cancel, whose outcome someone is probably waiting to see. */
const SOON_MS = 1000;

const keyOf = (cluster: string, owner: string): string => `${cluster} ${owner}`;
const keyOfJob = ({ owner, spec }: Job): string => keyOf(spec.cluster!, owner);

/** What lasts from round to round. */
interface Link {
  readonly login: Login;
  readonly transfers: Transfers;
}

export class Clusters {
  /** By key, what brings the next round forward. */
  readonly #watches = new Map<string, () => void>();
  readonly #links = new Map<string, Link>();
  readonly #reporters = new Map<number, (ending: Ending) => Promise<void>>();
  readonly #overdue = new Map<number, number>();

  constructor(
    readonly loop: Loop,
    readonly events: Events,
    readonly config: Config["clusters"],
    readonly launcher: Launcher,
    readonly accountOf: (job: Job) => Promise<Account>,
  ) {}

  configOf(name: string): ClusterConfig | undefined {
    return Object.hasOwn(this.config, name) ? this.config[name] : undefined;
  }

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
        this.#lookSoon(keyOfJob(job));
        return ending.promise;
      },
      stop: () => this.#lookSoon(keyOfJob(job)),
      clearUp: () => {
        this.#reporters.delete(job.id);
        this.#linkOf(keyOfJob(job)).transfers.forget(job.id);
        const spool = new Spool(this.launcher.settings.folder.spool, job.id);
        guarded("Removing a job's files", () => spool.remove());
        recorded.resolve();
      },
    };
  }

  /** The agents that the daemon would try for this user, the best first. */
  socketsFor(name: string, owner: string): string[] {
    const key = keyOf(name, owner);
    const { offered = "" } = this.#linkOf(key).login;
    return [offered, ...socketsOf(this.#jobsOf(key), this.launcher.settings.blobs)];
  }

  /** The user has got in, with this agent if any, so their jobs need wait no longer. */
  resume(name: string, owner: string, agent: string | undefined): void {
    const key = keyOf(name, owner);
    const { login } = this.#linkOf(key);
    login.offered = agent;
    login.reset();
    this.#lookSoon(key);
  }

  #linkOf(key: string): Link {
    const link = this.#links.get(key) ??
      { login: new Login(), transfers: new Transfers(() => this.#lookSoon(key)) };
    this.#links.set(key, link);
    return link;
  }

  #jobsOf(key: string): Job<Running>[] {
    const jobs = this.loop.state.jobs.remote().filter((job) => keyOfJob(job) === key);
    return jobs.sort((a, b) => a.id - b.id);
  }

  #lookSoon(key: string): void {
    const wake = this.#watches.get(key);
    if (wake) wake();
    else this.#watch(key);
  }

  readonly #report: ReportEnd = async (id, ending) => await this.#reporters.get(id)?.(ending);

  async #watch(key: string): Promise<void> {
    for (let jobs; (jobs = this.#jobsOf(key)).length > 0;) {
      const { promise: woken, resolve: wake } = Promise.withResolvers<void>();
      this.#watches.set(key, wake);
      const pauseMs = await this.#look(jobs, this.#linkOf(key));
      if (this.#jobsOf(key).length === 0) break;
      const timer = setTimeout(wake, pauseMs);
      await woken;
      clearTimeout(timer);
    }
    this.#watches.delete(key);
  }

  /** Returns the time until the next look. No trouble ends a job: it is shown, and outwaited. */
  async #look(jobs: readonly Job<Running>[], link: Link): Promise<number> {
    const name = jobs[0].spec.cluster!;
    const cluster = this.configOf(name);
    const pollMs = (cluster?.poll_interval_secs ?? 60) * 1000;
    try {
      if (!cluster) throw new Error(`gflow.toml no longer has [clusters.${name}]`);
      const round = await this.#roundOf(jobs, cluster, link);
      return await round.run(jobs) ? SOON_MS : pollMs;
    } catch (error) {
      if (error instanceof LoginRefused && link.login.mayTry) return SOON_MS;
      await this.#noteTrouble(jobs, error);
      if (!cluster || error instanceof MissingAccount) await this.#abandonStopped(jobs, error);
      return pollMs;
    }
  }

  async #roundOf(
    jobs: readonly Job<Running>[],
    cluster: ClusterConfig,
    link: Link,
  ): Promise<Round> {
    const { loop, launcher: { logins, settings: { folder, blobs } } } = this;
    const { login, transfers } = link;
    const [{ spec, owner }] = jobs;
    const account = await this.accountOf(jobs[0]);
    const asLogin = cluster.workdir !== undefined || jobs.some(isDistant);
    const shell = new Shell(account, logins, { prefix: cluster.command, asLogin, login });
    const sockets = this.socketsFor(spec.cluster!, owner);
    login.choose(cluster.command.length > 0 ? await liveAgents(shell, sockets) : []);
    const folders = new JobFolders(shell, new JobLogs(folder, account), blobs);
    const courier = new Courier(loop, cluster, folders, transfers, this.#report);
    return new Round(
      loop,
      new Slurm(shell, cluster),
      folders,
      courier,
      this.#overdue,
      this.#report,
    );
  }

  async #noteTrouble(jobs: readonly Job<Running>[], error: unknown): Promise<void> {
    const trouble = messageOf(error);
    const isLoginRefused = error instanceof LoginRefused || undefined;
    if (jobs.every(({ remote }) => !remote!.trouble)) {
      log.warn(`Cluster ${jobs[0].spec.cluster}: ${trouble}`);
    }
    await Promise.allSettled(
      jobs.map(({ id }) => note(this.loop, id, { trouble, isLoginRefused })),
    );
    if (!isLoginRefused || jobs.some(({ remote }) => remote!.isLoginRefused)) return;
    // Once for all of them, and about a job whose owner gets mail, if there is one.
    const left = this.#jobsOf(keyOfJob(jobs[0]));
    const job = left.find(({ spec }) => spec.notify) ?? left[0];
    if (job) this.events.emit([{ kind: "login-refused", job }]);
  }

  /** Nobody can be told to cancel them, and they would otherwise stay for ever. */
  async #abandonStopped(jobs: readonly Job<Running>[], error: unknown): Promise<void> {
    for (const { id, spec, remote } of jobs.filter((job) => job.status.stopping)) {
      const text = `gflow could not cancel it on ${spec.cluster}, because ${messageOf(error)}. ` +
        `If it is still there, use: scancel ${remote!.id ?? "ID"}`;
      const notes = [{ kind: "not-cancelled", text }];
      await this.#report(id, { at: Date.now(), byItself: false, notes });
    }
  }
}
