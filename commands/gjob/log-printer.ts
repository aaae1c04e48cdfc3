/** Prints a range of a log's lines. */

import { attempt } from "../../daemon/contract/errors.ts";
import { write } from "../shared/terminal/output.ts";

const NEWLINE = 0x0a;

/** Passes up to `most` line ends, and stops after the last of those or at the end of the text. */
export function scanLines(text: Uint8Array, most: number): { lines: number; end: number } {
  let [lines, end] = [0, 0];
  while (lines < most && (end = text.indexOf(NEWLINE, end) + 1) > 0) lines++;
  return { lines, end: lines < most ? text.length : end };
}

export interface Output {
  write(bytes: Uint8Array): void;
  end(): void;
}

export const UNLABELLED: Output = { write, end() {} };

/** Writes only whole lines, so that those of several logs do not mix. */
export class Labelled implements Output {
  readonly #label: Uint8Array;
  #unfinished: Uint8Array[] = [];

  constructor(label: string) {
    this.#label = new TextEncoder().encode(label);
  }

  write(bytes: Uint8Array): void {
    const pieces: Uint8Array[] = [];
    let start = 0;
    for (let end; (end = bytes.indexOf(NEWLINE, start) + 1) > 0; start = end) {
      pieces.push(this.#label, ...this.#unfinished.splice(0), bytes.subarray(start, end));
    }
    if (start < bytes.length) this.#unfinished.push(bytes.slice(start));
    write(joined(pieces));
  }

  end(): void {
    if (this.#unfinished.length > 0) this.write(Uint8Array.of(NEWLINE));
  }
}

function joined(pieces: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(pieces.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const piece of pieces) {
    whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}

/** Prints a range of lines, and below them a preview of those that may still change. */
export class Printer {
  #shown: readonly string[] = [];

  constructor(private skip: number, private left: number, private readonly output: Output) {}

  get wantsMore(): boolean {
    return this.left > 0;
  }

  print(text: Uint8Array): void {
    const skipped = scanLines(text, this.skip);
    this.skip -= skipped.lines;
    let rest = text.subarray(skipped.end);
    if (this.left < Infinity) {
      const taken = scanLines(rest, this.left);
      this.left -= taken.lines;
      rest = rest.subarray(0, taken.end);
    }
    if (rest.length === 0) return;
    this.preview([]);
    this.output.write(rest);
  }

  preview(pending: readonly string[]): void {
    if (pending.join("\n") === this.#shown.join("\n")) return;
    const height = attempt(() => Deno.consoleSize().rows) || 24;
    const lines = pending.slice(this.skip).slice(-height);
    const up = "\x1b[A".repeat(Math.max(0, this.#shown.length - 1));
    // Wrapping is off meanwhile, so that each line takes one row and can be erased again.
    write(`\r${up}\x1b[J\x1b[?7l${lines.join("\n")}\x1b[?7h`);
    this.#shown = lines;
  }
}
