/**
 * Reads one job's metrics from its log, a slice at a time, and keeps them in `metrics/ID.json`.
 * That file's first line has the figures and how far the log was read, and its second the series.
 * It is not synced: if it is lost, the log is read again.
 */

import { ABSENT, attempt, unless, UNWRITABLE } from "../../contract/errors.ts";
import type { DataFolder } from "../../contract/paths.ts";
import { PRIVATE, readIfPresent } from "../../os/files.ts";
import { checkFolder } from "../../store/claim-folder.ts";
import { type Drawn, LogLines } from "../log-lines.ts";
import { type Metric, Tally } from "./tally.ts";

const SLICE_BYTES = 64 * 1024;
/** Of more than this that is still unread, only the end is read. */
const LONGEST_BACKLOG_BYTES = 256 * 2 ** 20;
/** A log that has been cut keeps at most this much of its end. */
const KEPT_END_BYTES = 2 * 2 ** 20;
const [LF, CR] = [10, 13];

export interface Saved {
  /** Tells the job from one that had its id in another state. */
  readonly submittedAt?: number;
  readonly offset: number;
  /** The job has ended, and all of its log has been read. */
  readonly isWhole: boolean;
  readonly isPartial: boolean;
  readonly metrics: readonly Metric[];
}

export function readSaved(folder: DataFolder, id: number, withSeries: boolean): Saved | undefined {
  const bytes = readIfPresent(folder.jobMetrics(id));
  if (!bytes) return undefined;
  const parse = (from: number, to?: number): unknown =>
    attempt(() => JSON.parse(new TextDecoder().decode(bytes.subarray(from, to))));
  const lineEnd = bytes.indexOf(LF);
  const saved = parse(0, lineEnd) as Saved | undefined;
  if (!saved || !withSeries) return saved;
  const series = parse(lineEnd) as Metric["points"][] | undefined;
  const metrics = series && saved.metrics.map((metric, at) => ({ ...metric, points: series[at] }));
  return metrics && { ...saved, metrics };
}

export class Scan {
  readonly #tally: Tally;
  readonly #lines = new LogLines((drawn) => this.#see(drawn));
  /** Whether a line ends, or is drawn over, shows only with the next. */
  #held?: Drawn;
  #offset: number;
  #savedOffset: number;
  #isWhole = false;

  constructor(
    private readonly folder: DataFolder,
    private readonly id: number,
    private readonly submittedAt: number | undefined,
    saved: Saved | undefined,
  ) {
    this.#tally = new Tally(saved?.metrics);
    this.#tally.isPartial = saved?.isPartial ?? false;
    this.#offset = saved?.offset ?? 0;
    this.#savedOffset = this.#offset;
  }

  get result(): Saved {
    const { metrics, isPartial } = this.#tally;
    return {
      submittedAt: this.submittedAt,
      offset: this.#offset,
      isWhole: this.#isWhole,
      isPartial,
      metrics,
    };
  }

  /** Reads on until `deadline`, by performance.now(). Returns whether it has reached the log's end. */
  advance(hasEnded: boolean, deadline: number): boolean {
    using file = unless([...ABSENT, "EACCES"], () => Deno.openSync(this.folder.jobLog(this.id)));
    const size = file?.statSync().size ?? this.#offset;
    if (size < this.#offset) this.#skipTo(Math.max(0, size - KEPT_END_BYTES));
    if (size - this.#offset > LONGEST_BACKLOG_BYTES) this.#skipTo(size - LONGEST_BACKLOG_BYTES / 4);
    while (this.#offset < size && this.#readSlice(file!, size, hasEnded)) {
      if (this.#offset < size && performance.now() >= deadline) return false;
    }
    if (hasEnded) this.#push(Uint8Array.of(LF));
    this.#isWhole = hasEnded;
    return true;
  }

  save(): void {
    const { metrics, ...rest } = this.result;
    // A short log is as quick to read again as this file.
    if (metrics.length === 0 && this.#offset <= SLICE_BYTES) return;
    if (this.#offset === this.#savedOffset && !this.#isWhole) return;
    const figures = { ...rest, metrics: metrics.map((metric) => ({ ...metric, points: [] })) };
    const text = [figures, metrics.map(({ points }) => points)].map((part) => JSON.stringify(part));
    checkFolder();
    unless(UNWRITABLE, () => {
      this.folder.create(this.folder.metrics);
      Deno.writeTextFileSync(this.folder.jobMetrics(this.id), text.join("\n"), { mode: PRIVATE });
      this.#savedOffset = this.#offset;
    });
  }

  #skipTo(offset: number): void {
    this.#tally.isPartial = true;
    this.#lines.skip();
    this.#offset = offset;
  }

  /** It stops at a line's end, where a later daemon can go on. False if there is no whole line. */
  #readSlice(file: Deno.FsFile, size: number, hasEnded: boolean): boolean {
    const buffer = new Uint8Array(Math.min(SLICE_BYTES, size - this.#offset));
    file.seekSync(this.#offset, Deno.SeekMode.Start);
    const bytes = buffer.subarray(0, file.readSync(buffer) ?? 0);
    const inLines = 1 + bytes.findLastIndex((byte) => byte === LF || byte === CR);
    const length = inLines || (hasEnded || bytes.length === SLICE_BYTES ? bytes.length : 0);
    this.#push(bytes.subarray(0, length));
    this.#offset += length;
    return length > 0;
  }

  #push(bytes: Uint8Array): void {
    this.#lines.push(bytes);
    if (bytes.at(-1) === LF) this.#release(true);
  }

  #see(drawn: Drawn): void {
    if (drawn.isUnfinished) return;
    this.#release(drawn.isBelowLast);
    this.#held = drawn;
  }

  #release(endsLine: boolean): void {
    if (this.#held) this.#tally.read(this.#held, endsLine);
    this.#held = undefined;
  }
}
