/** Replays logs through the daemon's reader of progress, a moment at a time. */

import { gunzipSync } from "node:zlib";
import { ABSENT, unless } from "../../daemon/contract/errors.ts";
import { ProgressReader } from "../../daemon/observe/progress/reader.ts";
import type { Tally } from "./tally.ts";

type Moment = readonly [bytes: number, secs: number, percent: number, leftSecs: number];
type Grade = "right" | "none" | "wrong";

interface Truth {
  readonly has_total: boolean;
  readonly moments: readonly Moment[];
}

export interface ProgressScore {
  /** The moments of logs that show their length, and those of the others, where none is right. */
  readonly withTotal: Tally;
  readonly withoutTotal: Tally;
  /** The moments of `withTotal` after the first tenth of the run. */
  readonly timeLeft: Tally;
}

const MOST_POINTS_OFF = 10;
const MOST_TIMES_OFF = 1.5;
/** The true time left is rounded to this. */
const ROUNDING_SECS = 0.5;
/** The daemon's reading is shared as between this many jobs. */
const JOBS = 16;

function gradePercent(percent: number | undefined, truth: number | undefined): Grade {
  if (percent === undefined) return truth === undefined ? "right" : "none";
  return truth !== undefined && Math.abs(percent - truth) <= MOST_POINTS_OFF ? "right" : "wrong";
}

function gradeTime(secs: number | undefined, truth: number): Grade {
  if (secs === undefined) return "none";
  const isClose = secs <= (truth + ROUNDING_SECS) * MOST_TIMES_OFF &&
    secs >= (truth - ROUNDING_SECS) / MOST_TIMES_OFF;
  return isClose ? "right" : "wrong";
}

function add(tally: Tally, name: string, grades: readonly Grade[]): void {
  for (const grade of grades) tally[grade]++;
  const marks = grades.map((grade) => ({ right: ".", none: "-", wrong: "X" })[grade]).join("");
  if (/[-X]/.test(marks)) tally.misses.push(`${name} ${marks}`);
}

function readLog(path: string): Uint8Array {
  const packed = path.endsWith(".gz") ? undefined : unless(ABSENT, () => Deno.readFileSync(path));
  return packed ?? gunzipSync(Deno.readFileSync(path.replace(/(\.gz)?$/, ".gz")));
}

export function scoreProgress(directory: string): ProgressScore {
  const empty = (): Tally => ({ right: 0, none: 0, wrong: 0, misses: [] });
  const score = { withTotal: empty(), withoutTotal: empty(), timeLeft: empty() };
  const truths: Record<string, Truth> = JSON.parse(
    Deno.readTextFileSync(`${directory}/progress.json`),
  );
  for (const [name, { has_total, moments }] of Object.entries(truths)) {
    const bytes = readLog(`${directory}/${name}`);
    const reader = new ProgressReader("");
    const percents: Grade[] = [];
    const times: Grade[] = [];
    for (const [size, secs, percent, leftSecs] of moments) {
      const read = (from: number, to: number): Uint8Array =>
        bytes.subarray(from, Math.min(to, size));
      reader.follow({ size, read }, secs, secs, JOBS);
      const progress = reader.progress(secs);
      percents.push(gradePercent(progress.percent, has_total ? percent : undefined));
      if (has_total && percent >= 10) times.push(gradeTime(progress.etaSecs, leftSecs));
    }
    add(has_total ? score.withTotal : score.withoutTotal, name, percents);
    add(score.timeLeft, name, times);
  }
  return score;
}
