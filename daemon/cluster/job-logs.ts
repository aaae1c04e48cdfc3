/** What this machine has of a remote job's output: its log, and what it has said of its progress. */

import type { Job, JobNote } from "../../scheduler/model/job.ts";
import { ABSENT, unless } from "../contract/errors.ts";
import type { DataFolder } from "../contract/paths.ts";
import { printable } from "../contract/text/text.ts";
import { Spool } from "../execute/spool.ts";
import { type Account, handOver } from "../os/accounts.ts";
import { freeBytes } from "../os/disk.ts";
import { PRIVATE, readIfPresent, writeAll } from "../os/files.ts";

/** No log takes the last of the disk. */
const SPARE_BYTES = 64 * 2 ** 20;

function endsInMidLine(path: string): boolean {
  using file = Deno.openSync(path);
  const last = new Uint8Array(1);
  file.seekSync(Math.max(0, file.statSync().size - 1), Deno.SeekMode.Start);
  return file.readSync(last) === 1 && last[0] !== 0x0a;
}

export class JobLogs {
  constructor(readonly data: DataFolder, readonly account: Account) {}

  /** Returns the log's path. Its owner can write to it. */
  create({ id }: Job): string {
    const log = this.data.jobLog(id);
    this.data.create(this.data.logs);
    // A system daemon may have left a link to the log of its own job of this number.
    if (unless(ABSENT, () => Deno.lstatSync(log))?.isSymlink) Deno.removeSync(log);
    Deno.openSync(log, { append: true, create: true, mode: PRIVATE }).close();
    handOver(log, this.account);
    return log;
  }

  sizeOf(job: Job): number {
    return Deno.statSync(this.create(job)).size;
  }

  hasRoomFor(bytes: number): boolean {
    return freeBytes(this.data.path) > bytes + SPARE_BYTES;
  }

  /** At its place and not at the end, so that it does no harm if rsync brings the same bytes. */
  write({ id }: Job, offset: number, bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    using file = Deno.openSync(this.data.jobLog(id), { write: true });
    file.seekSync(offset, Deno.SeekMode.Start);
    writeAll(file, bytes);
  }

  /** Once the log is whole. Returns its path. */
  close(job: Job, notes: readonly JobNote[]): string {
    const log = this.create(job);
    const lines = notes.map(({ text }) => `[gflow: ${printable(text)}]\n`);
    if (lines.length > 0 && endsInMidLine(log)) lines.unshift("\n");
    Deno.writeTextFileSync(log, lines.join(""), { append: true });
    return log;
  }

  /** Only when it is new, since the file's time tells the job's pace. */
  stateProgress({ id }: Job, bytes: Uint8Array): void {
    const spool = new Spool(this.data.spool, id);
    if (readIfPresent(spool.progress)?.toHex() !== bytes.toHex()) {
      spool.replace(spool.progress, bytes);
    }
  }
}
