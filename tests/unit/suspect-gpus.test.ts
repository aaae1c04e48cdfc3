/** Which GPUs the quick failures of a sweep take out. */

import assert from "node:assert/strict";
import { Story } from "../support/story.ts";

function sweepOn(gpus) {
  const story = new Story({ gpus });
  for (let n = 0; n < 30; n++) story.submit({ gpus: 1, group: "g" });
  const jobOn = (gpu) => story.running().find((id) => story.job(id).status.gpuIds[0] === gpu);
  const failOn = (...gpus) => {
    for (const gpu of gpus) story.exit(jobOn(gpu), 1, { kind: "unclear" });
  };
  const out = () => {
    const uuids = story.state.settings.gpusOut?.map(({ uuid }) => uuid) ?? [];
    return story.state.machine.cards.filter(({ uuid }) => uuids.includes(uuid)).map((card) =>
      card.index
    );
  };
  const failedForGood = () =>
    story.state.jobs.list().filter(({ status }) =>
      status.state === "Failed" && status.retriedAs === undefined
    ).map(({ id }) => id).toArray();
  return { story, jobOn, failOn, out, failedForGood };
}

Deno.test("a stray failure on a GPU that then works does not hide a broken one", () => {
  const { story, jobOn, failOn, out, failedForGood } = sweepOn(3);
  const stray = jobOn(0);
  failOn(0);
  for (let round = 0; round < 3; round++) {
    story.pass(1000);
    failOn(2);
  }
  assert.deepEqual([out(), failedForGood()], [[2], [stray]]);
});

Deno.test("two GPUs that break at once are both taken out, and come back if it was a bug", () => {
  const { story, jobOn, failOn, out, failedForGood } = sweepOn(4);
  for (let round = 0; round < 2; round++) {
    story.pass(1000);
    failOn(2, 3);
  }
  story.pass(1000);
  failOn(2);
  assert.deepEqual(out(), []);
  failOn(3);
  assert.deepEqual([out(), failedForGood()], [[2, 3], []]);

  const { trials } = story.state.settings.gpusOut[0];
  while (!trials.includes(jobOn(0))) story.exit(jobOn(0));
  failOn(0);
  assert.deepEqual(out(), []);
});

Deno.test("failures on every GPU take none out, though the sweep has worked on all", () => {
  const { story, jobOn, failOn, out } = sweepOn(3);
  for (const gpu of [0, 1, 2]) story.exit(jobOn(gpu));
  for (let round = 0; round < 5; round++) failOn(0, 1, 2);
  assert.deepEqual(out(), []);
});
