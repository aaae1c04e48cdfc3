/** The parts of a log that can hold a cause, as lines that know which process printed them. */

import { cleanText } from "../../contract/text/log-text.ts";

/** A log that is read in parts, since it may be far larger than memory. */
export interface Log {
  readonly size: number;
  read(start: number, length: number): Uint8Array;
}

export interface Line {
  readonly at: number;
  /** Without the worker's label, or a progress bar, in front. */
  readonly text: string;
  /** Such as `[rank1]: `. */
  readonly label: string;
  /** Tells processes apart: `rank 1`, `pid 500`, or empty. */
  readonly who: string;
  /** Logged below the level of an error. */
  readonly isMild: boolean;
}

export const TAIL_BYTES = 64 * 1024;
const SEARCHED_BYTES = 32 * 1024 * 1024;
const BLOCK_BYTES = 32 * 1024;
const MOST_BLOCKS = 32;
const MOST_LINES = 20_000;
/** A longer line loses its middle. That bounds the time of every pattern. */
const LONGEST_LINE = 1600;

const MARKS = ["Traceback (most recent call last)", "terminate called after", "closing signal SIG"];
/** Anywhere in a line, since it may follow what another process left unfinished. */
const RANK = /(?:\[(?:rank|default)\d{1,6}\]:)?\[(?:rank|default)(\d{1,6})\]: ?/;
/** vLLM and Ray. */
const PROCESS = /^(?:\([\w.:<> -]{0,80}pid=(\d{1,8})(?:, ip=[\d.]{7,15})?\) ){1,3}/;
/** `srun --label` and `mpirun --tag-output`. */
const TASK = /^(?: {0,3}(\d{1,4}): |\[\d{1,6},(\d{1,6})\]<std(?:out|err)>: ?)/;
/** vLLM puts it before every line of a traceback. */
const LEVEL = /^(DEBUG|INFO|WARNING|ERROR|CRITICAL) \d\d-\d\d [\d:.]{8,15} \[?[\w./]{1,80}:\d+\] ?/;
const BAR = /\d%\|[^|]{0,400}\| ?[^[]{0,40}\[[\d:]{4,9}<[^\]]{0,300}\]/;

function shorten(text: string): string {
  if (text.length <= LONGEST_LINE) return text;
  return `${text.slice(0, LONGEST_LINE / 2)} ... ${text.slice(-LONGEST_LINE / 2)}`;
}

/** A bar does not end its line, so the next output is printed right behind it. */
function splitAfterBar(text: string): string[] {
  const bar = BAR.exec(text);
  const end = bar ? bar.index + bar[0].length : text.length;
  return end < text.length ? [text.slice(0, end), text.slice(end)] : [text];
}

function toLine(whole: string, at: number): Line {
  const process = PROCESS.exec(whole);
  const mark = process ?? RANK.exec(whole) ?? TASK.exec(whole);
  const who = mark ? `${process ? "pid" : "rank"} ${mark[1] ?? mark[2]}` : "";
  const rest = mark ? whole.slice(mark.index + mark[0].length) : whole;
  const level = LEVEL.exec(rest);
  return {
    at,
    text: rest.slice(level?.[0].length).trimEnd(),
    label: mark?.[0] ?? "",
    who,
    isMild: level !== null && !["ERROR", "CRITICAL"].includes(level[1]),
  };
}

function toLines(parts: readonly Uint8Array[]): Line[] {
  const texts = parts.flatMap((part) => cleanText(part).trimEnd().split("\n"));
  return texts.slice(-MOST_LINES).map(shorten).flatMap(splitAfterBar).map(toLine);
}

export function readTail(log: Log): Line[] {
  return toLines([log.read(Math.max(0, log.size - TAIL_BYTES), TAIL_BYTES)]);
}

/** The tail, after those earlier parts in which an exception starts or workers are stopped. */
export function readWithEarlierErrors(log: Log): Line[] {
  const decoder = new TextDecoder();
  const ranges = [{ start: Math.max(0, log.size - TAIL_BYTES), end: log.size }];
  const limit = Math.max(0, log.size - SEARCHED_BYTES);
  let blocks = 0;
  for (let end = ranges[0].start; end > limit && blocks < MOST_BLOCKS; end -= BLOCK_BYTES) {
    const start = Math.max(0, end - BLOCK_BYTES);
    const text = decoder.decode(log.read(start, end - start + MARKS[0].length));
    if (!MARKS.some((mark) => text.includes(mark))) continue;
    blocks++;
    // The block after it has the rest of the traceback, and shows whether the program went on.
    const range = { start: Math.max(0, start - LONGEST_LINE), end: end + BLOCK_BYTES };
    if (range.end >= ranges[0].start) ranges[0].start = range.start;
    else ranges.unshift(range);
  }
  return toLines(ranges.map(({ start, end }) => log.read(start, end - start)));
}
