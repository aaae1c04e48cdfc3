import assert from "node:assert/strict";
import { allowGpus, setPaused } from "../../scheduler/events/controls.ts";
import { cancel, hold, release } from "../../scheduler/events/lifecycle.ts";
import { once } from "../../scheduler/events/receipts.ts";
import { reserve } from "../../scheduler/events/reserve.ts";
import { Step } from "../../scheduler/state/step.ts";
import { submit } from "../../scheduler/events/submit.ts";
import { HOUR, MINUTE, Story } from "../support/story.ts";

Deno.test("jobs start by priority, then shorter time limit, then submission", () => {
  const story = new Story({ gpus: 1 });
  story.submit({ gpus: 1 });
  const [long1, long2, train1, train2, quick, urgent] = [
    {},
    {},
    { timeLimitMs: HOUR },
    { timeLimitMs: HOUR },
    { timeLimitMs: 10 * MINUTE },
    { priority: 20 },
  ].map((spec) => story.submit({ gpus: 1, ...spec }));

  for (const next of [urgent, quick, train1, train2, long1, long2]) {
    story.exit(story.running()[0]);
    assert.deepEqual(story.running(), [next]);
  }
});

Deno.test("a job that does not fit is passed by one that does", () => {
  const story = new Story();
  story.submit({ gpus: 3 });
  const wide = story.submit({ gpus: 2, priority: 99 });
  const narrow = story.submit({ gpus: 1 });
  assert.deepEqual(story.waitOf(wide), { kind: "gpus", free: 1 });
  assert.deepEqual(story.gpusOf(narrow), [3]);
});

Deno.test("the random strategy does not keep to the lowest card", () => {
  const story = new Story({ strategy: "random" });
  const seen = new Set();
  for (let n = 0; n < 40; n++) {
    const id = story.submit({ gpus: 1 });
    seen.add(story.gpusOf(id)[0]);
    story.exit(id);
  }
  assert.equal(seen.size, 4);
});

Deno.test("a card with an outside process, a fault or a restriction gets no job", () => {
  const story = new Story();
  story.setCard(0, { processes: [{ pid: 7 }] });
  story.setCard(1, { fault: "lost" });
  story.send((step) => allowGpus(step, [0, 1, 3]));
  const [first, second] = [story.submit({ gpus: 1 }), story.submit({ gpus: 1 })];
  assert.deepEqual([story.gpusOf(first), story.stateOf(second)], [[3], "Queued"]);
  story.setCard(0, {});
  assert.deepEqual(story.gpusOf(second), [0]);
});

Deno.test("a card is not handed on while the last reading shows the job that left it", () => {
  const story = new Story({ gpus: 1 });
  const [first, second] = [story.submit({ gpus: 1 }), story.submit({ gpus: 1 })];
  story.setCard(0, { processes: [{ pid: 7, job: first }] });
  story.exit(first);
  assert.equal(story.stateOf(second), "Queued");
  story.setCard(0, {});
  assert.equal(story.stateOf(second), "Running");
});

Deno.test("a cancelled job keeps its card until its last process has gone", () => {
  const story = new Story({ gpus: 1 });
  const [first, second] = [story.submit({ gpus: 1 }), story.submit({ gpus: 1 })];
  story.send((step) => cancel(step, [first]));
  assert.deepEqual([story.effects.at(-1).kind, story.running()], ["stop", [first]]);
  story.exit(first, 130);
  assert.deepEqual([story.stateOf(first), story.running()], ["Cancelled", [second]]);
});

Deno.test("a time limit goes by the ticks, whatever the wall clock does", () => {
  const story = new Story();
  const id = story.submit({ timeLimitMs: HOUR, maxRetries: 3 });
  story.now = { ...story.now, wall: story.now.wall + 48 * HOUR };
  story.pass(HOUR - 1);
  assert.equal(story.job(id).status.stopping, undefined);
  story.now = { ...story.now, wall: story.now.wall - 96 * HOUR };
  story.pass(1);
  story.exit(id, 0);
  assert.deepEqual([story.stateOf(id), story.state.jobs.size], ["Timeout", 1]);
});

Deno.test("jobs without GPUs have a limit of their own, and never wait behind GPU jobs", () => {
  const story = new Story({ gpus: 1, maxCpuJobs: 2 });
  for (let n = 0; n < 16; n++) story.submit({ gpus: 1, priority: 200 });
  const ids = [1, 2, 3].map(() => story.submit({ priority: 0 }));
  assert.deepEqual(ids.map((id) => story.stateOf(id)), ["Running", "Running", "Queued"]);
  assert.deepEqual(story.waitOf(ids[2]), { kind: "cpu-slots", limit: 2 });
});

Deno.test("shared jobs fill a card by their requests, and an exclusive one never joins them", () => {
  const story = new Story({ gpus: 1 });
  for (let n = 0; n < 10; n++) story.submit({ gpus: 1, shared: true, gpuMemoryMb: 6000 });
  const exclusive = story.submit({ gpus: 1, priority: 99 });
  assert.deepEqual(story.running(), [1, 2, 3, 4]);
  story.exit(1);
  assert.deepEqual([story.running(), story.stateOf(exclusive)], [[2, 3, 4, 5], "Queued"]);
});

Deno.test("hold, begin time and pause each keep a job back, and say so", () => {
  const story = new Story();
  const id = story.submit({ held: true });
  story.send((step) => release(step, id, story.now.wall + HOUR));
  assert.equal(story.waitOf(id).kind, "begin");
  story.send((step) => setPaused(step, true));
  story.pass(HOUR);
  assert.equal(story.waitOf(id).kind, "paused");
  story.send((step) => setPaused(step, false));
  assert.throws(() => story.send((step) => hold(step, id)), /is Running/);
});

Deno.test("a batch with one impossible job adds none", () => {
  const story = new Story({ gpus: 2 });
  const { spec } = story.job(story.submit());
  const drafts = [0, 3].map((gpus) => ({ owner: "ann", spec: { ...spec, gpus } }));
  assert.throws(() => story.send((step) => submit(step, drafts)), /this machine has 2 GPUs/);
  assert.equal(story.submit(), 2);
});

Deno.test("a request that is sent twice creates once", () => {
  const story = new Story();
  const draft = { owner: "ann", spec: story.job(story.submit()).spec };
  const request = (step) =>
    once(step, "key", () => submit(step, [draft, draft]).map(({ id }) => id));
  assert.deepEqual([story.send(request), story.send(request), story.state.jobs.size], [[2, 3], [
    2,
    3,
  ], 3]);
});

Deno.test("a request's key is kept for an hour, and then forgotten", () => {
  const story = new Story();
  const draft = { owner: "ann", spec: story.job(story.submit()).spec };
  const send = (key) => story.send((step) => once(step, key, () => [submit(step, [draft])[0].id]));
  const first = send("first");
  story.pass(HOUR - 1);
  const second = send("second");
  assert.deepEqual(send("first"), first);
  story.pass(1);
  send("third");
  assert.deepEqual([...story.state.receipts.keys()], ["second", "third"]);
  assert.deepEqual(send("second"), second);
  assert.notDeepEqual(send("first"), first);
});

/** What the first job asks for is taken, and what the second asks for is free. */
const NEARLY_ALIKE = {
  "GPU type": [{ gpuType: "A100" }, { gpuType: "A10" }],
  "GPU ids": [{ gpuIds: [0] }, { gpuIds: [1] }],
  "GPU memory": [{ gpuMemoryMb: 30_000 }, { gpuMemoryMb: 10_000 }],
  project: [{ project: "vision" }, { project: "speech" }],
  memory: [{ memoryMb: 40_000 }, { memoryMb: 10_000 }],
  group: [{ group: "a", maxConcurrent: 1 }, { group: "b", maxConcurrent: 1 }],
};

for (const [what, [taken, free]] of Object.entries(NEARLY_ALIKE)) {
  Deno.test(`a job does not wait behind one that differs only in ${what}`, () => {
    const kinds = [{ model: "NVIDIA A100", memoryMb: 40_000 }, { model: "NVIDIA A10" }];
    const story = new Story({
      gpus: 2,
      kinds,
      quotas: { default_project: { max_running_jobs: 1 } },
    });
    const ids = [taken, taken, free].map((spec) => story.submit({ gpus: 1, ...spec }));
    assert.deepEqual(ids.map((id) => story.stateOf(id)), ["Running", "Queued", "Running"]);
  });
}

Deno.test("a job goes on its owner's reserved GPU when the others are reserved by number", () => {
  const story = new Story();
  const span = { startAt: story.now.wall, endAt: story.now.wall + HOUR };
  story.send((step) => reserve(step, { user: "ann", gpus: [3], ...span }));
  story.send((step) => reserve(step, { user: "bob", gpus: 3, ...span }));
  assert.deepEqual(story.gpusOf(story.submit({ owner: "ann", gpus: 1 })), [3]);
  assert.deepEqual(story.gpusOf(story.submit({ owner: "bob", gpus: 3 })), [0, 1, 2]);
});

Deno.test("a free GPU that a reservation needs does not keep a job from preempting", () => {
  const story = new Story({ gpus: 3 });
  const [dear, cheap] = [6, 5].map((priority) =>
    story.submit({ gpus: 1, priority, preemptible: true })
  );
  const span = { startAt: story.now.wall, endAt: story.now.wall + HOUR };
  story.send((step) => reserve(step, { user: "bob", gpus: 1, ...span }));
  const urgent = story.submit({ gpus: 1 });
  assert.deepEqual(story.waitOf(urgent), { kind: "preempting", ids: [cheap] });
  story.exit(cheap, 143);
  assert.deepEqual(story.running(), [dear, urgent]);
  assert.equal(story.job(dear).status.stopping, undefined);
});

Deno.test("an undone step leaves the state as it was", () => {
  const story = new Story({ gpus: 1 });
  story.submit({ gpus: 1, held: true });
  const child = story.submit({ dependsOn: [1], autoCancel: true });
  const before = story.state.entries();
  const step = new Step(story.state, story.now, story.random);
  cancel(step, [1]);
  assert.equal(story.stateOf(child), "Cancelled");
  step.undo();
  assert.deepEqual(story.state.entries(), before);
  story.send((step) => release(step, 1));
  story.exit(1);
  assert.equal(story.stateOf(child), "Running");
});
