/** Rules of quotas, reservations and pruning that the generated histories do not judge. */

import assert from "node:assert/strict";
import { overrideQuota } from "../../scheduler/events/controls.ts";
import { prune } from "../../scheduler/events/prune.ts";
import { reserve } from "../../scheduler/events/reserve.ts";
import { nextPassIn } from "../../scheduler/schedule.ts";
import { HOUR, Story } from "../support/story.ts";

/** For one hour. */
function book(story, user, gpus, inMs = 0) {
  const startAt = story.now.wall + inMs;
  return story.send((step) => reserve(step, { user, gpus, startAt, endAt: startAt + HOUR }));
}

Deno.test("a job wider than its quota is refused, but waits out a quota of 0", () => {
  const users = { ann: { max_running_gpus: 2 }, bob: { max_running_gpus: 0 } };
  const story = new Story({ quotas: { users } });
  assert.throws(() => story.submit({ gpus: 3 }), /quota of user ann is 2/);
  assert.equal(story.stateOf(story.submit({ gpus: 2 })), "Running");
  assert.equal(story.waitOf(story.submit({ owner: "bob", gpus: 3 })).kind, "quota");
});

Deno.test("setting one limit of a quota keeps the others", () => {
  const story = new Story();
  for (const limits of [{ max_running_jobs: 1 }, { max_running_gpus: 3 }]) {
    story.send((step) => overrideQuota(step, { scope: "user", name: "ann" }, limits));
  }
  story.submit();
  assert.equal(story.waitOf(story.submit()).limit, "max_running_jobs");
});

Deno.test("a job without a time limit is taken to run for 7 days", () => {
  for (const [inMs, state] of [[168 * HOUR - 1, "Queued"], [168 * HOUR, "Running"]]) {
    const story = new Story({ gpus: 1 });
    book(story, "bob", 1, inMs);
    assert.equal(story.stateOf(story.submit({ gpus: 1 })), state);
  }
});

Deno.test("no GPU is reserved twice, by id or by number", () => {
  const story = new Story();
  book(story, "ann", [0, 1]);
  assert.throws(() => book(story, "bob", [1], HOUR - 1), /Conflict with reservation 1 of ann/);
  assert.throws(() => book(story, "bob", 3, HOUR - 1), /which leaves 2 GPUs/);
  assert.deepEqual([book(story, "bob", 2), book(story, "bob", 4, HOUR)], [2, 3]);
});

Deno.test("the core asks for a pass when a reservation begins, and when it ends", () => {
  const story = new Story();
  book(story, "ann", 1, 2 * HOUR);
  const nextPass = () => nextPassIn(story.state, story.now, Infinity);
  assert.equal(nextPass(), 2 * HOUR);
  story.pass(2 * HOUR);
  assert.equal(nextPass(), HOUR);
  story.pass(HOUR);
  assert.equal(nextPass(), Infinity);
});

Deno.test("pruning keeps a job that another waits for, and a reservation that is not over", () => {
  const story = new Story();
  const [needed, unneeded] = [story.submit(), story.submit()];
  story.submit({ dependsOn: [needed], held: true });
  story.exit(needed);
  story.exit(unneeded);
  book(story, "ann", 1);
  const current = book(story, "ann", 1, HOUR);
  story.pass(HOUR + 1);
  const pruned = story.send((step) => prune(step, [needed, unneeded], story.now.wall + 9 * HOUR));
  assert.deepEqual([pruned, [...story.state.reservations.keys()]], [[unneeded], [current]]);
});
