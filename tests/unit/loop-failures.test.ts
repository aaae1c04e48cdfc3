/** The loop carries on after a bug in a listener or a scheduling pass, and shows it. */

import assert from "node:assert/strict";
import { mock } from "node:test";
import { Loop } from "../../daemon/engine/loop.ts";
import { currentFailures } from "../../daemon/os/health.ts";
import { log } from "../../daemon/os/log.ts";
import { submit } from "../../scheduler/events/submit.ts";
import { Story } from "../support/story.ts";
import { eventually } from "../support/wait.ts";

const spec = { payload: { kind: "shell", text: "true" }, directory: "/", priority: 10, gpus: 0 };
const store = { append() {}, tidy() {}, close() {} };

Deno.test("a listener or a pass that throws is logged and shown, and jobs start", async () => {
  const errors = mock.method(log, "error", () => {}).mock;
  const { state } = new Story();
  const loop = new Loop(state, store, "/");
  const launched = [];
  loop.subscribe(() => assert.fail("a listener's bug"));
  loop.subscribe(({ effects }) => launched.push(...effects.map(({ job }) => job.id)));
  const pass = mock.method(state.jobs, "unpark", () => assert.fail("a pass's bug")).mock;

  await loop.send((step) => submit(step, [{ owner: "ann", spec }]));
  assert.deepEqual(launched, []);
  assert.deepEqual(currentFailures(), [
    "A scheduling pass failed: a pass's bug",
    "Acting on a change failed: a listener's bug",
  ]);
  assert.match(errors.calls[0].arguments[0], /a pass's bug\n +at /);

  pass.restore();
  await eventually("the next pass", () => launched.length > 0);
  assert.deepEqual(currentFailures(), ["Acting on a change failed: a listener's bug"]);
  await loop.close();
  errors.restore();
});
