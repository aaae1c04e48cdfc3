/** When GPUs are kept for a job that others keep passing. */

import assert from "node:assert/strict";
import { State } from "../../scheduler/state/state.ts";
import { GREEDY, replay, SHIPPED } from "../../scripts/replay.ts";
import { HOUR, MINUTE, seeded, Story } from "../support/story.ts";

Deno.test("kept GPUs go only to jobs whose limit shows that they cannot delay the large one", () => {
  const story = new Story({ starvationMs: HOUR });
  const running = story.submit({ gpus: 1, timeLimitMs: 3 * HOUR });
  const large = story.submit({ owner: "bob", gpus: 4 });
  story.pass(HOUR - 1);
  story.exit(story.submit({ gpus: 1 }));
  story.pass(1);

  const [unlimited, long, short] = [undefined, 3 * HOUR, HOUR].map((timeLimitMs) =>
    story.submit({ gpus: 1, timeLimitMs })
  );
  assert.deepEqual(story.running(), [running, short]);
  assert.deepEqual(story.waitOf(long), { kind: "kept", for: large, backfillMs: 2 * HOUR });
  story.exit(short);
  story.exit(running);
  assert.deepEqual([story.running(), story.stateOf(unlimited)], [[large], "Queued"]);
});

Deno.test("a keep leaves others the GPUs that it does not need, and yields to a higher priority", () => {
  const story = new Story({ starvationMs: HOUR });
  story.submit({ gpus: 2, timeLimitMs: 3 * HOUR });
  story.submit({ owner: "bob", gpus: 3 });
  story.pass(HOUR);
  const ids = [10, 10, 11].map((priority) => story.submit({ gpus: 1, priority }));
  assert.deepEqual(ids.map((id) => story.stateOf(id)), ["Running", "Queued", "Running"]);
});

Deno.test("no GPUs are kept for a job that a broken GPU keeps from running anyway", () => {
  const story = new Story({ starvationMs: HOUR });
  story.setCard(3, { fault: "lost" });
  story.submit({ owner: "bob", gpus: 4 });
  story.pass(2 * HOUR);
  assert.equal(story.stateOf(story.submit({ gpus: 1 })), "Running");
});

Deno.test("in a replay, keeping shortens the waits of wide jobs in a steady stream", () => {
  const random = seeded(7);
  const trace = Array.from({ length: 600 }, (_, n) => ({
    submitMs: n * 30 * MINUTE,
    gpus: n % 100 === 20 ? 8 : 1,
    runtimeMs: (2 + 2 * random()) * HOUR,
    user: "ann",
  }));
  const [greedy, keeping] = [replay(trace, "all", GREEDY), replay(trace, "all", SHIPPED)];
  assert.ok(
    keeping.wideP95WaitMs < greedy.wideP95WaitMs / 2,
    JSON.stringify([greedy, keeping]),
  );
  assert.deepEqual([greedy.idle, keeping.idle > 0], [0, true]);
});

/** Jobs of an hour take turns on two GPUs, so that both are never free. Returns the hours until `id` starts. */
function streamUntil(story, id, spec = {}) {
  for (let halves = 1; halves < 2000; halves++) {
    story.submit({ gpus: 1, ...spec });
    story.pass(HOUR / 2);
    const done = story.state.jobs.running().find(({ status }) =>
      story.now.tick - status.startedTick >= HOUR - 1
    );
    if (done) story.exit(done.id);
    if (story.stateOf(id) === "Running") return halves / 2;
  }
}

function behindAStream(large, policy = {}, small = {}) {
  const story = new Story({ gpus: 2, starvationMs: HOUR, ...policy });
  story.submit({ gpus: 1, ...small });
  story.pass(HOUR / 2);
  return [story, story.submit({ owner: "bob", gpus: 2, ...large })];
}

Deno.test("a long job is overdue once later ones have had ten times its cost, or the cap", () => {
  const hours = streamUntil(...behindAStream({ timeLimitMs: 5 * HOUR }));
  assert.ok(hours >= 10 * 5 && hours <= 10 * 6.5, `${hours}`);
  const capped = behindAStream({ timeLimitMs: 5 * HOUR }, {
    keeping: { maxOvertakenMs: 10 * HOUR },
  });
  const cappedHours = streamUntil(...capped);
  assert.ok(cappedHours >= 10 && cappedHours <= 12, `${cappedHours}`);
});

Deno.test("an overdue job stays so after a restart, and when the jobs that passed it are pruned", () => {
  const story = new Story({ gpus: 2, starvationMs: HOUR, keeping: { maxOvertakenMs: 5 * HOUR } });
  story.submit({ gpus: 1 });
  const large = story.submit({ owner: "bob", gpus: 2, timeLimitMs: 50 * HOUR });
  const passer = story.submit({ gpus: 1 });
  story.pass(10 * HOUR);
  story.exit(passer);
  const entries = story.state.entries().filter(([table, id]) => table !== "job" || id !== passer);
  story.state = new State(story.state.policy, story.state.machine);
  for (const entry of entries) story.state.apply(entry);
  assert.deepEqual(story.waitOf(story.submit({ gpus: 1 })), {
    kind: "kept",
    for: large,
    backfillMs: 0,
  });
});

Deno.test("a short job gets one early try, which is given up after two hours", () => {
  assert.ok(streamUntil(...behindAStream({})) <= 2);
  const [story] = behindAStream({});
  story.pass(HOUR);
  const small = story.submit({ gpus: 1 });
  story.pass(2 * HOUR - 1);
  assert.equal(story.stateOf(small), "Queued");
  story.pass(1);
  story.exit(small);
  assert.equal(story.stateOf(story.submit({ gpus: 1 })), "Running");
});

Deno.test("without a limit, a job is taken to be as long as its owner's last ones", () => {
  const story = new Story({ gpus: 2, starvationMs: HOUR });
  const earlier = story.submit({ owner: "bob", gpus: 2 });
  story.pass(9 * HOUR);
  story.exit(earlier);
  story.submit({ gpus: 1 });
  story.submit({ owner: "bob", gpus: 2 });
  story.pass(HOUR);
  assert.equal(story.stateOf(story.submit({ gpus: 1 })), "Running");
});

Deno.test("where all have limits, GPUs are kept once a job has waited its limit and its drain", () => {
  const small = { timeLimitMs: 6 * HOUR };
  const hours = streamUntil(...behindAStream({ timeLimitMs: 5 * HOUR }, {}, small), small);
  assert.ok(hours >= 10 && hours <= 12.5, `${hours}`);
});

Deno.test("an old job of low priority does not stand in the way of a higher one's turn", () => {
  const story = new Story({ gpus: 2, starvationMs: HOUR });
  story.submit({ gpus: 1 });
  story.submit({ owner: "cy", gpus: 2, priority: 0, timeLimitMs: 99 * HOUR });
  story.pass(HOUR / 2);
  assert.ok(streamUntil(story, story.submit({ owner: "bob", gpus: 2 })) <= 2);
});
