/** Whose fault an end is, and what the core does about a launch that fails. */

import assert from "node:assert/strict";
import { stopForShutdown } from "../../scheduler/events/controls.ts";
import { end } from "../../scheduler/events/end.ts";
import { cancel } from "../../scheduler/events/lifecycle.ts";
import { prune } from "../../scheduler/events/prune.ts";
import { redo } from "../../scheduler/events/revise.ts";
import { faultKey } from "../../scheduler/model/launch-fault.ts";
import { MINUTE, Story } from "../support/story.ts";

function failLaunch(story, id, lasting) {
  story.send((step) =>
    end(step, id, { at: story.now.wall, byItself: false, neverBegan: { lasting } })
  );
}

function setFaults(story, ...faults) {
  const whole = faults.map((fault) => ({ ...fault, problem: "away", since: 0, pausing: true }));
  const launchFaults = new Map(whole.map((fault) => [faultKey(fault), fault]));
  story.state.machine = { ...story.state.machine, launchFaults };
}

Deno.test("a launch that fails uses no retry and no time, and cancels no dependent", () => {
  const story = new Story();
  story.launchesBegin = false;
  const id = story.submit({ maxRetries: 1, timeLimitMs: MINUTE });
  const child = story.submit({ dependsOn: [id], autoCancel: true });
  story.pass(2 * MINUTE);
  assert.equal(story.job(id).status.stopping, undefined);
  setFaults(story, {});
  failLaunch(story, id);
  assert.deepEqual([story.waitOf(id).kind, story.waitOf(child).kind], ["launch", "dependency"]);

  story.launchesBegin = true;
  setFaults(story);
  story.send();
  story.exit(id);
  assert.deepEqual([story.stateOf(child), story.state.jobs.size], ["Running", 2]);
});

Deno.test("a job that is cancelled in its launch is Cancelled; one that never can start is held", () => {
  const story = new Story();
  story.launchesBegin = false;
  const [cancelled, hopeless] = [story.submit(), story.submit()];
  story.send((step) => cancel(step, [cancelled]));
  failLaunch(story, cancelled);
  failLaunch(story, hopeless, "its script is missing");
  assert.equal(story.stateOf(cancelled), "Cancelled");
  assert.equal(story.job(cancelled).status.startedAt, undefined);
  assert.deepEqual(story.job(hopeless).status, { state: "Hold", why: "its script is missing" });
});

Deno.test("a fault keeps back only the jobs of its user or directory, which keep their order", () => {
  const story = new Story({ gpus: 1 });
  setFaults(story, { owner: "ann", directory: "/nfs" }, { owner: "bob" });
  const away = [1, 2].map(() => story.submit({ gpus: 1, directory: "/nfs" }));
  story.submit({ gpus: 1, owner: "bob" });
  const [first, later] = [story.submit({ gpus: 1 }), story.submit({ gpus: 1 })];
  assert.deepEqual(story.running(), [first]);
  setFaults(story, { owner: "bob" });
  for (const id of [first, ...away]) story.exit(id);
  assert.deepEqual(story.running(), [later]);
});

Deno.test("a job that saves and exits with 0 at a shutdown is not Finished", () => {
  const story = new Story();
  const ids = [{}, { maxRetries: 1 }, { requeue: true }].map((spec) => story.submit(spec));
  const children = ids.map((id) => story.submit({ dependsOn: [id], autoCancel: true }));
  story.state.machine = { ...story.state.machine, shuttingDown: true };
  story.send(stopForShutdown);
  for (const id of ids) story.exit(id, 0);
  assert.deepEqual(ids.map((id) => story.stateOf(id)), ["Failed", "Failed", "Failed"]);
  assert.deepEqual(children.map((id) => story.stateOf(id)), ["Cancelled", "Queued", "Queued"]);
  const retriesUsed = ids.map((id) => story.job(story.job(id).status.retriedAs)?.retry.number);
  assert.deepEqual(retriesUsed, [undefined, 1, 0]);
  assert.deepEqual(story.running(), []);
});

Deno.test("a retry runs although the job's parent has been pruned", () => {
  const story = new Story();
  const parent = story.submit();
  const id = story.submit({ dependsOn: [parent], maxRetries: 1 });
  story.exit(parent);
  assert.deepEqual(story.send((step) => prune(step, [parent], Infinity)), [parent]);
  story.exit(id, 1);
  assert.equal(story.stateOf(story.job(id).status.retriedAs), "Running");
});

Deno.test("a failed job that its owner has redone is not run again when its GPU is taken out", () => {
  const story = new Story({ gpus: 2 });
  const [good, ...bad] = [1, 2, 3, 4].map(() => story.submit({ gpus: 1, group: "g" }));
  for (const id of bad) story.exit(id, 1, { kind: "unclear" });
  const request = { ids: [bad[0]], change: {}, cascade: false, held: true, owner: () => "ann" };
  story.send((step) => redo(step, request));
  story.exit(good);
  assert.equal(story.state.settings.gpusOut.length, 1);
  const isRetried = (id) => story.job(id).status.retriedAs !== undefined;
  assert.deepEqual(bad.map(isRetried), [false, true, true]);
});
