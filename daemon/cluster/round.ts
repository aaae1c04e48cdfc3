/**
 * One look at one owner's jobs on one cluster. It goes only by the state, Slurm's list and the
 * jobs' folders, so a new daemon takes a job up at whatever point the old one left it.
 */

import { noteRemote } from "../../scheduler/events/remote.ts";
import { isRunning, type Job, type Remote, type Running } from "../../scheduler/model/job.ts";
import type { Ending } from "../../scheduler/policy/blame.ts";
import { messageOf } from "../contract/errors.ts";
import type { Loop } from "../engine/loop.ts";
import type { JobFolders } from "./job-folder.ts";
import type { Slurm } from "./slurm.ts";
import { endingOf, hasReportedEnd, isLive, newsOf, ownRows } from "./verdict.ts";

/** So many fit well within one call's time-out. */
const MOST_SUBMITTED = 25;
/** A file system such as NFS may show a report this much later than Slurm shows the end. */
const REPORT_LAG_POLLS = 3;

/** Records the news, if it is any. */
export async function note(loop: Loop, id: number, news: Partial<Remote>): Promise<void> {
  const known = loop.state.jobs.get(id)?.remote;
  if (Object.entries(news).every(([key, value]) => known?.[key as keyof Remote] === value)) return;
  await loop.send((step) => noteRemote(step, id, news));
}

/** Resolves once the end is on disk. */
export type ReportEnd = (id: number, ending: Ending) => Promise<void>;

export class Round {
  readonly #endings = new Map<Job, Ending>();

  /** `overdue` has, by job, since when its report has been missing. */
  constructor(
    readonly loop: Loop,
    readonly slurm: Slurm,
    readonly folders: JobFolders,
    readonly overdue: Map<number, number>,
    readonly report: ReportEnd,
  ) {}

  /** Returns whether another round should follow soon. */
  async run(jobs: readonly Job<Running>[]): Promise<boolean> {
    // In this order: whatever has ended by the list has its whole log and report in the folder.
    const listed = await this.slurm.list().catch((error) => new Error(messageOf(error)));
    const findings = await this.folders.collect(jobs);
    if (listed instanceof Error) {
      for (const job of jobs.filter(({ status, remote }) => status.stopping && !remote!.id)) {
        if (findings.get(job.id)!.isStaged) continue;
        this.#endings.set(job, { at: Date.now(), byItself: false });
      }
      await this.#recordEndings();
      throw listed;
    }

    const unsent: Job<Running>[] = [];
    const unwanted = new Set<string>();
    const notes = jobs.map((job) => {
      const [all, found] = [listed.get(job.remote!.token) ?? [], findings.get(job.id)!];
      const rows = ownRows(all, found);
      const news = newsOf(job, rows, found);
      const { stopping } = job.status;
      for (const row of all.filter(isLive)) {
        if (row.state === "COMPLETING") continue;
        if (stopping || !rows.includes(row)) unwanted.add(row.slurmId);
      }
      if (!news.id && !stopping) return void unsent.push(job);
      if (rows.some(isLive)) this.overdue.delete(job.id);
      else {
        const ending = endingOf(job, rows, found);
        const isKnown = stopping || hasReportedEnd(found) || ending.failure?.kind !== "system";
        if (isKnown || this.#isOverdue(job.id)) this.#endings.set(job, ending);
      }
      return note(this.loop, job.id, { ...news, trouble: undefined });
    });
    await Promise.all(notes);
    await this.#recordEndings();
    if (unwanted.size > 0) await this.slurm.cancel([...unwanted]);
    return await this.#submit(unsent.slice(0, MOST_SUBMITTED)) || unwanted.size > 0;
  }

  #isOverdue(id: number): boolean {
    const since = this.overdue.get(id) ?? performance.now();
    this.overdue.set(id, since);
    const lagMs = REPORT_LAG_POLLS * this.slurm.cluster.poll_interval_secs * 1000;
    return performance.now() - since >= lagMs;
  }

  /** Returns whether Slurm dealt with all of them. */
  async #submit(unsent: readonly Job<Running>[]): Promise<boolean> {
    const jobs = unsent.filter(({ id }) => {
      const latest = this.loop.state.jobs.get(id);
      return latest && isRunning(latest) && !latest.status.stopping;
    });
    if (jobs.length === 0) return false;
    await this.folders.stage(jobs, this.slurm.cluster);
    const answers = await this.slurm.submit(jobs);
    await Promise.all(jobs.map((job) => {
      const answer = answers.get(job.id);
      if (answer?.kind === "accepted") {
        return note(this.loop, job.id, {
          id: answer.slurmId,
          state: "PENDING",
          trouble: undefined,
        });
      }
      if (answer?.kind !== "refused") return note(this.loop, job.id, { trouble: answer?.message });
      const message = `the cluster ${job.spec.cluster} refused it: ${answer.message}`;
      const failure = { kind: "system", message } as const;
      this.#endings.set(job, { at: Date.now(), byItself: true, failure });
    }));
    await this.#recordEndings();
    return jobs.every(({ id }) => (answers.get(id)?.kind ?? "later") !== "later");
  }

  /** The folders go last. Without its folder, a submission that arrives late runs nothing. */
  async #recordEndings(): Promise<void> {
    const endings = [...this.#endings];
    if (endings.length === 0) return;
    this.#endings.clear();
    await Promise.all(endings.map(([{ id }, ending]) => this.report(id, ending)));
    for (const [{ id }] of endings) this.overdue.delete(id);
    await this.folders.remove(endings.map(([job]) => job));
  }
}
