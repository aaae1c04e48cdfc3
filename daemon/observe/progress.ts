/** How far a job is, read from the end of its log. Every pattern's repeats are bounded. */

import { cleanText, LogCleaner } from "../contract/text/log-text.ts";

export interface Progress {
  /** From 0 to 100, not rounded. */
  readonly percent: number;
  readonly etaSecs?: number;
  readonly source: "tqdm" | "steps";
}

interface Count {
  readonly done: number;
  readonly total: number;
}

interface Loop extends Count {
  readonly source: Progress["source"];
  readonly spentSecs?: number;
  readonly leftSecs?: number;
  /** Evaluation or loading, which interrupts the main loop. */
  readonly aside?: boolean;
  /** It starts again with each epoch. */
  readonly perEpoch?: boolean;
}

interface Reading {
  readonly loop?: Loop;
  readonly epoch?: Count;
  /** It reports results, so its epoch is over rather than starting. */
  readonly reports: boolean;
}

const TAIL_BYTES = 32 * 1024;
const LONGEST_LINE = 1000;
/** Before both are reached, start-up time would decide an estimate. */
const [LEAST_SECS, LEAST_SHARE] = [10, 0.01];

const BAR =
  /(\d{1,3})%\|(?:[^|]{0,600}\|)? ?([\d.]{1,15})([kMGTPE]?)\/([\d.]{1,15})([kMGTPE]?) \[([\d:]{4,12})<([\d:]{4,12}|\?)/;
const NUMBER = String.raw`(\d{1,3}(?:,\d{3}){1,3}|\d{1,12})`;
const COUNT = String.raw`[ :=#[(]{0,8}${NUMBER}(?: {0,4}/ {0,4}| of )${NUMBER}(?![\w/%-]|[.,]\d)`;
const EPOCH = new RegExp(String.raw`(?<![a-z/])epochs?${COUNT}`, "i");
const STEP = new RegExp(
  String.raw`(?<![a-z/])(?:steps?|iters?|iterations?|batch|updates?|episodes?)${COUNT}`,
  "i",
);
/** `Epoch: [3][120/500]` of the PyTorch examples, and the bar of Keras. */
const BARE_STEP =
  /(?:\]\s?\[ {0,8}|^ {0,8}(?=\d{1,12}\/\d{1,12} (?:\[[=>.]{3}|━)))(\d{1,12})\/(\d{1,12})(?:\]| )/;
const ASIDE = /\b(?:val|valid\w{0,6}|eval\w{0,7}|test(?:ing)?|(?:down)?loading|saving|sanity)\b/i;

const share = ({ done, total }: Count): number => done / total;

function toCount(done: number, total: number): Count | undefined {
  return total > 0 && done <= total ? { done, total } : undefined;
}

function countIn(match: RegExpExecArray | null): Count | undefined {
  const [done, total] = [1, 2].map((group) => Number(match?.[group].replaceAll(",", "")));
  return toCount(done, total);
}

function seconds(clock: string): number | undefined {
  return clock === "?" ? undefined : clock.split(":").reduce((sum, n) => sum * 60 + Number(n), 0);
}

function loopIn(line: string): Loop | undefined {
  const bar = BAR.exec(line);
  const named = bar ?? STEP.exec(line);
  const match = named ?? (/epoch|^ {0,8}\d/i.test(line) ? BARE_STEP.exec(line) : null);
  if (!match) return undefined;
  const label = line.slice(0, match.index);
  const aside = ASIDE.test(label);
  const perEpoch = !named || (bar !== null && /epoch[ :[]{0,3}\d{1,9}(?![\d%.])/i.test(label));
  if (!bar) {
    const count = countIn(match);
    return count && { ...count, source: "steps", aside, perEpoch };
  }
  const [, percent, done, doneScale, total, totalScale, spent, left] = bar;
  // Scaled counts are rounded, and may be in powers of either 1000 or 1024.
  const count = doneScale || totalScale
    ? toCount(Number(percent), 100)
    : toCount(Number(done), Number(total));
  const times = { spentSecs: seconds(spent), leftSecs: seconds(left) };
  return count && { ...count, ...times, source: "tqdm", aside, perEpoch };
}

function read(whole: string): Reading {
  const line = whole.slice(0, LONGEST_LINE);
  if (!line.includes("/") && !line.includes(" of ")) return { reports: false };
  return { loop: loopIn(line), epoch: countIn(EPOCH.exec(line)), reports: /loss|acc/i.test(line) };
}

/** tqdm parks the cursor on the outermost bar. These are the lines from there down. */
function linesFromCursor(tail: Uint8Array): string[] {
  // While an inner bar is being written, the cursor is not back yet.
  const escape = tail.lastIndexOf(0x1b);
  const rest = escape < 0 ? "" : new TextDecoder().decode(tail.subarray(escape + 1));
  const cleaner = new LogCleaner();
  cleaner.push(/^\[A[\r\n]+[^\r\n]*$/.test(rest) ? tail.subarray(0, escape + 3) : tail);
  cleaner.settle();
  return cleaner.pending();
}

function ofBars([outer, ...inner]: readonly Loop[]): Progress {
  // A full inner bar may already have been counted by the outer one.
  const part = inner.reduceRight(
    (within, bar) => bar.done < bar.total ? (bar.done + within) / bar.total : 0,
    0,
  );
  const rounds = outer.total - outer.done;
  const roundSecs = outer.leftSecs !== undefined
    ? outer.leftSecs / rounds
    : part >= LEAST_SHARE && inner[0].spentSecs
    ? inner[0].spentSecs / part
    : undefined;
  const etaSecs = rounds === 0 ? 0 : roundSecs && roundSecs * Math.max(0, rounds - part);
  return progress((outer.done + part) / outer.total, etaSecs, outer.source);
}

function progress(done: number, etaSecs: number | undefined, source: Progress["source"]): Progress {
  const percent = Math.min(100, Math.round(done * 1e6) / 1e4);
  return { percent, ...etaSecs !== undefined && { etaSecs: Math.round(etaSecs) }, source };
}

/** The share of the job that was done at each line that tells, given the epochs. */
function sharesByEpoch(readings: readonly Reading[]): number[] {
  const first = readings.some(({ epoch }) => epoch?.done === 0) ? 0 : 1;
  const shares: number[] = [];
  let before: Count | undefined;
  for (const { epoch, loop, reports } of readings) {
    if (epoch) {
      const isOver = !loop && reports;
      before = { done: epoch.done - first + Number(isOver), total: epoch.total };
      if (!loop) shares.push(share(shares.length > 0 || isOver ? before : epoch));
    }
    if (before && loop && (epoch || !loop.aside)) {
      shares.push((before.done + (loop.aside ? 1 : share(loop))) / before.total);
    }
  }
  return readings.some(({ loop }) => loop)
    ? shares
    : readings.flatMap(({ epoch }) => epoch ? share(epoch) : []);
}

/** A job that resumed from a checkpoint did not spend its time on what came before. */
function estimate(shares: readonly number[], isWhole: boolean, secs: number): number | undefined {
  const [first, second] = shares;
  const resumed = isWhole && second > first && first > 3 * (second - first);
  const done = Math.min(1, shares.at(-1)!);
  const gained = done - (resumed ? first : 0);
  return secs >= LEAST_SECS && gained >= LEAST_SHARE ? secs * (1 - done) / gained : undefined;
}

/** `elapsedSecs` is the time from the job's start to the log's last write. */
export function readProgress(tail: Uint8Array, elapsedSecs: number): Progress | undefined {
  const lines = cleanText(tail).trimEnd().split("\n");
  const readings = lines.map(read);
  const [top, ...below] = linesFromCursor(tail).map(read);
  const inner = below.flatMap(({ loop }) => loop ?? []);
  const fromShares = (shares: readonly number[], source: Progress["source"]): Progress =>
    progress(shares.at(-1)!, estimate(shares, tail.length < TAIL_BYTES, elapsedSecs), source);

  if (inner.length > 0 && top.loop && !top.loop.perEpoch) {
    return ofBars([top.loop, ...inner.filter(({ aside }) => !aside)]);
  }
  const loops = readings.flatMap(({ loop }) => loop ?? []);
  const last = loops.at(-1);
  const epoch = readings.findLast((reading) => reading.epoch)?.epoch;
  // A bar may be over the epochs themselves, and not over the steps of one.
  const countsEpochs = epoch && last?.source === "tqdm" && inner.length === 0 &&
    last.total === epoch.total && Math.abs(epoch.done - last.done) <= 1;
  if (epoch && !countsEpochs) {
    return fromShares(sharesByEpoch(readings), last?.source ?? "steps");
  }
  // The outer bar was last drawn before the tail begins, and an inner one says nothing of the job.
  if (inner.length > 0 && !top.loop) return undefined;

  const isOpen = (loop: Loop): boolean => loop.done < loop.total;
  const main = loops.findLast(({ aside }) => !aside);
  const loop = main && (isOpen(main) || !last!.aside) ? main : last;
  if (!loop || (loop.perEpoch && !countsEpochs)) return undefined;
  if (loop.source === "steps") {
    const same = loops.filter(({ total, source }) => total === loop.total && source === "steps");
    const shares = same.map(share);
    const restarts = shares.some((done, index) => done < shares[index - 1] - 0.5);
    return restarts ? progress(share(loop), undefined, "steps") : fromShares(shares, "steps");
  }
  // A full bar with output after it was only one stage.
  return isOpen(loop) || readings.at(-1)!.loop === loop ? ofBars([loop]) : undefined;
}
