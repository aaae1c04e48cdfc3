import assert from "node:assert/strict";
import { begin, end } from "../../scheduler/events/end.ts";
import { cancel } from "../../scheduler/events/lifecycle.ts";
import { requeue } from "../../scheduler/events/requeue.ts";
import { MINUTE, Story } from "../support/story.ts";

Deno.test("a requeue uses no retry, whatever the exit code, and a cancel overrides it", () => {
  const story = new Story();
  const id = story.submit({ maxRetries: 1 });
  story.send((step) => requeue(step, id, false));
  story.send((step) => end(step, id, { at: story.now.wall, exitCode: 0, byItself: true }));
  const again = story.job(id).status.retriedAs;
  assert.deepEqual([story.stateOf(id), story.job(again).retry.number], ["Cancelled", 0]);

  story.send((step) => requeue(step, again, false));
  story.send((step) => cancel(step, [again]));
  story.exit(again, 1);
  assert.equal(story.job(again).status.retriedAs, undefined);
});

Deno.test("a job that may not be requeued is not, even when it is preempted", () => {
  const story = new Story({ gpus: 1 });
  const id = story.submit({ gpus: 1, preemptible: true, requeue: false });
  story.submit({ gpus: 1, priority: 20 });
  story.exit(id, 143);
  const { reason, retriedAs } = story.job(id).status;
  assert.deepEqual([reason.kind, retriedAs], ["preempted", undefined]);
});

Deno.test("a launch is not yet a start, and a delay counts from the real one", () => {
  const story = new Story();
  story.launchesBegin = false;
  const parent = story.submit();
  const [prompt, late] = [undefined, 5 * MINUTE].map((delayMs) =>
    story.submit({
      dependsOn: [parent],
      dependencyConditions: [{ outcome: "started", ranges: [[0, 1]], delayMs }],
    })
  );
  story.pass(MINUTE);
  assert.equal(story.stateOf(prompt), "Queued");
  story.send((step) => begin(step, parent, true));
  assert.equal(story.stateOf(prompt), "Running");
  story.pass(5 * MINUTE - 1);
  assert.equal(story.stateOf(late), "Queued");
  story.pass(1);
  assert.equal(story.stateOf(late), "Running");
});
