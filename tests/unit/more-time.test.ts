/** Changing a job while it runs. */

import assert from "node:assert/strict";
import { cancel } from "../../scheduler/events/lifecycle.ts";
import { reserve } from "../../scheduler/events/reserve.ts";
import { update } from "../../scheduler/events/revise.ts";
import { forecast } from "../../scheduler/forecast.ts";
import { HOUR, MINUTE, Story } from "../support/story.ts";

const change = (story, id, fields, admin) => story.send((step) => update(step, id, fields, admin));
const limit = (story, id, timeLimitMs, admin) => change(story, id, { timeLimitMs }, admin);

function reserveIn(story, ms, gpus, user = "bob") {
  const startAt = story.now.wall + ms;
  story.send((step) => reserve(step, { user, gpus, startAt, endAt: startAt + HOUR }));
}

Deno.test("a running job ends at its new limit, and expected starts follow", () => {
  const story = new Story({ gpus: 1 });
  const id = story.submit({ gpus: 1, timeLimitMs: HOUR });
  const next = story.submit({ gpus: 1 });
  const startIn = (isStalled) =>
    forecast(story.state, story.now, () => undefined, isStalled).get(next) - story.now.wall;
  story.pass(30 * MINUTE);
  assert.throws(() => limit(story, id, 30 * MINUTE), /already run for 00:30:00.*gcancel 1/);
  limit(story, id, undefined);
  assert.equal(startIn(), NaN);
  limit(story, id, 2 * HOUR);
  assert.equal(startIn(), 90 * MINUTE);
  assert.equal(startIn(() => true), NaN, "a stalled job's limit promises nothing");
  story.pass(90 * MINUTE - 1);
  assert.equal(story.job(id).status.stopping, undefined);
  story.pass(1);
  assert.equal(story.job(id).status.stopping.cause.kind, "time-limit");
  assert.throws(() => limit(story, id, 3 * HOUR, true), /already being stopped/);
});

Deno.test("only some fields change while a job runs, and a cluster keeps its own limit", () => {
  const story = new Story({ clusters: ["big"] });
  const [here, there] = [story.submit(), story.submit({ cluster: "big" })];
  assert.throws(
    () => change(story, here, { timeLimitMs: HOUR, priority: 3 }),
    /while it runs: --time, --stop-signal, --grace, --max-retries$/,
  );
  assert.throws(() => limit(story, there, HOUR, true), /cluster big.*scontrol update/);
  assert.throws(() => change(story, there, { graceMs: 1 }), /--grace works only on this machine/);
  change(story, here, { maxRetries: 1 });
  story.exit(here, 1);
  assert.equal(story.job(here).status.retriedAs, 3);
});

for (const [kind, gpus] of [["index", [0]], ["number", 1]]) {
  Deno.test(`more time ends at another user's reservation by ${kind}`, () => {
    const story = new Story({ gpus: 2 });
    const id = story.submit({ gpus: 1, timeLimitMs: HOUR });
    story.submit({ gpus: 1 });
    reserveIn(story, 2 * HOUR, gpus, "ann");
    reserveIn(story, 3 * HOUR, gpus);
    story.pass(10 * MINUTE);
    for (const ms of [3 * HOUR + 1, 9 * HOUR, undefined]) {
      assert.throws(() => limit(story, id, ms), /reservation 2 of bob.* is 03:00:00\. An admin/);
    }
    limit(story, id, 3 * HOUR);
    limit(story, id, 3.5 * HOUR, true);
    assert.throws(() => limit(story, id, 5 * HOUR), /03:30:00, which it has now/);
    assert.equal(limit(story, id, 3.2 * HOUR).spec.timeLimitMs, 3.2 * HOUR, "less is always fine");
  });
}

Deno.test("a reservation by number lets as many jobs stay as it leaves GPUs", () => {
  const story = new Story({ gpus: 3 });
  const [first, second, spare] = [false, false, true]
    .map((preemptible) => story.submit({ gpus: 1, timeLimitMs: HOUR, preemptible }));
  reserveIn(story, 2 * HOUR, 2);
  limit(story, spare, undefined);
  limit(story, first, 9 * HOUR);
  assert.throws(() => limit(story, second, 9 * HOUR), /is 02:00:00/);
});

Deno.test("more time may not delay the job that the GPUs are kept for", () => {
  const story = new Story({ gpus: 2, starvationMs: 10 * MINUTE });
  const [short, long] = [1, 2].map((hours) => story.submit({ gpus: 1, timeLimitMs: hours * HOUR }));
  const large = story.submit({ owner: "bob", gpus: 2 });
  story.pass(20 * MINUTE);
  assert.throws(() => limit(story, short, 4 * HOUR), /kept for job 3.* is 02:00:00\./);
  assert.throws(() => limit(story, long, undefined), /kept for job 3.*which it has now/);
  limit(story, short, 2 * HOUR);
  story.send((step) => cancel(step, [large]));
  assert.equal(limit(story, long, undefined).spec.timeLimitMs, undefined);
});
