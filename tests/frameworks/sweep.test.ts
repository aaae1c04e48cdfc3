/** gjob compare picks the run that the framework's own numbers pick. */

import assert from "node:assert/strict";
import { ended, frameworkTest } from "./support.ts";

/** Lightning prints three decimals, and the others four digits or more. */
const ROUNDING = 0.001;

for (
  const [framework, metric, rates, widths] of [
    ["keras", "val_loss", "0.001,0.003,0.01,0.05", "2,8,32"],
    ["lightning", "val_loss", "0.001,0.1", "8"],
    ["transformers", "eval_loss", "0.0001,0.01", "8"],
  ]
) {
  frameworkTest(`gjob compare finds the best run of a sweep with ${framework}`, {}, async (box) => {
    const sweep = ["--param", `lr=${rates}`, "--param", `width=${widths}`, "--max-concurrent", 2];
    const ids = await box.submitAll(...sweep, "python", "tuned.py", framework, "{lr}", "{width}");
    for (const id of ids) assert.equal((await ended(box, id)).state, "Finished", box.log(id));
    const lossesOf = (id) => JSON.parse(box.read(`losses-${id}.json`));

    const rows = JSON.parse(await box.run("gjob", "compare", "@", "--sort", metric, "-o", "json"));
    const [best] = ids.toSorted((a, b) => lossesOf(a).at(-1) - lossesOf(b).at(-1));
    assert.deepEqual([rows[0].id, rows.length], [best, ids.length]);
    for (const { id, metrics: { [metric]: { last, min } } } of rows) {
      assert.ok(Math.abs(last - lossesOf(id).at(-1)) < ROUNDING, `job ${id}: ${last}`);
      assert.ok(Math.abs(min - Math.min(...lossesOf(id))) < ROUNDING, `job ${id}: ${min}`);
    }
    console.log(await box.run("gjob", "compare", "--sort", metric));
  });
}
