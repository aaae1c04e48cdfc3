/** What the daemon has done to a running job. It is kept in the spool, for the next daemon. */

import type { JobNote } from "../../scheduler/model/job.ts";
import { attempt, causeOf } from "../contract/errors.ts";
import { readIfPresent, writeAll } from "../os/files.ts";
import { log } from "../os/log.ts";
import type { Spool } from "./spool.ts";

/** How far a stop has come. */
export interface StopRecord {
  readonly signal: Deno.Signal;
  /** The processes that there were at the first signal, by pid, with their start times. */
  readonly originals: Readonly<Record<number, number>>;
  /** Those of them that have not had a signal yet. */
  readonly waiting: readonly number[];
}

interface Pages {
  readonly notes: readonly JobNote[];
  readonly stop?: StopRecord;
}

const LF = 0x0a;

function appendLine(path: string, line: string): void {
  using file = Deno.openSync(path, { read: true, append: true });
  const last = new Uint8Array([LF]);
  if (file.statSync().size > 0) {
    file.seekSync(-1, Deno.SeekMode.End);
    file.readSync(last);
  }
  writeAll(file, new TextEncoder().encode(`${last[0] === LF ? "" : "\n"}${line}\n`));
}

/** A failure to write is logged and no more: a job must be stopped on a full disk too. */
export class Notebook {
  #pages: Pages = { notes: [] };

  constructor(readonly spool: Spool, readonly jobLog: string) {}

  load(): void {
    const bytes = readIfPresent(this.spool.notebook);
    // It is not synced, so a power cut can leave it empty or cut short.
    this.#pages = (bytes && attempt(() => JSON.parse(new TextDecoder().decode(bytes)))) ??
      this.#pages;
  }

  get notes(): readonly JobNote[] {
    return this.#pages.notes;
  }

  get stop(): StopRecord | undefined {
    return this.#pages.stop;
  }

  recordStop(stop: StopRecord): void {
    this.#save({ ...this.#pages, stop });
  }

  /** For `gjob why`. */
  note(note: JobNote): void {
    if (this.notes.some(({ text }) => text === note.text)) return;
    this.#save({ ...this.#pages, notes: [...this.notes, note] });
  }

  /** For `gjob why` and the job's log. */
  announce(note: JobNote): void {
    if (this.notes.some(({ text }) => text === note.text)) return;
    this.note(note);
    try {
      appendLine(this.jobLog, `[gflow: ${note.text}]`);
    } catch (error) {
      log.warn(`Cannot write to ${this.jobLog}: ${causeOf(error)}. It would say: ${note.text}`);
    }
  }

  #save(pages: Pages): void {
    this.#pages = pages;
    try {
      this.spool.replace(this.spool.notebook, new TextEncoder().encode(JSON.stringify(pages)));
    } catch (error) {
      log.warn(`Cannot write ${this.spool.notebook}: ${causeOf(error)}`);
    }
  }
}
