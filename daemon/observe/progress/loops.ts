/** Keeps track of a job's loops, from the lines of its log. `position.ts` says what they mean. */

import type { Drawn } from "../log-lines.ts";
import { barIn, type LoopSign, stepIn } from "./bars.ts";
import { Counter, Loop } from "./counters.ts";
import {
  type Declared,
  declaredInLog,
  epochIn,
  type Marker,
  roundIn,
  trainerEpochsIn,
} from "./markers.ts";

const DEEPEST = 4;
const MOST_TOTALS = 32;
/** Two ranks that print the same steps are no further apart than this share. */
const JITTER = 0.1;
/** Among an epoch's loops, one that is this much shorter than the longest is its evaluation. */
const SHORT_LOOP = 0.8;
/** `epochs:` with no number after it, and Optuna's own bar. */
const OUTER_LABEL = /^(?:total |training )?(?:epochs?|folds?|trials?):?$|^Best trial/i;
const WORTH_READING = /[/%]|poch|POCH|[Ee]p |old |rial |tep|ter|study|HYDRA|pisode| of /;

function withoutHalfWord(text: string): string {
  return text.endsWith("]") ? text : text.slice(0, text.lastIndexOf(" ") + 1);
}

export class Loops {
  /** The outermost first. */
  bars: Loop[] = [];
  steps?: Loop;
  aside?: Loop;
  epoch?: Counter;
  round?: Counter;
  /** The Trainer's count of epochs. */
  trainer?: { readonly epochs: number; readonly changedAt: number };
  /** By a loop's total, how many passes of that length the round has had. */
  #passes = new Map<number, number>();
  #longestInEpoch = 0;
  #richDepth = 0;
  /** The number of the line, doubled, so that a loop comes after the epoch in its line. */
  #at = 0;
  #secs = 0;

  constructor(public declared: Declared) {}

  /** `secs` is the time from the job's start. */
  read(drawn: Drawn, secs: number): void {
    this.#at += 2;
    this.#secs = secs;
    const richDepth = drawn.isBelowLast ? this.#richDepth : 0;
    if (!drawn.isUnfinished) this.#richDepth = 0;
    if (!WORTH_READING.test(drawn.text)) return;
    const text = drawn.isUnfinished ? withoutHalfWord(drawn.text) : drawn.text;
    const bar = barIn(text);
    if (!bar) return drawn.isUnfinished && drawn.isBelowLast ? undefined : this.#readLine(text);

    const depth = bar.style === "rich" ? richDepth : drawn.rise;
    if (bar.style === "rich" && !drawn.isUnfinished) {
      this.#richDepth = depth + Number(!bar.aside && bar.done < bar.total);
    }
    this.#seeRound(bar.label ? roundIn(bar.label) : undefined, false);
    this.#seeEpoch(bar.label ? epochIn(text, bar) : undefined);
    this.#seeBar(bar, depth, drawn.isUnfinished && drawn.isBelowLast);
  }

  /** Part of the log has not been read. */
  lose(): void {
    for (const counter of [this.epoch, this.round]) if (counter) counter.isLost = true;
  }

  #readLine(text: string): void {
    const trainerEpochs = trainerEpochsIn(text);
    if (trainerEpochs !== undefined) {
      this.trainer = { epochs: trainerEpochs, changedAt: this.#at };
      if (this.bars[0]?.isOpen && this.bars[0].sign.label === "") this.bars[0].isOuter = true;
      return;
    }
    const epoch = epochIn(text, undefined);
    const step = stepIn(text, epoch !== undefined, this.declared.steps);
    this.#seeRound(roundIn(text), step !== undefined);
    this.#seeEpoch(epoch && { ...epoch, isOver: epoch.isOver && !step });
    if (step) return this.#seeStep(step);
    // Settings are printed before the work begins.
    if (this.epoch || this.steps) return;
    const { epochs = this.declared.epochs, steps = this.declared.steps } = declaredInLog(text);
    this.declared = { epochs, steps };
  }

  #seeRound(marker: Marker | undefined, isWithin: boolean): void {
    if (!marker) return;
    const seen = { ...marker, isOver: marker.isOver && !isWithin };
    if (this.round && !this.round.see(seen, this.#at - 1)) return;
    this.round ??= new Counter(seen, this.#at - 1);
    this.epoch = this.steps = this.trainer = undefined;
    this.#passes.clear();
    this.#longestInEpoch = 0;
  }

  #seeEpoch(marker: Marker | undefined): void {
    if (!marker) return;
    if (this.epoch) this.epoch.see(marker, this.#at);
    else this.epoch = new Counter(marker, this.#at);
  }

  #seeStep(sign: LoopSign): void {
    if (sign.aside) return this.#seeAside(sign);
    this.steps = this.#follow(this.steps, sign);
  }

  /** `mayBeNested`: the cursor has not had time to go up again. */
  #seeBar(sign: LoopSign, drawnDepth: number, mayBeNested: boolean): void {
    if (sign.aside) return this.#seeAside(sign);
    const { bars } = this;
    const depth = Math.min(drawnDepth || this.#depthOfClosing(sign), bars.length, DEEPEST - 1);
    const [known, outer] = [bars[depth], bars[depth - 1]];
    if (mayBeNested && depth === 0 && known?.isOpen && sign.total !== known.total) return;
    // An inner bar whose outer one has not been seen says nothing about the job.
    const isAside = drawnDepth > 0 && depth === 0;
    if (isAside) return this.#seeAside({ ...sign, aside: "inner loop" });
    const isShort = sign.total < SHORT_LOOP * this.#longestInEpoch;
    if (depth === 0 && isShort && !known?.isOuter) {
      return this.#seeAside({ ...sign, aside: "evaluation" });
    }

    const loop = this.#follow(known, sign);
    loop.isOuter ||= OUTER_LABEL.test(sign.label);
    if (this.epoch && depth === 0 && !loop.isOuter) {
      this.#longestInEpoch = Math.max(this.#longestInEpoch, sign.total);
    }
    if (outer && sign.done > 0) outer.hasInner = true;
    if (loop === known) return;
    if (outer && known?.total === sign.total && known.beganAt > outer.changedAt) {
      outer.isDeep = true;
    }
    this.bars = [...bars.slice(0, depth), loop];
  }

  /** tqdm draws a nested bar for the last time in the place of the outermost. */
  #depthOfClosing({ done, total, label }: LoopSign): number {
    const [top] = this.bars;
    const fitsTop = top?.total === total && top.sign.label === label && done <= top.done + 1;
    if (!top?.isOpen || fitsTop) return 0;
    return Math.max(0, this.bars.findLastIndex((bar) => bar.total === total && bar.done <= done));
  }

  #seeAside(sign: LoopSign): void {
    const { aside } = this;
    const goesOn = aside?.total === sign.total && aside.done <= sign.done;
    if (goesOn) aside.advance(sign, this.#at + 1, this.#secs);
    else this.aside = new Loop(sign, this.#at + 1, this.#secs, 1);
  }

  /** The loop that the sign belongs to: the known one, or a new one. */
  #follow(known: Loop | undefined, sign: LoopSign): Loop {
    if (!known || known.total !== sign.total) return this.#begin(sign);
    const isPast = (counter: Counter | undefined): boolean =>
      counter !== undefined && counter.changedAt > known.changedAt &&
      counter.changedAt > counter.beganAt;
    const isNextEpoch = isPast(this.epoch) || isPast(this.round);
    const isBack = sign.done < known.done;
    const isJitter = !isNextEpoch && sign.done > 1 && known.done - sign.done < JITTER * sign.total;
    if (isBack && isJitter) return known;
    // One line for each epoch has the same step each time. A bar is only drawn again.
    const isPrinted = sign.style === "line" || sign.style === "keras";
    if (isBack || (isNextEpoch && isPrinted && sign.done === known.done)) return this.#begin(sign);
    // A bar that leaps may have started again in output that was skipped.
    const isSmooth = isPrinted || sign.done - known.done <= Math.max(1, JITTER * sign.total);
    if (isSmooth && sign.done > known.done && known.done > 0) {
      known.isOuter ||= isPast(this.epoch) && !sign.isPerEpoch;
      known.spansRounds ||= isPast(this.round);
    }
    known.advance(sign, this.#at + 1, this.#secs);
    return known;
  }

  #begin(sign: LoopSign): Loop {
    if (this.#passes.size >= MOST_TOTALS) this.#passes.delete(this.#passes.keys().next().value!);
    const key = sign.style === "line" ? -sign.total : sign.total;
    const pass = (this.#passes.get(key) ?? 0) + 1;
    this.#passes.set(key, pass);
    return new Loop(sign, this.#at + 1, this.#secs, pass);
  }
}
