/** Looks at each running job's log every few seconds, since a rate needs the times of its lines. */

import { isUnstarted, type Job, type Running } from "../../scheduler/model/job.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import { showCommand } from "../contract/parameters.ts";
import type { DataFolder } from "../contract/paths.ts";
import type { Loop } from "../engine/loop.ts";
import { Spool } from "../execute/spool.ts";
import { now } from "../os/clock.ts";
import { guarded, noteSuccess } from "../os/health.ts";
import { type LogFile, type Progress, ProgressReader } from "./progress/reader.ts";

const ROUND_MS = 2000;
/** A question within this time of the last look gets that look's answer. */
const FRESH_MS = 200;
const LONGEST_STATEMENT_BYTES = 256;
const FOLLOWING = "Following the jobs' logs";

interface Followed {
  readonly reader: ProgressReader;
  readonly startedTick: number;
  lookedAt: number;
  writtenAt: number;
}

export interface LogActivity {
  readonly progress: Progress;
  /** Since the last output. */
  readonly quietSecs: number;
}

/** Calls `use` if the file is there, with the time at which it was last written. */
function withFile(path: string, use: (log: LogFile, writtenAt: number) => void): void {
  using file = unless([...ABSENT, "EACCES"], () => Deno.openSync(path));
  if (!file) return;
  const { size, mtime } = file.statSync();
  const read = (from: number, to: number): Uint8Array => {
    const bytes = new Uint8Array(to - from);
    file.seekSync(from, Deno.SeekMode.Start);
    return bytes.subarray(0, file.readSync(bytes) ?? 0);
  };
  if (size > 0) use({ size, read }, mtime!.getTime());
}

function lastLineOf({ size, read }: LogFile): string {
  const text = new TextDecoder().decode(read(Math.max(0, size - LONGEST_STATEMENT_BYTES), size));
  return text.trimEnd().split("\n").at(-1)!;
}

function commandOf({ spec: { payload, parameters, taskId } }: Job): string {
  return payload.kind === "stored" ? "" : showCommand(payload, parameters, taskId);
}

export class ProgressMonitor {
  readonly #followed = new Map<number, Followed>();
  #timer?: ReturnType<typeof setTimeout>;

  constructor(
    private readonly loop: Loop,
    private readonly folder: DataFolder,
  ) {
    loop.subscribe(() => this.#keepLooking());
  }

  activityOf(job: Job<Running>): LogActivity {
    const { reader, writtenAt, startedTick } = this.#look(job);
    const quietSecs = Math.max(0, Math.floor((Date.now() - writtenAt) / 1000));
    return { progress: reader.progress((now().tick - startedTick) / 1000), quietSecs };
  }

  #keepLooking(): void {
    const { jobs } = this.loop.state;
    if (this.#timer !== undefined) return;
    if (this.#started().length === 0 && this.#followed.size === 0) return noteSuccess(FOLLOWING);
    // On the beat, so that it shares the daemon's other wake-ups.
    this.#timer = setTimeout(() => {
      for (const id of this.#followed.keys()) {
        if (jobs.get(id)?.status.state !== "Running") this.#followed.delete(id);
      }
      for (const job of this.#started()) guarded(FOLLOWING, () => this.#look(job));
      this.#timer = undefined;
      this.#keepLooking();
    }, ROUND_MS - performance.now() % ROUND_MS);
  }

  #started(): Job<Running>[] {
    const { jobs } = this.loop.state;
    return [...jobs.running(), ...jobs.remote().filter((job) => !isUnstarted(job))];
  }

  #followedOf(job: Job<Running>): Followed {
    const { startedAt } = job.status;
    const known = this.#followed.get(job.id);
    if (known && (job.remote || known.startedTick === job.status.startedTick)) return known;
    // The tick of a job on a cluster is that of its hand-over, and may be of an earlier boot.
    const { wall, tick } = now();
    const startedTick = job.remote ? tick - Math.max(0, wall - startedAt) : job.status.startedTick;
    const reader = new ProgressReader(commandOf(job), (job.spec.timeLimitMs ?? Infinity) / 1000);
    const followed = { reader, startedTick, lookedAt: -Infinity, writtenAt: startedAt };
    this.#followed.set(job.id, followed);
    return followed;
  }

  #look(job: Job<Running>): Followed {
    const followed = this.#followedOf(job);
    const { wall, tick } = now();
    if (tick - followed.lookedAt < FRESH_MS) return followed;
    const sinceLookMs = Math.min(tick - followed.lookedAt, tick - followed.startedTick);
    followed.lookedAt = tick;
    const nowSecs = (tick - followed.startedTick) / 1000;
    // What is new was written since the last look, whatever has happened to the clock.
    const secsOf = (writtenAt: number): number =>
      nowSecs - Math.max(0, Math.min(wall - writtenAt, sinceLookMs)) / 1000;
    const { reader } = followed;
    const jobs = Math.max(1, this.#followed.size);
    withFile(this.folder.jobLog(job.id), (log, writtenAt) => {
      followed.writtenAt = writtenAt;
      reader.follow(log, secsOf(writtenAt), nowSecs, jobs);
    });
    withFile(new Spool(this.folder.spool, job.id).progress, (file, writtenAt) => {
      reader.state(lastLineOf(file), secsOf(writtenAt));
    });
    return followed;
  }
}
