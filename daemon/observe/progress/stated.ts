/** The progress that a job states itself, in the last line of `$GFLOW_PROGRESS_FILE`. */

import type { Position } from "./position.ts";

const LINE = /^(\d{1,15}(?:\.\d{1,20})?(?:e-\d{1,3})?) ?(?:(%)|\/ ?(\d{1,15}))?(?:\s|$)/;

/** `120/1000`, `12%`, or a fraction such as `0.12`. Undefined if the line is none of these. */
export function statedPosition(line: string): Position | undefined {
  const [, number, percentSign, total] = LINE.exec(line.trim()) ?? [];
  const done = Number(number);
  // Above 1, a number can only be a percentage.
  const whole = Number(total ?? (percentSign || done > 1 ? 100 : 1));
  if (!(whole > 0 && done <= whole)) return undefined;
  return { share: done / whole, stride: 0, basis: "stated" };
}
