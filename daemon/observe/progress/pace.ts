/** How fast a job has lately been going, and so how far it is now and how long it still needs. */

import type { Position } from "./position.ts";

export interface Estimate {
  /** From 0 to 100. */
  readonly percent: number;
  readonly etaSecs?: number;
}

interface Sample {
  readonly secs: number;
  readonly share: number;
}

const MOST_SAMPLES = 128;
/** The rate is that of the last half of the run, within these bounds. */
const WINDOW_SHARE = 1 / 2;
const SHORTEST_WINDOW_SECS = 12;
const LONGEST_WINDOW_SECS = 7200;
/** Over less than this, a bar's own clock is the better guide. */
const LEAST_SPAN_SECS = 2;
/** After this long, start-up no longer decides the rate since the job's start. */
const SETTLED_SECS = 900;
/** Between counts that are further apart than this, the position is estimated from the rate. */
const FINE_STRIDE = 0.01;
/** Without a rate, counts that are further apart than this leave the position unknown. */
const COARSE_STRIDE = 0.1;
const PATIENCE_SECS = 60;

export class Pace {
  #samples: Sample[] = [];
  #position?: Position;
  #changedSecs = 0;

  /** `beganAtStart`: the job has not resumed from a checkpoint. */
  constructor(private readonly beganAtStart: () => boolean) {}

  /** `secs` is the time from the job's start at which the position was written. */
  see(position: Position | undefined, secs: number): void {
    const before = this.#position;
    this.#position = position;
    if (!position) return;
    const last = this.#samples.at(-1);
    const isSame = before?.basis === position.basis;
    if (isSame && position.share === before?.share) return;
    this.#changedSecs = secs;
    // An inner loop may count a little ahead, but a larger step back is another run.
    if (last && (!isSame || position.share < last.share - COARSE_STRIDE)) this.#samples = [];
    else if (last && position.share <= last.share) return;
    // A bar is drawn empty before its slow first step, and before it jumps to a checkpoint's step.
    if (position.share === 0 && position.stride < COARSE_STRIDE / 2) return;
    this.#keep({ secs, share: position.share });
  }

  estimate(nowSecs: number): Estimate | undefined {
    if (!this.#position) return undefined;
    const { share, stride, leftSecs } = this.#position;
    const quietSecs = Math.max(0, nowSecs - this.#changedSecs);
    // A job that goes on for long after its last step has more to do than the log shows.
    if (share >= 1) return quietSecs > PATIENCE_SECS ? undefined : { percent: 100, etaSecs: 0 };

    const measured = this.#recentRate() ?? (leftSecs ? (1 - share) / leftSecs : undefined);
    const hasRun = this.beganAtStart() && share > 0 && this.#changedSecs > 0;
    const overall = hasRun ? share / this.#changedSecs : undefined;
    const guide = measured ?? overall;
    if (guide === undefined && stride > COARSE_STRIDE) return undefined;
    const reach = Math.min(stride, 1 - share);
    const gained = Math.min((guide ?? 0) * quietSecs, 0.95 * reach);
    const percent = Math.round(1e6 * (stride > FINE_STRIDE ? share + gained : share)) / 1e4;

    const rate = measured ?? (this.#changedSecs >= SETTLED_SECS ? overall : undefined);
    if (!rate) return { percent };
    const etaSecs = (1 - share - gained) / rate;
    const isStalled = quietSecs > Math.max(PATIENCE_SECS, etaSecs, 3 * reach / rate);
    return { percent, etaSecs: isStalled ? undefined : Math.round(etaSecs) };
  }

  #keep(sample: Sample): void {
    if (this.#samples.length >= MOST_SAMPLES) this.#samples = this.#thinned();
    this.#samples.push(sample);
  }

  /** Evenly spread over the longest window, and the first. */
  #thinned(): Sample[] {
    const [first, last] = [this.#samples[0], this.#samples.at(-1)!];
    const span = Math.min(last.secs - first.secs, 2 * LONGEST_WINDOW_SECS);
    const slotOf = ({ secs }: Sample): number =>
      Math.min(MOST_SAMPLES / 2, Math.ceil((last.secs - secs) / span * MOST_SAMPLES / 2));
    return this.#samples.filter((sample, at, all) =>
      at === 0 || slotOf(sample) !== slotOf(all[at - 1])
    );
  }

  #recentRate(): number | undefined {
    const [first, last] = [this.#samples[0], this.#samples.at(-1)];
    if (!last) return undefined;
    const wanted = Math.max(SHORTEST_WINDOW_SECS, (last.secs - first.secs) * WINDOW_SHARE);
    const from = last.secs - Math.min(wanted, LONGEST_WINDOW_SECS);
    const start = this.#samples.findLast(({ secs }) => secs <= from) ?? first;
    const span = last.secs - start.secs;
    return span >= LEAST_SPAN_SECS ? (last.share - start.share) / span : undefined;
  }
}
