/** Who waits for CPUs, and who gets how many. */

import assert from "node:assert/strict";
import { HOUR, MINUTE, Story } from "../support/story.ts";

const given = (story, ids) => ids.map((id) => story.job(id).cpus?.given);

Deno.test("a job with GPUs never waits for CPUs: it gets what is free, or its GPUs' share", () => {
  const story = new Story({ cpus: 16 });
  const ids = [10, 10, 10, 2].map((cpus) => story.submit({ gpus: 1, cpus }));
  assert.deepEqual(given(story, ids), [10, 6, 4, 2]);
});

Deno.test("the default is for each GPU, and gives way to a job's own request", () => {
  const story = new Story({ cpus: 16, cpusPerGpu: 3 });
  const ids = [{ gpus: 2 }, { gpus: 1, cpus: 1 }, { gpus: 0 }].map((spec) => story.submit(spec));
  assert.deepEqual(given(story, ids), [6, 1, undefined]);
});

Deno.test("a job without GPUs waits for its CPUs, unless it asks for none", () => {
  const story = new Story({ cpus: 4 });
  const [first, huge, plain] = [3, 100, undefined].map((cpus) => story.submit({ cpus }));
  assert.deepEqual(story.running(), [first, plain]);
  story.exit(first);
  assert.deepEqual(story.job(huge).cpus, { asked: 100, given: 4 });
});

Deno.test("jobs with GPUs keep it waiting only until it is overdue", () => {
  const story = new Story({ cpus: 4, starvationMs: HOUR });
  story.submit({ gpus: 1, cpus: 4 });
  const start = story.now.wall;
  const [first, second] = [3, 3].map((cpus) => story.submit({ cpus }));
  story.pass(2 * HOUR);
  assert.equal(story.job(first).status.startedAt, start + HOUR);
  assert.equal(story.waitOf(second).kind, "cpus");
});

Deno.test("small jobs pass a large one only until it is overdue", () => {
  const story = new Story({ cpus: 4, starvationMs: HOUR });
  const [first, large, early] = [1, 4, 1].map((cpus) => story.submit({ cpus }));
  assert.deepEqual(story.running(), [first, early]);
  story.pass(HOUR + MINUTE);
  const late = story.submit({ cpus: 1 });
  assert.deepEqual(story.waitOf(late), { kind: "cpus-held", for: large });
  for (const id of [first, early]) story.exit(id);
  assert.deepEqual(story.running(), [large]);
});
