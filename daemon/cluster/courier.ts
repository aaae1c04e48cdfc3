/** A round's dealings with a cluster that shares no files. It starts transfers, and waits for none. */

import { isRunning, type Job, type Running } from "../../scheduler/model/job.ts";
import type { ClusterConfig } from "../contract/config/schema.ts";
import { lastPart } from "../contract/paths.ts";
import type { Loop } from "../engine/loop.ts";
import { Fetching, incomingOf, keptNote, type Settlement } from "./fetching.ts";
import { type Findings, isDistant, type JobFolders } from "./job-folder.ts";
import { note, type ReportEnd } from "./news.ts";
import { LastingProblem } from "./owner-program.ts";
import { type Place, Sending, shipmentKey } from "./sending.ts";
import { FILE_WORK_MS, quoteAll } from "./shell.ts";
import type { Transfers } from "./transfers.ts";

export class Courier {
  constructor(
    readonly loop: Loop,
    readonly cluster: ClusterConfig,
    readonly folders: JobFolders,
    readonly transfers: Transfers,
    readonly report: ReportEnd,
  ) {}

  /** Sends the first of these jobs that may go, and with it up to `most` that have the same code. */
  async send(jobs: readonly Job<Running>[], most: number): Promise<void> {
    const ready = jobs.filter(({ id }) => this.transfers.mayStart(id));
    if (ready.length === 0 || most === 0 || !this.transfers.isIdle("sending")) return;
    const shipment = shipmentKey(ready[0]);
    const together = ready.values().filter((job) => shipmentKey(job) === shipment).take(most)
      .toArray();
    const ids = together.map(({ id }) => id);
    await Promise.all(
      ids.map((id) => note(this.loop, id, { transfer: "sending", trouble: undefined })),
    );
    this.transfers.start("sending", ids, async (signal) => {
      const { shell, blobs } = this.folders;
      try {
        await new Sending(shell, this.cluster, blobs, signal).run(together, this.#place);
      } catch (error) {
        if (!(error instanceof LastingProblem)) throw error;
        for (const job of together) this.#hold(job, error.message);
      }
    });
  }

  readonly #place: Place = async (id, news) => {
    const isWanted = (job: Job | undefined): job is Job<Running> =>
      job !== undefined && isRunning(job) && !job.status.stopping;
    if (!isWanted(this.loop.state.jobs.get(id))) return undefined;
    await note(this.loop, id, news);
    const job = this.loop.state.jobs.get(id);
    return isWanted(job) ? job : undefined;
  };

  /** Slurm has never heard of the job, so it can wait here until its owner has fixed the problem. */
  #hold({ id, spec }: Job, problem: string): void {
    const lasting = `its code cannot be sent to ${spec.cluster}: ${problem.replace(/\.$/, "")}`;
    this.report(id, { at: Date.now(), byItself: false, neverBegan: { lasting } });
  }

  /** For a job that still runs. */
  follow(job: Job<Running>, { backlog }: Findings): void {
    if (backlog === 0 || !this.transfers.mayStart(job.id)) return;
    this.transfers.start("log", [job.id], (signal) => this.#fetching(signal).log(job, backlog));
  }

  /** For a job of which Slurm runs nothing any more. Returns whether it may end now. */
  async settle(job: Job<Running>, found: Findings): Promise<boolean> {
    const { id, remote, status: { stopping } } = job;
    if (remote!.settled) return true;
    if (stopping?.cause.kind === "cancelled") {
      await this.#settleCancelled(job, found);
      return true;
    }
    if (!this.transfers.mayStart(id)) return false;
    await note(this.loop, id, { transfer: "fetching", trouble: undefined });
    const attempt = job.retry && this.loop.state.jobs.get(job.redoneFrom!);
    const since = (attempt ?? job).submittedAt ?? 0;
    this.transfers.start("fetching", [id], async (signal) => {
      const fetching = this.#fetching(signal);
      if (found.backlog > 0) await fetching.log(job, found.backlog);
      const settlement = await fetching.results(job, since);
      if (!signal.aborted) await this.#record(job, settlement);
    });
    return false;
  }

  /** A cancel is the way out of a transfer that cannot finish, so it waits for none. */
  async #settleCancelled(job: Job<Running>, { claim, backlog, isAway }: Findings): Promise<void> {
    this.transfers.forget(job.id);
    const mayHaveRun = claim !== undefined || (isAway && job.remote!.id !== undefined);
    if (!mayHaveRun) return await this.#record(job, { settled: "safe", notes: [] });
    const what = `A cancelled job fetches nothing. Its files${
      backlog > 0 ? " and the rest of its log" : ""
    } are kept`;
    await this.#record(job, { settled: "kept", notes: [keptNote(job, what)] });
  }

  async #record(job: Job, { settled, notes }: Settlement): Promise<void> {
    const all = [...job.remote!.notes ?? [], ...notes];
    await note(this.loop, job.id, { settled, notes: all, transfer: undefined });
  }

  /** Just before the end of these jobs is recorded. */
  async finish(jobs: readonly Job[]): Promise<void> {
    const { shell, logs } = this.folders;
    const distant = jobs.filter(isDistant);
    if (distant.length === 0) return;
    const whole = distant.map((job) => logs.close(job, job.remote!.notes ?? []));
    // The cluster's copies of the logs are about to go.
    await shell.here(
      `sync -- ${quoteAll(whole)}
      rm -rf -- ${quoteAll(distant.map((job) => incomingOf(job, shell)))}`,
      { timeoutMs: FILE_WORK_MS },
    );
  }

  /** The ended jobs whose directories are still there, as after a crash, and hold nothing of worth. */
  leftOver(): Job[] {
    return this.folders.seen.flatMap((path) => {
      const job = this.loop.state.jobs.get(Number(lastPart(path).split("-")[1]));
      const isDone = job && !isRunning(job) && job.remote?.directory === path;
      return isDone && job.remote!.settled === "safe" ? job : [];
    });
  }

  #fetching(signal: AbortSignal): Fetching {
    const { shell, logs, blobs } = this.folders;
    return new Fetching(shell, logs, blobs, signal);
  }
}
