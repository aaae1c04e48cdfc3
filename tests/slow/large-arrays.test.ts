/** Arrays whose lists of dependencies, written out for each task, would be over every limit. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";

const SIZE = 8000;
const range = (first, length) => Array.from({ length }, (_, n) => first + n);

test("an array waits for a large array, through a restart and in every listing", async (box) => {
  await box.run("gctl", "pause");
  await box.run("gbatch", "--array", `1-${SIZE}`, "true");
  await box.run("gbatch", "--array", `1-${SIZE}`, "-p", 5, "--depends-on", `1-${SIZE}`, "true");
  await box.run("gflowd", "restart");
  const last = await box.job(2 * SIZE);
  assert.equal(last.depends_on_ids.length, SIZE);
  assert.equal(last.explanation, `It waits for jobs 1-${SIZE} to finish.`);
  const [brief] = await box.get(`/jobs?ids=${last.id}&brief=true`);
  assert.deepEqual([brief.depends_on_ids, brief.explanation], [undefined, null]);

  // gqueue gets these in many pages.
  const listed = async (...flags) =>
    (await box.run("gqueue", "-f", "JOBID", ...flags)).match(/^\d+$/gm).map(Number);
  assert.deepEqual(await listed(), range(1, 2 * SIZE));
  assert.deepEqual(await listed("--sort", "priority"), [
    ...range(SIZE + 1, SIZE),
    ...range(1, SIZE),
  ]);
  assert.deepEqual(await listed("-j", "400-1600", "-n", -600), range(1001, 600));

  await box.run("gcancel", SIZE);
  assert.equal((await box.job(last.id)).reason_label, `DependencyFailed:${SIZE}`);
});
