/** What a line that is no exception says about the program: it works, warns, fails or leaves. */

import type { Line } from "./lines.ts";

export function anyOf(...patterns: readonly RegExp[]): RegExp {
  return new RegExp(patterns.map(({ source }) => source).join("|"), patterns[0].flags);
}

const COUNTING = /\b(?:step|epoch|iter\w{0,5}|loss|batch|trial)['"]?[ :=[#]{1,12}\d/i;
/** Other indented lines are taken for part of a message. */
const INDENTED_STEP = /^\s{1,8}(?:\[[^\]]{1,40}\] )?(?:step|epoch|iter\w{0,5})[ :]{1,12}\d/i;
const RECOVERING = anyOf(
  /\b(?:retrying|will retry|skipping|skipped|ignoring|continuing|resuming|carrying on)\b/i,
  /\bfall(?:ing|s)? back|\b(?:reducing|halving|lowering) (?:the )?batch|[;,.] trying\b/,
  /\busing .{1,60} instead|^(?:retry|trying)\b/,
  /[;,.:!-] (?:using|(?:running|training) on|(?:defaulting|switching) to) (?:the )?cpu\b/,
);
const WARNING = /warn(?:ing)?\b|^\[?W[ \d]|^[\d :.-]{0,30}W tensorflow|^\[gflow:/i;
const INFORMING = /\b(?:INFO|DEBUG)\b|^\[?I[ \d]\d/;
const BAR = /\d%\||━━|\dit \[\d/;

/** What programs, their libraries and their wrappers print on the way out. */
const PARTING = anyOf(
  /^\s|^[\W_]*$|^wandb:|^\[?[EF]\d{4} |^\[E |^Exception raised|^frame #|^terminate called/,
  /^Aborted|\bAborted {2}|\(core dumped\)|conda.{1,20}run|^make(?:\[\d+\])?: \*\*\*/,
  /^CUDA kernel errors|^For debugging consider|^Compile with `|^Search for `cuda|^For simplicity/,
  /^Set the environment variable HYDRA|\[launch\.py:\d|torch\.distributed\.elastic|NCCL INFO/,
  /\b[Ee]xit(?:ed|ing)?(?: with)?(?: exit)? (?:code|status)|^(?:\w{1,20} ){0,3}(?:failed|FAILED)\W*$/,
  /^(?:[Cc]leaning up|[Ss]hutting down|[Ee]xiting)\b|^Process [\w:-]{1,60}:$|^Exception ignored/,
);

const COMPLAINT = anyOf(
  /\b(?:error|fatal|failed|failure|cannot|can't|couldn't|unable|invalid|unknown|unsupported)\b/i,
  /\b(?:missing|must|requires?|required|expected|abort(?:ed|ing)|diverged|denied|refus(?:ed|ing))\b/,
  /\b(?:no|not|too|doesn't|isn't|empty|corrupt(?:ed)?|mismatch|already (?:exists|has|in use)|giving up|panicked)\b/,
  /: (?:unbound variable|bad substitution)$/,
);
const GOOD_NEWS = anyOf(
  /\b(?:no|0|without) (?:errors?|fail\w{2,4}|problems|issues|improvement)\b|did not improve/i,
  /\b(?:error|failed|missing)(?: rate)?[ :=]{1,3}[\d.]+%?(?:$|[,; ])|\bsuccess|from scratch/,
);

export const isInfo = ({ text }: Line): boolean => INFORMING.test(text);

export const isBar = ({ text }: Line): boolean => BAR.test(text);

/** The bar has not moved since it was drawn last. */
export function isRedrawn(bar: Line, lines: readonly Line[]): boolean {
  const countOf = (line?: Line): string | undefined =>
    /\| (\S{1,40}) \[/.exec(line?.text ?? "")?.[1];
  const before = lines.slice(Math.max(0, bar.at - 300), bar.at).findLast(isBar);
  return countOf(bar) !== undefined && countOf(bar) === countOf(before) && !/100%/.test(bar.text);
}

/** It tells of a problem that did not stop the program. */
export function isHarmless({ text, isMild }: Line): boolean {
  return isMild || WARNING.test(text) || RECOVERING.test(text);
}

export function isParting(line: Line): boolean {
  return PARTING.test(line.text) || WARNING.test(line.text) || isBar(line);
}

export function isComplaint(line: Line): boolean {
  if (isHarmless(line) || isInfo(line)) return false;
  return COMPLAINT.test(line.text) && !GOOD_NEWS.test(line.text);
}

/** The program was still at work. A bar does not show that, since it is drawn once more at exit. */
export function isWork(line: Line): boolean {
  if (isBar(line)) return false;
  if (PARTING.test(line.text)) return INDENTED_STEP.test(line.text);
  return RECOVERING.test(line.text) || (COUNTING.test(line.text) && !isComplaint(line));
}
