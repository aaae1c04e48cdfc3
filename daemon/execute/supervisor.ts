/** Carries out the core's effects: keeps a `Run` for each running job, and reports its end. */

import { end } from "../../scheduler/events/end.ts";
import { isRunning, type Job, runKindOf, type Running } from "../../scheduler/model/job.ts";
import type { Ending } from "../../scheduler/policy/blame.ts";
import type { Effect } from "../../scheduler/state/step.ts";
import { ABSENT, causeOf, messageOf, unless } from "../contract/errors.ts";
import { lastPart } from "../contract/paths.ts";
import type { Loop } from "../engine/loop.ts";
import type { Account } from "../os/accounts.ts";
import { crc32 } from "../os/checksum.ts";
import { sleep } from "../os/clock.ts";
import { guarded, noteFailure, noteSuccess, tellAll } from "../os/health.ts";
import { log } from "../os/log.ts";
import { markerOf, ownerOf, ProcessTable } from "../os/processes.ts";
import { spooledIds } from "../store/state-files.ts";
import { StorageError } from "../store/store.ts";
import { AttachedRun, cancelAbandonedJobs } from "./attached.ts";
import { isInContainerOf } from "./containers/processes.ts";
import { ImportedRun } from "./imported.ts";
import { LaunchPauses } from "./launch-pauses.ts";
import type { Launcher } from "./launcher.ts";
import { LocalRun } from "./local.ts";
import type { RunContext } from "./machine-run.ts";
import { type CgroupHome, findCgroupHome, MemoryLimit } from "./memory-limit.ts";
import { Notebook } from "./notebook.ts";
import { Run } from "./run.ts";
import { Spool } from "./spool.ts";
import { Watch } from "./watch.ts";

export class Supervisor {
  readonly #runs = new Map<number, Run>();
  readonly #processes = new ProcessTable();
  readonly #folder: string;
  /** The upper half of each marker, which keeps the jobs of two daemons apart. */
  readonly #markerBase: number;
  readonly #watches = new Map<number, Watch>();
  #cgroupHome?: { readonly found?: CgroupHome };

  constructor(
    readonly loop: Loop,
    readonly launcher: Launcher,
    readonly pauses: LaunchPauses,
    readonly accountOf: (job: Job) => Promise<Account>,
    /** What the observers know of a run that is over. */
    readonly findingsOf: (job: Job<Running>, ending: Ending) => Pick<Ending, "usage" | "gpuSign">,
    readonly clusterRun: (job: Job<Running>) => Run,
  ) {
    this.#folder = launcher.settings.folder.spool;
    // Not the path, which daemons in two containers can have in common.
    const { dev, ino } = unless(ABSENT, () => Deno.statSync(this.#folder)) ?? {};
    const identity = `${dev}:${ino}`;
    this.#markerBase = (crc32(identity) % 2 ** 20 + 1) * 2 ** 32;
  }

  /** Takes up the jobs that were running when the last daemon went, and follows the loop. */
  start(): void {
    const { state, store } = this.loop;
    for (const id of spooledIds(this.#folder)) {
      const [spool, job] = [new Spool(this.#folder, id), state.jobs.get(id)];
      const saved = spool.savedJob();
      // Where the state is unreadable or has lost changes, the spool knows better what runs.
      const lost = job === undefined || job.status.state === "Queued" ||
        job.status.state === "Hold";
      // Unless its launch was given up, and it waits again.
      const hasBegun = spool.report().runner?.pid !== 0 &&
        (spool.report().runner || !saved?.status.launching);
      if (lost && saved && (hasBegun || job === undefined)) state.apply(["job", id, saved]);
      else if ((!job || !isRunning(job)) && !store.trouble) {
        // The last daemon went between recording the job's end and clearing up.
        if (saved) this.#memoryLimitOf(saved)?.release();
        spool.remove();
      }
    }
    this.#removeStaleCgroups();
    this.#watchSpool();
    cancelAbandonedJobs(this.loop);
    for (const job of [...state.jobs.running(), ...state.jobs.remote()]) this.#supervise(job, true);
    this.loop.subscribe(({ effects }) => {
      for (const effect of effects) tellAll("Starting or stopping a job", [this.#carryOut], effect);
    });
  }

  readonly #carryOut = ({ kind, job }: Effect): void => {
    if (kind === "launch") this.#supervise(job, false);
    else if (kind === "revise") this.#runs.get(job.id)?.revise?.(job);
    else this.#runs.get(job.id)?.stop(job);
  };

  /** Of a job that runs on this machine. */
  watchOf(id: number): Watch | undefined {
    return this.#watches.get(id);
  }

  /** The job that a process belongs to, or belonged to. */
  jobOf(pid: number): number | undefined {
    const id = markerOf(pid) - this.#markerBase;
    const isOwners = (this.watchOf(id)?.uid ?? ownerOf(pid)) === ownerOf(pid);
    if (id > 0 && id < 2 ** 32 && isOwners) return id;
    if (isInContainerOf(pid, this.watchOf(id)?.uid)) return id;
    const imported = this.loop.state.jobs.running().filter((job) => job.status.imported);
    return imported.find(({ id }) => this.watchOf(id)?.members().some((each) => each.pid === pid))
      ?.id;
  }

  async #watchSpool(): Promise<void> {
    try {
      for await (const { kind, paths } of Deno.watchFs(this.#folder, { recursive: false })) {
        // Reading a status file is an event too, which must not cause the next reading.
        if (kind !== "modify") continue;
        for (const path of paths) this.watchOf(parseInt(lastPart(path)))?.wake();
      }
    } catch (error) {
      log.warn(`Cannot watch ${this.#folder} (${causeOf(error)}), so a job's end is noticed later`);
    }
  }

  #memoryLimitOf({ id, spec: { memoryMb } }: Job): MemoryLimit | undefined {
    if (!memoryMb) return undefined;
    const home = this.#memoryHomeOf(id);
    return new MemoryLimit(memoryMb, this.#markerBase + id, home);
  }

  /** Undefined if the job's own cgroup enforces its limit, or if nothing can. */
  #memoryHomeOf(id: number): CgroupHome | undefined {
    const { jobsUnit, fences } = this.launcher.settings;
    const hasBegun = (): boolean => Boolean(new Spool(this.#folder, id).report().runner?.pid);
    const fenced = fences?.jobs.memoryHomeOf(this.#markerBase + id, hasBegun);
    if (fenced) return fenced.found;
    if (!jobsUnit) return (this.#cgroupHome ??= { found: findCgroupHome() }).found;
    const isFromBefore = hasBegun() && !jobsUnit.cgroupOf(id).exists();
    // A second cgroup of version 2 would take the job out of its own.
    return findCgroupHome({ onlyV1: !isFromBefore });
  }

  /** The last daemon may have gone between recording a job's end and clearing up. */
  #removeStaleCgroups(): void {
    const { jobsUnit, fences } = this.launcher.settings;
    const running = new Set(this.loop.state.jobs.running().map(({ id }) => id));
    if (this.loop.store.trouble) return;
    for (const id of jobsUnit?.ids().filter((id) => !running.has(id)) ?? []) {
      guarded("Removing a job's cgroup", () => jobsUnit?.remove(id));
    }
    guarded("Removing old fences", () => fences?.jobs.removeStale(this.#markerBase, running));
  }

  #runOf(job: Job<Running>, adopted: boolean): Run {
    const run = runKindOf(job);
    switch (run.kind) {
      case "local":
        return new LocalRun(job, this.contextOf(job, adopted));
      case "attached":
        return new AttachedRun(job, this.contextOf(job, adopted), run.client);
      case "imported":
        return new ImportedRun(job, this.contextOf(job, adopted));
      case "cluster":
        return this.clusterRun(job);
    }
  }

  contextOf(job: Job<Running>, adopted: boolean): RunContext {
    const spool = new Spool(this.#folder, job.id);
    const notebook = new Notebook(spool, this.launcher.settings.folder.jobLog(job.id));
    const watch = new Watch(spool, notebook, this.#processes, this.#markerBase + job.id, adopted);
    this.#watches.set(job.id, watch);
    const { loop, launcher, pauses, accountOf } = this;
    const cgroup = launcher.settings.jobsUnit?.cgroupOf(job.id);
    return { loop, launcher, pauses, accountOf, watch, cgroup, memory: this.#memoryLimitOf(job) };
  }

  /** For a run that another has made from `contextOf`, and that is over. */
  forget(id: number): void {
    this.#watches.delete(id);
  }

  async #supervise(job: Job<Running>, adopted: boolean): Promise<void> {
    const { id } = job;
    const run = this.#runOf(job, adopted);
    this.#runs.set(id, run);
    log.debug(`Job ${id} ${adopted ? "is watched again" : "starts"}`);

    const ending = await this.#awaitEnd(id, run);
    const notes = this.watchOf(id)?.notebook.notes ?? ending.notes;
    const findings = guarded("Examining a job's end", () => this.findingsOf(job, ending));
    await this.#record(id, { ...ending, notes, ...findings });
    // A job that never began may have been launched again already.
    if (this.#runs.get(id) !== run) return;
    this.#runs.delete(id);
    this.#watches.delete(id);
    run.clearUp();
  }

  /** An error says nothing about the job, which keeps its GPUs until its end is really known. */
  async #awaitEnd(id: number, run: Run): Promise<Ending> {
    const what = `Watching job ${id}`;
    for (let pauseMs = 100;; pauseMs = Math.min(2 * pauseMs, 2000)) {
      // If it goes on for this long, the trouble is over.
      const recovery = setTimeout(() => noteSuccess(what), 3000);
      try {
        const ending = await run.toEnd();
        noteSuccess(what);
        return ending;
      } catch (error) {
        // The loop tells of that itself.
        if (!(error instanceof StorageError)) noteFailure(what, error);
      } finally {
        clearTimeout(recovery);
      }
      await sleep(pauseMs);
    }
  }

  /** The end is a fact, so it is offered until there is room to record it. */
  async #record(id: number, ending: Ending): Promise<void> {
    for (let tries = 0;; tries++) {
      try {
        return await this.loop.send((step) => end(step, id, ending));
      } catch (error) {
        if (tries === 0) {
          log.warn(`The end of job ${id} cannot be recorded yet: ${messageOf(error)}`);
        }
        await sleep(1000);
      }
    }
  }
}
