/** Nothing that walks a chain of dependencies may recurse. */

import assert from "node:assert/strict";
import { parseColumns } from "../../commands/shared/terminal/job-columns.ts";
import { formatTableView } from "../../commands/shared/terminal/job-views.ts";
import { end } from "../../scheduler/events/end.ts";
import { redo, update } from "../../scheduler/events/revise.ts";
import { submit } from "../../scheduler/events/submit.ts";
import { schedule } from "../../scheduler/schedule.ts";
import { Step } from "../../scheduler/state/step.ts";
import { Story } from "../support/story.ts";

const DEPTH = 10_000;

Deno.test("a chain 10,000 deep is checked for cycles, cancelled, redone and run to its end", () => {
  const story = new Story();
  const { spec } = story.job(story.submit({ autoCancel: true }));
  story.send((step) => {
    for (let id = 1; id < DEPTH; id++) {
      submit(step, [{ owner: "ann", spec: { ...spec, dependsOn: [id] } }]);
    }
  });
  assert.throws(() => story.send((step) => update(step, 2, { dependsOn: [DEPTH] })), /Circular/);
  story.exit(1, 1);
  assert.deepEqual(story.job(DEPTH).status.reason, { kind: "dependency", id: DEPTH - 1 });

  story.send((step) => redo(step, { ids: [1], change: {}, cascade: true, owner: () => "ann" }));
  // Story.exit would check every waiting job after each of the steps.
  for (let id = DEPTH + 1; id <= 2 * DEPTH; id++) {
    assert.deepEqual(story.running(), [id]);
    const step = new Step(story.state, story.now, story.random);
    step.run(() => end(step, id, { at: story.now.wall, exitCode: 0, byItself: true }));
    step.run(schedule);
  }
  assert.equal(story.stateOf(2 * DEPTH), "Finished");
});

Deno.test("the tree of a chain 10,000 deep has short lines", async () => {
  const rows = Array.from(
    { length: DEPTH },
    (_, n) => ({ id: n + 1, cells: [`${n + 1}`], origins: { depends_on_ids: [n] } }),
  );
  const lines = (await formatTableView(rows, parseColumns("JOBID"), "tree")).trimEnd().split("\n");
  assert.equal(lines.length, DEPTH + 1);
  assert.match(lines.at(-1), /^.{0,60}╰─10000$/);
});
