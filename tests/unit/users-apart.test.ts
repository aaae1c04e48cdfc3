/** What one user does in the core leaves the jobs, groups and reservations of others alone. */

import assert from "node:assert/strict";
import { reserve } from "../../scheduler/events/reserve.ts";
import { limitGroup, redo, update } from "../../scheduler/events/revise.ts";
import { HOUR, MINUTE, Story } from "../support/story.ts";

Deno.test("a group's limit covers only the jobs of its first member's owner", () => {
  const story = new Story();
  const [anns, bobs] = ["ann", "bob"].map((owner) => story.submit({ owner, group: "g" }));
  const limited = story.send((step) => limitGroup(step, "g", 1));
  assert.deepEqual(limited.map(({ id }) => id), [anns]);
  assert.equal(story.job(bobs).spec.maxConcurrent, undefined);
});

Deno.test("redo --cascade leaves out the dependents that belong to others", () => {
  const story = new Story();
  const first = story.submit();
  const [anns] = ["ann", "bob"].map((owner) =>
    story.submit({ owner, dependsOn: [first], autoCancel: true })
  );
  story.exit(first, 1);
  const request = { ids: [first], change: {}, cascade: true, owner: ({ owner }) => owner };
  const copies = story.send((step) => redo(step, request));
  assert.deepEqual(copies.map(({ redoneFrom }) => redoneFrom), [first, anns]);
});

Deno.test("an update cannot make a job wider than its quota", () => {
  const story = new Story({ quotas: { default_user: { max_running_gpus: 2 } } });
  const id = story.submit({ gpus: 1, held: true });
  assert.throws(
    () => story.send((step) => update(step, id, { gpus: 3 })),
    /quota of user ann is 2/,
  );
  assert.equal(story.send((step) => update(step, id, { gpus: 2 })).spec.gpus, 2);
});

function reserveForAda(story, gpus) {
  const startAt = story.now.wall + MINUTE;
  story.send((step) => reserve(step, { user: "ada", gpus, startAt, endAt: startAt + 9 * HOUR }));
}

Deno.test("GPUs are kept for a large job only outside the reservations of others", () => {
  const story = new Story({ gpus: 3, starvationMs: HOUR });
  reserveForAda(story, [0]);
  for (let n = 0; n < 2; n++) story.submit({ gpus: 1 });
  story.submit({ owner: "bob", gpus: 2 });
  story.pass(HOUR);
  assert.deepEqual([...story.state.keeping.current.cards].sort(), [1, 2]);
});

Deno.test("GPUs are also kept for a large job that waits behind a reservation or for memory", () => {
  const reserved = new Story({ gpus: 3, starvationMs: HOUR });
  reserveForAda(reserved, [0]);
  const full = new Story({ gpus: 3, starvationMs: HOUR, memoryMb: 1000 });
  for (const [story, kind] of [[reserved, "reservation"], [full, "memory"]]) {
    const memoryMb = kind === "memory" ? 600 : undefined;
    story.submit({ gpus: 1, memoryMb });
    const large = story.submit({ owner: "bob", gpus: 2, memoryMb });
    assert.equal(story.waitOf(large).kind, kind);
    story.pass(HOUR);
    assert.equal(story.state.keeping.current?.job.id, large, kind);
  }
});
