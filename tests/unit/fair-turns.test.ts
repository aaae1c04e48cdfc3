import assert from "node:assert/strict";
import { parseTopology } from "../../gpu/topology.ts";
import { reserve } from "../../scheduler/events/reserve.ts";
import { HOUR, MINUTE, Story } from "../support/story.ts";

const fairShare = { halfLifeMs: 24 * HOUR };

Deno.test("users take turns within a priority, and a higher priority still wins", () => {
  const story = new Story({ gpus: 1, fairShare });
  for (let n = 0; n < 3; n++) story.submit({ gpus: 1 });
  const [bobs, urgent] = [
    story.submit({ owner: "bob", gpus: 1 }),
    story.submit({ gpus: 1, priority: 11 }),
  ];
  for (const next of [urgent, bobs, 2]) {
    story.pass(HOUR);
    story.exit(story.running()[0]);
    assert.deepEqual(story.running(), [next]);
  }
});

Deno.test("cards that come free together are shared out, and old use fades", () => {
  const story = new Story({ fairShare });
  const first = story.submit({ gpus: 4 });
  story.pass(10 * HOUR);
  story.exit(first);
  story.pass(1000 * HOUR);
  const blocker = story.submit({ owner: "cy", gpus: 4 });
  for (const owner of ["ann", "bob"]) for (let n = 0; n < 4; n++) story.submit({ owner, gpus: 1 });
  story.exit(blocker);
  assert.deepEqual(story.running().map((id) => story.job(id).owner), ["ann", "ann", "bob", "bob"]);
});

Deno.test("a reservation keeps its cards from jobs whose limit runs into it", () => {
  for (const gpus of [3, [0, 1, 2]]) {
    const story = new Story();
    const startAt = story.now.wall + HOUR;
    story.send((step) => reserve(step, { user: "bob", gpus, startAt, endAt: startAt + HOUR }));
    const [fits, tooLong, short] = [2 * HOUR, 2 * HOUR, HOUR].map((timeLimitMs) =>
      story.submit({ gpus: 1, timeLimitMs })
    );
    assert.deepEqual([story.running(), story.waitOf(tooLong).kind], [[fits, short], "reservation"]);
    story.pass(HOUR);
    story.exit(short);
    const bobs = story.submit({ owner: "bob", gpus: 3, timeLimitMs: MINUTE });
    assert.deepEqual(story.running(), [fits, bobs]);
    story.exit(bobs);
    story.pass(HOUR);
    assert.equal(story.stateOf(tooLong), "Running");
  }
});

function machine(rows) {
  const header = `\t\x1b[4m${rows.map((_, n) => `GPU${n}`).join("\t")}\tNIC0\tCPU Affinity\x1b[0m`;
  const text = [
    header,
    ...rows.map((row, n) => `GPU${n}\t${row.replaceAll(" ", "\t")}`),
    "",
    "Legend:",
    "  X    = Self",
  ].join("\n");
  const story = new Story({ gpus: rows.length, strategy: "topology" });
  story.state.machine = { ...story.state.machine, links: parseTopology(text) };
  return (gpus) => story.gpusOf(story.submit({ gpus }));
}

Deno.test("a job gets the best-connected free cards, and a single one splits no pair", () => {
  const take = machine([
    "X NV2 PHB PHB PHB SYS 0-7",
    "NV2 X PHB PHB PHB SYS 0-7",
    "PHB PHB X PHB NV4 SYS 0-7",
    "PHB PHB PHB X PHB PIX 0-7",
    "PHB PHB NV4 PHB X SYS 0-7",
  ]);
  assert.deepEqual([take(1), take(2), take(2)], [[3], [2, 4], [0, 1]]);
});

Deno.test("where every link is SYS, cards on the same CPUs go together", () => {
  const take = machine([
    "X SYS SYS SYS SYS 0-7",
    "SYS X SYS SYS SYS 8-15",
    "SYS SYS X SYS SYS 0-7",
    "SYS SYS SYS X SYS 8-15",
  ]);
  assert.deepEqual([take(2), take(2)], [[0, 2], [1, 3]]);
  assert.equal(parseTopology("No devices were found"), undefined);
});
