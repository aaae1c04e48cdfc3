import assert from "node:assert/strict";
import { reserve } from "../../scheduler/events/reserve.ts";
import { forecast, jobsAhead } from "../../scheduler/forecast.ts";
import { HOUR, MINUTE, Story } from "../support/story.ts";

const stopping = (story) => story.running().filter((id) => story.job(id).status.stopping);
const spare = (story, spec) => story.submit({ gpus: 1, preemptible: true, ...spec });

Deno.test("an ordinary job preempts as few jobs as it needs, the latest first, and a lower priority none", () => {
  const story = new Story();
  story.submit({ gpus: 1, priority: 0 });
  const ids = [1, 2, 3].map(() => (story.pass(MINUTE), spare(story)));
  story.submit({ gpus: 1, priority: 9 });
  spare(story);
  assert.deepEqual(stopping(story), []);
  const urgent = story.submit({ gpus: 2 });
  assert.deepEqual(stopping(story), ids.slice(1));

  // The first card to come free is kept for it, and not given to the job that waits or the new attempt.
  story.exit(ids[2]);
  assert.deepEqual(story.running(), [1, ids[0], ids[1]]);
  story.exit(ids[1]);
  assert.deepEqual(story.running(), [1, ids[0], urgent]);
});

Deno.test("nothing is preempted for a job that could not start anyway", () => {
  const story = new Story({ gpus: 2 });
  story.submit({ gpus: 1 });
  spare(story);
  story.submit({ gpus: 2, priority: 99 });
  assert.deepEqual(stopping(story), []);
});

Deno.test("a preempted job is queued again without using a retry, and its dependents wait on", () => {
  const story = new Story({ gpus: 1 });
  const first = spare(story, { maxRetries: 1 });
  const child = story.submit({ dependsOn: [first], autoCancel: true });
  const urgent = story.submit({ gpus: 1, priority: 11 });
  story.exit(first, 0);
  const second = story.job(first).status.retriedAs;
  assert.deepEqual([story.stateOf(first), story.job(child).spec.dependsOn], ["Cancelled", [
    second,
  ]]);
  story.exit(urgent);
  story.exit(second, 1);
  assert.equal(story.stateOf(story.job(second).status.retriedAs), "Running");
});

Deno.test("several urgent jobs clear their cards at once", () => {
  const story = new Story();
  for (let n = 0; n < 4; n++) spare(story);
  for (let n = 0; n < 3; n++) story.submit({ gpus: 1, priority: 11 });
  assert.equal(stopping(story).length, 3);
});

Deno.test("a preemptible job runs on kept GPUs until the job that they are kept for can start", () => {
  const story = new Story({ gpus: 2, starvationMs: HOUR });
  const running = story.submit({ gpus: 1 });
  const large = story.submit({ owner: "bob", gpus: 2 });
  story.pass(HOUR);
  const [bound, filler] = [story.submit({ gpus: 1 }), spare(story)];
  assert.deepEqual([story.running(), stopping(story)], [[running, filler], []]);
  story.exit(running);
  assert.deepEqual([stopping(story), story.stateOf(bound)], [[filler], "Queued"]);
  story.exit(filler);
  assert.deepEqual(story.running(), [large]);
});

Deno.test("a preemptible job runs up to a reservation, and stays off its cards after", () => {
  for (const gpus of [1, [1]]) {
    const story = new Story({ gpus: 2 });
    const startAt = story.now.wall + HOUR;
    story.send((step) => reserve(step, { user: "bob", gpus, startAt, endAt: startAt + HOUR }));
    const [older, newer] = [spare(story), (story.pass(MINUTE), spare(story))];
    story.pass(HOUR - MINUTE);
    assert.deepEqual(stopping(story), [newer]);
    story.exit(newer);
    assert.deepEqual(story.running(), [older]);
  }
});

Deno.test("the forecast follows limits, progress and dependencies, and gives no time where it cannot tell", () => {
  const story = new Story({ gpus: 1 });
  const first = story.submit({ gpus: 1, timeLimitMs: 5 * HOUR });
  const [long, short] = [3 * HOUR, HOUR].map((timeLimitMs) =>
    story.submit({ gpus: 1, timeLimitMs })
  );
  const [unlimited, last] = [story.submit({ gpus: 1 }), story.submit({ gpus: 1 })];
  const child = story.submit({ dependsOn: [short] });
  const hours = (likelyLeftMs) => {
    const starts = forecast(story.state, story.now, () => likelyLeftMs);
    return [short, child, long, unlimited, last].map((id) =>
      (starts.get(id) - story.now.wall) / HOUR
    );
  };
  assert.deepEqual(hours(undefined), [5, 6, 6, 9, NaN]);
  assert.deepEqual(hours(HOUR), [1, 2, 2, 5, NaN]);
  assert.deepEqual([
    story.running(),
    jobsAhead(story.state, story.now, story.job(unlimited)).map(({ id }) => id),
  ], [[first], [short, long]]);
});

Deno.test("the forecast gives no time while a process that an ended job left holds the GPU", () => {
  const story = new Story({ gpus: 1 });
  const [first, next] = [1, 2].map(() => story.submit({ gpus: 1, timeLimitMs: HOUR }));
  story.setCard(0, { processes: [{ pid: 9, usedMb: 20_000, job: first }] });
  const start = () => forecast(story.state, story.now, () => undefined).get(next);
  assert.equal(start(), story.now.wall + HOUR);
  story.exit(first);
  assert.deepEqual([story.stateOf(next), start()], ["Queued", undefined]);
});
