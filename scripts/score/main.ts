/**
 * `deno task score DIR`: replays job logs through the daemon's readers, and counts how often their
 * answers are right, absent and wrong. tests/fixtures/logs/README.md describes the directory.
 */

import { existsSync } from "node:fs";
import { newParser } from "../../commands/shared/parse/command.ts";
import { runProgram } from "../../commands/shared/run.ts";
import { isSystemError, messageOf, UserError } from "../../daemon/contract/errors.ts";
import { scoreCauses } from "./causes.ts";
import { scoreProgress } from "./progress.ts";
import type { Tally } from "./tally.ts";

const sizeOf = ({ right, none, wrong }: Tally): number => right + none + wrong;
const share = (part: number, whole: number): string => `${(100 * part / whole).toFixed(1)}%`;

function print(title: string, tally: Tally): void {
  const { right, none, wrong, misses } = tally;
  const percent = sizeOf(tally) > 0 ? ` (${share(right, sizeOf(tally))} right)` : "";
  console.log(`${title}: ${right} right, ${none} none, ${wrong} wrong${percent}`);
  for (const miss of misses) console.log(`  ${miss}`);
}

function printProgress(directory: string): void {
  const { withTotal, withoutTotal, timeLeft } = scoreProgress(directory);
  console.log("Each moment is . for right, - for none, or X for wrong.");
  print("Progress within 10 points, where the log has a total", withTotal);
  print("No progress, where it has none", withoutTotal);
  const wrong = withTotal.wrong + withoutTotal.wrong;
  console.log(
    `Progress is wrong at ${
      share(wrong, sizeOf(withTotal) + sizeOf(withoutTotal))
    } of all moments.`,
  );
  print("Time left within a factor of 1.5, after the first tenth", timeLeft);
}

function score(directory: string): void {
  const hasProgress = existsSync(`${directory}/progress.json`);
  const hasCauses = existsSync(`${directory}/causes.tsv`);
  if (!hasProgress && !hasCauses) {
    throw new UserError(
      `${directory} has no progress.json and no causes.tsv. Try tests/fixtures/logs`,
    );
  }
  try {
    if (hasProgress) printProgress(directory);
    if (hasCauses) print("Cause", scoreCauses(directory));
  } catch (error) {
    if (!isSystemError(error) && !(error instanceof SyntaxError)) throw error;
    throw new UserError(`Cannot read ${directory}: ${messageOf(error)}`);
  }
}

await runProgram(() => newParser("score").argument("<directory>").action(score), Deno.args);
