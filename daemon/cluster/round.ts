/**
 * One look at one owner's jobs on one cluster. It goes only by the state, Slurm's list and the
 * jobs' folders, so a new daemon takes a job up at whatever point the old one left it.
 */

import { isRunning, type Job, type Running } from "../../scheduler/model/job.ts";
import type { Ending } from "../../scheduler/policy/blame.ts";
import type { Loop } from "../engine/loop.ts";
import type { Courier } from "./courier.ts";
import { type Findings, isDistant, type JobFolders } from "./job-folder.ts";
import { note, type ReportEnd } from "./news.ts";
import type { Row, Slurm } from "./slurm.ts";
import { endingOf, hasReportedEnd, isLive, newsOf, ownRows } from "./verdict.ts";

/** So many fit well within one call's time-out. */
const MOST_SUBMITTED = 25;
/** A file system such as NFS may show a report this much later than Slurm shows the end. */
const REPORT_LAG_POLLS = 3;

export class Round {
  readonly #endings = new Map<number, Ending>();
  /** Jobs that Slurm does not have: those that can be submitted, and those whose code must go first. */
  readonly #unsubmitted: Job<Running>[] = [];
  readonly #unsent: Job<Running>[] = [];
  readonly #unwanted = new Set<string>();

  /** `overdue` has, by job, since when its report has been missing. */
  constructor(
    readonly loop: Loop,
    readonly slurm: Slurm,
    readonly folders: JobFolders,
    readonly courier: Courier,
    readonly overdue: Map<number, number>,
    readonly report: ReportEnd,
  ) {}

  /** Returns whether another round should follow soon. */
  async run(jobs: readonly Job<Running>[]): Promise<boolean> {
    // In this order: whatever has ended by the list has its whole log and report in the folder.
    const listed = await this.slurm.list().catch(async (error) => {
      await this.#endUnstaged(jobs.filter((job) => !isDistant(job)));
      throw error;
    });
    const findings = await this.folders.collect(jobs);
    await Promise.all(
      jobs.map((job) =>
        this.#judge(job, listed.get(job.remote!.token) ?? [], findings.get(job.id)!)
      ),
    );
    await this.#recordEndings(this.courier.leftOver());
    if (this.#unwanted.size > 0) await this.slurm.cancel([...this.#unwanted]);
    const isTaken = await this.#submit(this.#unsubmitted.slice(0, MOST_SUBMITTED));
    // While Slurm takes no more, further copies of the code would only use up the cluster's disk.
    const isBlocked = this.#unsubmitted.length > 0 && !isTaken;
    await this.courier.send(this.#unsent, isBlocked ? 0 : MOST_SUBMITTED);
    return isTaken || this.#unwanted.size > 0;
  }

  /** Without Slurm's list, only a cancelled job that it cannot have is known to be over. */
  async #endUnstaged(jobs: readonly Job<Running>[]): Promise<void> {
    const findings = await this.folders.collect(jobs);
    for (const { id, status, remote } of jobs) {
      if (!status.stopping || remote!.id || findings.get(id)!.isStaged) continue;
      this.#endings.set(id, { at: Date.now(), byItself: false });
    }
    await this.#recordEndings();
  }

  async #judge(job: Job<Running>, all: readonly Row[], found: Findings): Promise<void> {
    const rows = ownRows(all, found);
    const news = newsOf(job, rows, found);
    const { stopping } = job.status;
    for (const row of all.filter(isLive)) {
      if (row.state === "COMPLETING") continue;
      if (stopping || !rows.includes(row)) this.#unwanted.add(row.slurmId);
    }
    const trouble = this.courier.transfers.troubleOf(job.id);
    if (!news.id && !stopping) return await this.#queue(job, found, trouble);
    const isBlind = found.isAway && !stopping;
    await note(this.loop, job.id, {
      ...news,
      trouble: isBlind ? `its directory ${job.remote!.directory} is not there` : trouble,
      isLoginRefused: undefined,
      ...job.remote!.transfer === "sending" && { transfer: undefined },
    });
    if (rows.some(isLive) || isBlind) {
      this.overdue.delete(job.id);
      return this.courier.follow(job, found);
    }
    const ending = endingOf(job, rows, found);
    const isKnown = stopping || hasReportedEnd(found) || ending.failure?.kind !== "system";
    if (!isKnown && !this.#isOverdue(job.id)) return;
    if (!isDistant(job)) return void this.#endings.set(job.id, ending);
    // A cancel that comes before the results counts, or dependents would start without them.
    const isCutOff = stopping?.cause.kind === "cancelled";
    if (!await this.courier.settle(job, found)) return;
    this.#endings.set(job.id, isCutOff ? { ...ending, byItself: false } : ending);
  }

  async #queue(job: Job<Running>, { isStaged }: Findings, trouble?: string): Promise<void> {
    if (isStaged || !(isDistant(job) || this.slurm.cluster.workdir)) {
      return void this.#unsubmitted.push(job);
    }
    this.#unsent.push(job);
    const lost = this.slurm.cluster.workdir ? undefined : "gflow.toml no longer has its workdir";
    await note(this.loop, job.id, { trouble: lost ?? trouble, isLoginRefused: undefined });
  }

  #isOverdue(id: number): boolean {
    const since = this.overdue.get(id) ?? performance.now();
    this.overdue.set(id, since);
    const lagMs = REPORT_LAG_POLLS * this.slurm.cluster.poll_interval_secs * 1000;
    return performance.now() - since >= lagMs;
  }

  /** Returns whether Slurm dealt with all of them. */
  async #submit(unsubmitted: readonly Job<Running>[]): Promise<boolean> {
    const jobs = unsubmitted.filter(({ id }) => {
      const latest = this.loop.state.jobs.get(id);
      return latest && isRunning(latest) && !latest.status.stopping;
    });
    if (jobs.length === 0) return false;
    const shared = jobs.filter((job) => !isDistant(job));
    if (shared.length > 0) await this.folders.stage(shared, this.slurm.cluster);
    const answers = await this.slurm.submit(jobs);
    await Promise.all(jobs.map((job) => {
      const answer = answers.get(job.id);
      const reached = { trouble: undefined, isLoginRefused: undefined, transfer: undefined };
      if (answer?.kind === "accepted") {
        return note(this.loop, job.id, { ...reached, id: answer.slurmId, state: "PENDING" });
      }
      if (answer?.kind !== "refused") {
        return note(this.loop, job.id, { ...reached, trouble: answer?.message });
      }
      const message = `the cluster ${job.spec.cluster} refused it: ${answer.message}`;
      const failure = { kind: "system", message } as const;
      this.#endings.set(job.id, { at: Date.now(), byItself: true, failure });
      return note(this.loop, job.id, { ...reached, settled: isDistant(job) ? "safe" : undefined });
    }));
    await this.#recordEndings();
    return jobs.every(({ id }) => (answers.get(id)?.kind ?? "later") !== "later");
  }

  /** The folders go last. Without its folder, a submission that arrives late runs nothing. */
  async #recordEndings(leftOver: readonly Job[] = []): Promise<void> {
    const endings = [...this.#endings].map(([id, ending]) => ({
      job: this.loop.state.jobs.get(id)!,
      ending,
    }));
    this.#endings.clear();
    const jobs = endings.map(({ job }) => job);
    await this.courier.finish(jobs);
    await Promise.all(
      endings.map(({ job, ending }) =>
        this.report(job.id, { ...ending, notes: job.remote!.notes })
      ),
    );
    for (const { id } of jobs) this.overdue.delete(id);
    await this.folders.remove([
      ...leftOver,
      ...jobs.filter(({ remote }) => remote!.settled !== "kept"),
    ]);
  }
}
