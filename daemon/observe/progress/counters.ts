/**
 * The levels of a job's loops, as far as its log has shown them. Each remembers when it last
 * changed, as the number of a line, since what an inner level showed before that is used up.
 */

import type { Count, LoopSign } from "./bars.ts";
import type { Marker } from "./markers.ts";

export interface Level extends Count {
  /** How far it goes between two of its reports, where that is not 1. */
  readonly leap?: number;
  readonly changedAt: number;
}

/** Counts epochs, or rounds. */
export class Counter {
  changedAt: number;
  /** It has gone back, so the job trains more than once. */
  hasRestarted = false;
  /** Output has been skipped since it was last seen. */
  isLost = false;
  #marker: Marker;
  #isFromZero: boolean;

  constructor(marker: Marker, readonly beganAt: number) {
    this.#marker = marker;
    this.#isFromZero = marker.isFromZero ?? marker.number === 0;
    this.changedAt = beganAt;
  }

  /** Returns whether it has moved on. */
  see(marker: Marker, at: number): boolean {
    const [before, earlier] = [this.done, this.#marker];
    // A second rank may be a little behind, and a line may name an earlier epoch as the best.
    const isBehind = marker.number < earlier.number;
    const isRestart = isBehind && marker.number <= 1 && (!marker.isOver || earlier.number > 2);
    if (isBehind && !isRestart) return false;
    this.hasRestarted ||= isRestart;
    this.isLost = false;
    this.#isFromZero ||= marker.number === 0 && !marker.isOver;
    const isOver = marker.isOver || (marker.number === earlier.number && earlier.isOver);
    this.#marker = { ...marker, total: marker.total ?? earlier.total, isOver };
    if (this.done !== before) this.changedAt = at;
    return this.done !== before;
  }

  get done(): number {
    const { number, isOver } = this.#marker;
    return number - Number(!this.#isFromZero) + Number(isOver);
  }

  get total(): number | undefined {
    const { number, total, isFromZero } = this.#marker;
    if (total === undefined || isFromZero || !this.#isFromZero) return total;
    // People choose round numbers, so `0/24` counts up to the last epoch's number.
    return number === total || (total + 1) % 5 === 0 ? total + 1 : total;
  }

  /** Of the one that is under way, as the job numbers them. */
  get name(): string {
    const { word, number, isOver } = this.#marker;
    return `${word} ${number + Number(isOver)}`;
  }

  level(declared?: number): Level | undefined {
    const { done, changedAt, total = declared } = this;
    if (!total || done > total || this.isLost) return undefined;
    return { done, total, changedAt };
  }
}

/** One pass of a bar, or of printed steps. */
export class Loop implements Level {
  changedAt: number;
  /** It is known to run over all epochs. */
  isOuter = false;
  /** It has gone on from one round to the next. */
  spansRounds = false;
  /** Another loop has run inside it; and more than once in one of its steps. */
  hasInner = false;
  isDeep = false;
  #lastLeap?: number;
  #first: { readonly done: number; readonly secs: number };
  #changedSecs: number;

  /** `pass` counts from 1. `beganSecs` is from the job's start. */
  constructor(
    public sign: LoopSign,
    readonly beganAt: number,
    secs: number,
    readonly pass: number,
  ) {
    this.changedAt = beganAt;
    this.#first = { done: sign.done, secs };
    this.#changedSecs = secs;
  }

  get done(): number {
    return this.sign.done;
  }

  get total(): number {
    return this.sign.total;
  }

  get leap(): number | undefined {
    if (this.sign.isInPercent) return this.#lastLeap ?? (this.hasInner ? this.total : undefined);
    return this.sign.style === "line" ? this.#lastLeap : undefined;
  }

  get isOpen(): boolean {
    return this.done < this.total;
  }

  /** How long the job had run when it began. */
  get beganSecs(): number {
    return Math.min(this.#first.secs, this.#changedSecs - (this.sign.spentSecs ?? 0));
  }

  /** How long all of it takes. */
  get lengthSecs(): number | undefined {
    const { spentSecs = 0, leftSecs } = this.sign;
    if (leftSecs !== undefined) return spentSecs + leftSecs;
    const secs = this.#changedSecs - this.#first.secs;
    return secs > 0 ? secs * this.total / (this.done - this.#first.done) : undefined;
  }

  advance(sign: LoopSign, at: number, secs: number): void {
    if (sign.done > this.done) {
      this.#lastLeap = sign.done - this.done;
      this.changedAt = at;
      this.#changedSecs = secs;
    }
    this.sign = sign;
  }
}
