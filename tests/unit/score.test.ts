/** How `deno task score` judges a cause. */

import assert from "node:assert/strict";
import { scoreCauses } from "../../scripts/score/causes.ts";

const BAD = "ValueError: bad shape";
const LOG = `Traceback (most recent call last):\n  File "t.py", line 1\n${BAD}\n`;

Deno.test("the score tells right from none and wrong, and general advice earns nothing", () => {
  const dir = Deno.makeTempDirSync();
  try {
    Deno.writeTextFileSync(`${dir}/bad`, LOG);
    Deno.writeTextFileSync(`${dir}/empty`, "");
    const rows = [
      "file\texit\tright cause\tmust say\tmust not say",
      "bad\t1\t-\tBAD SHAPE\t",
      "empty\t1\t-\t\t",
      "empty\t1\t-\tcannot|log\t",
      "bad\t1\t-\tshape\tValueError",
      "bad\t1\t-\t\t",
      "empty\t137\t-\thost.*memory|redo|cause\t",
    ];
    Deno.writeTextFileSync(`${dir}/causes.tsv`, rows.join("\n"));
    const { right, none, wrong, misses } = scoreCauses(dir);
    assert.deepEqual([right, none, wrong, misses.length], [2, 1, 3, 4]);
  } finally {
    Deno.removeSync(dir, { recursive: true });
  }
});
