/** An array that waits for an array takes work in the sum of their sizes, and not in the product. */

import assert from "node:assert/strict";
import { cancelDependents, settleDependencies } from "../../scheduler/events/dependencies.ts";
import { end } from "../../scheduler/events/end.ts";
import { cancel, release } from "../../scheduler/events/lifecycle.ts";
import { prune } from "../../scheduler/events/prune.ts";
import { redo, update } from "../../scheduler/events/revise.ts";
import { submit } from "../../scheduler/events/submit.ts";
import { Step } from "../../scheduler/state/step.ts";
import { Story } from "../support/story.ts";

const SIZE = 500;
const range = (first) => Array.from({ length: SIZE }, (_, n) => first + n);
const [PARENTS, CHILDREN] = [range(1), range(SIZE + 1)];
const SPEC = { payload: { kind: "shell", text: "true" }, directory: "/", priority: 10, gpus: 1 };

class Arrays extends Story {
  #looks = 0;

  constructor(terms = { autoCancel: true }) {
    super({ gpus: 1 });
    const { jobs } = this.state;
    for (const [owner, name] of [[jobs, "get"], [jobs.dependencies, "verdict"]]) {
      const original = owner[name].bind(owner);
      owner[name] = (key) => (this.#looks++, original(key));
    }
    const array = (spec) => (step) => submit(step, PARENTS.map(() => ({ owner: "ann", spec })));
    this.send(array({ ...SPEC, maxRetries: 1 }));
    this.linear(array({ ...SPEC, ...terms, dependsOn: PARENTS }));
  }

  /** Runs an event, which may look at each job only a few times. */
  linear(event) {
    this.#looks = 0;
    const reply = new Step(this.state, this.now, this.random).run(event);
    assert.ok(this.#looks < 20 * SIZE, `${this.#looks} looks at jobs`);
    return reply;
  }

  /** The one list that all these jobs share. */
  listOf(ids) {
    const lists = new Set(ids.map((id) => this.job(id).spec.dependsOn));
    assert.equal(lists.size, 1);
    return [...lists][0];
  }

  statesOf(ids) {
    return [...new Set(ids.map((id) => this.stateOf(id)))];
  }
}

Deno.test("dependents are ready after the last parent's end, and keep their parents from pruning", () => {
  const arrays = new Arrays();
  const finish = (ids) => (step) => {
    for (const id of ids) {
      step.put({ ...step.job(id), status: { state: "Finished", finishedAt: 1 } });
      cancelDependents(step, id);
    }
  };
  const ready = () => CHILDREN.filter((id) => arrays.waitOf(id)?.kind !== "dependency").length;
  arrays.linear(finish(PARENTS.slice(0, -1)));
  assert.equal(ready(), 0);
  arrays.linear(finish([SIZE]));
  assert.deepEqual(arrays.linear((step) => prune(step, PARENTS, Infinity)), []);
  arrays.linear(settleDependencies);
  arrays.send();
  assert.deepEqual([ready(), arrays.running()], [SIZE, [SIZE + 1]]);
  assert.deepEqual(arrays.listOf(CHILDREN), PARENTS);
});

Deno.test("after a parent's retry, its dependents still share one list", () => {
  const arrays = new Arrays();
  arrays.linear((step) => end(step, 1, { at: arrays.now.wall, exitCode: 1, byItself: true }));
  assert.deepEqual(arrays.listOf(CHILDREN), PARENTS.with(0, 2 * SIZE + 1));
  assert.deepEqual(arrays.statesOf(CHILDREN), ["Queued"]);
});

Deno.test("a cancel takes the dependents along, and a redo brings them back with one list", () => {
  const arrays = new Arrays();
  arrays.linear((step) => cancel(step, PARENTS));
  assert.deepEqual(arrays.statesOf(CHILDREN), ["Cancelled"]);
  arrays.exit(1, 130);
  const again = (ids, cascade) =>
    arrays.linear((step) => redo(step, { ids, change: {}, cascade, owner: () => "ann" }))
      .map(({ id }) => id);

  const copies = again(PARENTS, true);
  assert.deepEqual(arrays.listOf(copies.slice(SIZE)), copies.slice(0, SIZE));
  assert.deepEqual(arrays.statesOf(copies), ["Queued"]);
  assert.deepEqual(arrays.statesOf(again(CHILDREN, false)), ["Cancelled"]);
});

Deno.test("dependents that outlive a cancelled parent can be changed, and go on sharing", () => {
  const arrays = new Arrays({});
  arrays.linear((step) => cancel(step, PARENTS));
  arrays.linear((step) => CHILDREN.forEach((id) => update(step, id, { priority: 11 })));
  assert.deepEqual([arrays.listOf(CHILDREN), arrays.statesOf(CHILDREN)], [PARENTS, ["Queued"]]);
  arrays.send((step) => CHILDREN.forEach((id) => update(step, id, { dependsOn: [3, 2] })));
  assert.deepEqual(arrays.listOf(CHILDREN), [3, 2]);
});

Deno.test("jobs that share a list each keep their own terms", () => {
  const story = new Story();
  const dependsOn = [story.submit({ held: true }), story.submit({ held: true })];
  const terms = [{}, { autoCancel: true }, { dependencyMode: "Any" }, {
    dependencyOutcome: "ended",
  }];
  const ids = terms.map((each) => story.submit({ ...each, dependsOn }));
  const states = () => ids.map((id) => story.stateOf(id));
  story.send((step) => release(step, 1));
  story.exit(1);
  assert.deepEqual(states(), ["Queued", "Queued", "Running", "Queued"]);
  story.send((step) => cancel(step, [2]));
  assert.deepEqual(states(), ["Queued", "Cancelled", "Running", "Running"]);
});
