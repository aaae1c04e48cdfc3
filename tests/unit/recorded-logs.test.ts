/** Progress and causes on the logs of real frameworks. */

import assert from "node:assert/strict";
import { scoreCauses } from "../../scripts/score/causes.ts";
import { scoreProgress } from "../../scripts/score/progress.ts";

const LOGS = `${import.meta.dirname}/../fixtures/logs`;
const sizeOf = ({ right, none, wrong }) => right + none + wrong;

Deno.test("on recorded logs, progress and the time left are mostly right, and seldom wrong", () => {
  const { withTotal, withoutTotal, timeLeft } = scoreProgress(LOGS);
  assert.ok(withTotal.right / sizeOf(withTotal) >= 0.95, withTotal.misses.join("\n"));
  assert.ok(withTotal.wrong <= 1, withTotal.misses.join("\n"));
  assert.deepEqual(withoutTotal.misses, []);
  assert.ok(timeLeft.right / sizeOf(timeLeft) >= 0.85, timeLeft.misses.join("\n"));
});

Deno.test("on recorded logs, every cause is right", () => {
  const { right, misses } = scoreCauses(LOGS);
  assert.deepEqual(misses, []);
  assert.ok(right > 30);
});
