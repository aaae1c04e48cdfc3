/** Carries out the core's effects: keeps a `Run` for each running job, and reports its end. */

import { end, type Ending, stop } from "../../scheduler/events/lifecycle.ts";
import { rename } from "../../scheduler/events/submit.ts";
import { isRunning, type Job, type JobUsage, type Running } from "../../scheduler/model/job.ts";
import { attempt, causeOf, messageOf } from "../contract/errors.ts";
import { lastPart } from "../contract/paths.ts";
import type { Loop } from "../engine/loop.ts";
import type { Account } from "../os/accounts.ts";
import { crc32 } from "../os/checksum.ts";
import { sleep } from "../os/clock.ts";
import { log } from "../os/log.ts";
import { markerOf, ownerOf, ProcessTable } from "../os/processes.ts";
import { spooledIds } from "../store/state-files.ts";
import { cancelAbandonedJobs } from "./attached.ts";
import type { Launcher } from "./launcher.ts";
import { type CgroupHome, findCgroupHome, MemoryLimit } from "./memory-limit.ts";
import { Run } from "./run.ts";
import { Spool } from "./spool.ts";

export class Supervisor {
  readonly #runs = new Map<number, Run>();
  readonly #processes = new ProcessTable();
  readonly #folder: string;
  /** The upper half of each marker, which keeps the jobs of two daemons apart. */
  readonly #markerBase: number;
  #cgroupHome?: { readonly found?: CgroupHome };

  constructor(
    readonly loop: Loop,
    readonly launcher: Launcher,
    readonly accountOf: (job: Job) => Promise<Account>,
    readonly usageOf: (job: Job) => JobUsage | undefined,
  ) {
    this.#folder = launcher.settings.folder.spool;
    // Not the path, which daemons in two containers can have in common.
    const { dev, ino } = attempt(() => Deno.statSync(this.#folder)) ?? {};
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
      if (lost && saved) state.apply(["job", id, saved]);
      else if ((!job || !isRunning(job)) && !store.trouble) {
        // The last daemon went between recording the job's end and clearing up.
        if (saved) this.#memoryLimitOf(saved)?.release();
        spool.remove();
      }
    }
    this.#watchSpool();
    cancelAbandonedJobs(this.loop);
    for (const job of state.jobs.running()) this.#supervise(job, true);
    this.loop.subscribe(({ effects }) => {
      for (const { kind, job } of effects) {
        if (job.remote) continue;
        if (kind === "launch") this.#supervise(job, false);
        else this.#runs.get(job.id)?.requestStop(job);
      }
    });
  }

  run(id: number): Run | undefined {
    return this.#runs.get(id);
  }

  /** The job that a process belongs to, or belonged to. */
  jobOf(pid: number): number | undefined {
    const id = markerOf(pid) - this.#markerBase;
    const isOwners = (this.run(id)?.uid ?? ownerOf(pid)) === ownerOf(pid);
    if (id > 0 && id < 2 ** 32 && isOwners) return id;
    const imported = this.loop.state.jobs.running().filter((job) => job.status.imported);
    return imported.find(({ id }) => this.run(id)?.members().some((each) => each.pid === pid))?.id;
  }

  async #watchSpool(): Promise<void> {
    try {
      for await (const { kind, paths } of Deno.watchFs(this.#folder, { recursive: false })) {
        // Reading a status file is an event too, which must not cause the next reading.
        if (kind !== "modify") continue;
        for (const path of paths) this.#runs.get(parseInt(lastPart(path)))?.wake();
      }
    } catch (error) {
      log.warn(`Cannot watch ${this.#folder} (${causeOf(error)}), so a job's end is noticed later`);
    }
  }

  #memoryLimitOf({ id, spec: { memoryMb } }: Job): MemoryLimit | undefined {
    if (!memoryMb) return undefined;
    this.#cgroupHome ??= { found: findCgroupHome() };
    return new MemoryLimit(memoryMb, this.#markerBase + id, this.#cgroupHome.found);
  }

  async #supervise(job: Job<Running>, adopted: boolean): Promise<void> {
    const { id } = job;
    const marker = this.#markerBase + id;
    const memory = this.#memoryLimitOf(job);
    const run = new Run(job, {
      launcher: this.launcher,
      processes: this.#processes,
      marker,
      memory,
      adopted,
      rename: async (sessions) => (await this.loop.send((step) => rename(step, id, sessions))).name,
      overMemory: () =>
        void this.loop.send((step) => stop(step, id, { kind: "memory-limit" })).catch(() => {}),
    });
    this.#runs.set(id, run);
    log.debug(`Job ${id} ${adopted ? "is taken up again" : "starts"}`);

    const ending = await this.accountOf(job).then((account) => run.toEnd(account)).catch(
      (error): Ending => {
        const failure = { kind: "system", message: causeOf(error) } as const;
        return { at: Date.now(), byItself: true, failure };
      },
    );
    await this.#record(id, { ...ending, usage: this.usageOf(job) });
    this.#runs.delete(id);
    this.launcher.ports.release(id);
    memory?.release();
    // In its own time: the next job's launch comes first.
    setTimeout(() => run.spool.remove(), 10);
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
