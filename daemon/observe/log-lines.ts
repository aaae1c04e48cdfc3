/** Cuts a log into what was drawn at one time: its lines, and each redraw of a line. */

export interface Drawn {
  /** Without escape codes. */
  readonly text: string;
  /** How many lines the cursor went up afterwards, as it does after a nested tqdm bar. */
  readonly rise: number;
  /** A line end came just before it, so it is not a redraw. */
  readonly isBelowLast: boolean;
  /** More may be added to it. It then comes again. */
  readonly isUnfinished: boolean;
}

const LONGEST_RAW = 8000;
const LONGEST_TEXT = 1000;
const LINE_UP = "\x1b[A";
// deno-lint-ignore no-control-regex
const CODES = /\x1b\[[\d;?]{0,40}[A-Za-z]|\x08+/g;
const ENDS = /[\r\n]/g;

function riseOf(raw: string): number {
  let rise = 0;
  while (raw.endsWith(LINE_UP, raw.length - rise * LINE_UP.length)) rise++;
  return rise;
}

export class LogLines {
  #decoder = new TextDecoder();
  #rest = "";
  #isBelowLast = false;
  #isInSkippedLine = false;

  constructor(private readonly listener: (drawn: Drawn) => void) {}

  push(bytes: Uint8Array): void {
    const text = this.#rest + this.#decoder.decode(bytes, { stream: true });
    let start = 0;
    for (const { index } of text.matchAll(ENDS)) {
      if (this.#isInSkippedLine) this.#isInSkippedLine = false;
      else if (index > start) this.#emit(text.slice(start, index), false);
      this.#isBelowLast ||= text[index] === "\n";
      start = index + 1;
    }
    this.#rest = text.slice(start, start + LONGEST_RAW);
    if (this.#rest && !this.#isInSkippedLine) this.#emit(this.#rest, true);
  }

  /** The next bytes do not follow the last ones, and may begin in the middle of a line. */
  skip(): void {
    this.#decoder = new TextDecoder();
    this.#rest = "";
    this.#isInSkippedLine = true;
  }

  #emit(raw: string, isUnfinished: boolean): void {
    const text = raw.slice(0, LONGEST_RAW).replace(CODES, "").slice(0, LONGEST_TEXT);
    const isBelowLast = this.#isBelowLast;
    if (!isUnfinished) this.#isBelowLast = false;
    this.listener({ text, rise: riseOf(raw), isBelowLast, isUnfinished });
  }
}
