/** Follows one job's log as it grows, in bounded memory and time, and says how far the job is. */

import { LogLines } from "../log-lines.ts";
import { Loops } from "./loops.ts";
import { declaredInCommand } from "./markers.ts";
import { Pace } from "./pace.ts";
import { type Phase, phaseOf, positionOf } from "./position.ts";
import { statedPosition } from "./stated.ts";

export interface Progress {
  /** Of the whole job, from 0 to 100. */
  readonly percent?: number;
  readonly etaSecs?: number;
  /** Only where `percent` is not known. */
  readonly phase?: Phase;
}

export interface LogFile {
  readonly size: number;
  /** What it returns is valid until the next call. */
  read(from: number, to: number): Uint8Array;
}

/** All jobs together are read this fast at most. What is beyond that is only searched. */
const READ_BYTES_PER_SEC = 48 * 1024;
const MOST_SAVED_BYTES = 512 * 1024;
const LEAST_READ_BYTES = 2048;
/** The start of a log has its settings, and shows whether epochs count from 0. */
const HEAD_BYTES = 64 * 1024;
const SEARCHED_PER_READ_BYTE = 16;
const MARKER_WORDS = ["poch", "old ", "rial "];
const LONGEST_LINE_BYTES = 2000;
const UNREADABLE: Phase = { name: "bad line in GFLOW_PROGRESS_FILE" };
/** A job whose first position is beyond this has resumed from a checkpoint. */
const FIRST_STRIDES = 1.5;
const EARLY_SHARE = 0.05;

export class ProgressReader {
  readonly #loops: Loops;
  readonly #lines = new LogLines((drawn) => {
    this.#loops.read(drawn, this.#writtenSecs);
    this.#beganAtStart ??= this.#isEarly();
  });
  readonly #logged = new Pace(() => this.#beganAtStart ?? false);
  #stated?: Pace;
  #isStatementBad = false;
  #beganAtStart?: boolean;
  #offset = 0;
  #allowance = MOST_SAVED_BYTES;
  #readSecs = 0;
  #writtenSecs = 0;

  constructor(command: string, private readonly limitSecs: number = Infinity) {
    this.#loops = new Loops(declaredInCommand(command));
  }

  /** Times are from the job's start. `jobs` is how many logs are being followed. */
  follow(log: LogFile, writtenSecs: number, nowSecs: number, jobs: number): void {
    const earned = (nowSecs - this.#readSecs) * READ_BYTES_PER_SEC / jobs;
    // The first look gets more, since a new daemon has the whole log to catch up on.
    const mostSaved = this.#offset === 0 ? MOST_SAVED_BYTES : MOST_SAVED_BYTES / jobs;
    this.#allowance = Math.min(mostSaved, this.#allowance + earned);
    this.#readSecs = nowSecs;
    if (log.size === this.#offset) return;
    this.#writtenSecs = writtenSecs;
    // Its middle has been cut out.
    if (log.size < this.#offset) this.#skipTo(Math.max(0, log.size - LEAST_READ_BYTES));
    if (this.#offset < HEAD_BYTES) this.#readTo(log, Math.min(log.size, HEAD_BYTES));
    const affordable = Math.max(LEAST_READ_BYTES, Math.floor(this.#allowance));
    if (log.size - this.#offset > affordable) this.#search(log, log.size - affordable, affordable);
    this.#readTo(log, log.size);
    this.#logged.see(positionOf(this.#loops, this.limitSecs), writtenSecs);
  }

  /** The last line of the job's progress file, which from now on counts in place of the log. */
  state(line: string, writtenSecs: number): void {
    const position = statedPosition(line);
    this.#isStatementBad = !position;
    this.#stated ??= new Pace(() => false);
    this.#stated.see(position, writtenSecs);
  }

  progress(nowSecs: number): Progress {
    if (this.#isStatementBad) return { phase: UNREADABLE };
    const estimate = (this.#stated ?? this.#logged).estimate(nowSecs);
    return estimate ?? { phase: phaseOf(this.#loops, this.limitSecs) };
  }

  #isEarly(): boolean | undefined {
    const { epoch, steps, bars: [top] } = this.#loops;
    if (epoch) return epoch.done <= FIRST_STRIDES;
    const loop = steps ?? top;
    return loop?.done ? loop.done <= Math.max(1, EARLY_SHARE * loop.total) : undefined;
  }

  #readTo(log: LogFile, end: number): void {
    if (end <= this.#offset) return;
    this.#lines.push(log.read(this.#offset, end));
    this.#allowance -= Math.min(this.#allowance, end - this.#offset);
    this.#offset = end;
  }

  #skipTo(offset: number): void {
    this.#lines.skip();
    this.#offset = offset;
  }

  /** Skips to `end`, but reads the last lines before it that may count epochs or rounds. */
  #search(log: LogFile, end: number, affordable: number): void {
    const start = Math.max(this.#offset, end - SEARCHED_PER_READ_BYTE * affordable);
    if (start > this.#offset) this.#loops.lose();
    const skipped = log.read(start, end + LONGEST_LINE_BYTES);
    const { Buffer } = process.getBuiltinModule("node:buffer");
    const bytes = Buffer.from(skipped.buffer, skipped.byteOffset, skipped.length);
    const found = MARKER_WORDS.map((word) => bytes.lastIndexOf(word, end - start));
    for (const at of found.filter((at) => at >= 0).sort((a, b) => a - b)) {
      const from = Math.max(0, at - LONGEST_LINE_BYTES);
      const before = bytes.subarray(from, at);
      const lineStart = from + Math.max(0, before.lastIndexOf("\n"), before.lastIndexOf("\r"));
      const length = bytes.toString("latin1", at, at + LONGEST_LINE_BYTES).search(/[\r\n]|$/);
      this.#lines.skip();
      this.#lines.push(bytes.subarray(lineStart, at + length + 1));
    }
    this.#skipTo(end);
  }
}
