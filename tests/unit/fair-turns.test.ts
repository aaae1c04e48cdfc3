import assert from "node:assert/strict";
import { parseTopology } from "../../gpu/topology.ts";
import { reserve } from "../../scheduler/events/reserve.ts";
import { replay } from "../../scripts/replay.ts";
import { HOUR, MINUTE, seeded, Story } from "../support/story.ts";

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

Deno.test("held cards go only to jobs whose limit shows that they cannot delay the large one", () => {
  const story = new Story({ starvationMs: HOUR });
  const running = story.submit({ gpus: 1, timeLimitMs: 3 * HOUR });
  const large = story.submit({ owner: "bob", gpus: 4 });
  story.pass(HOUR - 1);
  story.exit(story.submit({ gpus: 1 }));
  story.pass(1);

  const [unlimited, long, short] = [undefined, 3 * HOUR, HOUR].map((timeLimitMs) =>
    story.submit({ gpus: 1, timeLimitMs })
  );
  assert.deepEqual(story.running(), [running, short]);
  assert.deepEqual(story.waitOf(long), { kind: "held", for: large, backfillMs: 2 * HOUR });
  story.exit(short);
  story.exit(running);
  assert.deepEqual([story.running(), story.stateOf(unlimited)], [[large], "Queued"]);
});

Deno.test("a hold leaves others the cards that it does not need, and yields to a higher priority", () => {
  const story = new Story({ starvationMs: HOUR });
  story.submit({ gpus: 2, timeLimitMs: 3 * HOUR });
  story.submit({ owner: "bob", gpus: 3 });
  story.pass(HOUR);
  const ids = [10, 10, 11].map((priority) => story.submit({ gpus: 1, priority }));
  assert.deepEqual(ids.map((id) => story.stateOf(id)), ["Running", "Queued", "Running"]);
});

Deno.test("no cards are held for a job that a broken card keeps from running anyway", () => {
  const story = new Story({ starvationMs: HOUR });
  story.setCard(3, { fault: "lost" });
  story.submit({ owner: "bob", gpus: 4 });
  story.pass(2 * HOUR);
  assert.equal(story.stateOf(story.submit({ gpus: 1 })), "Running");
});

Deno.test("in a replay, holding shortens the waits of wide jobs in a steady stream", () => {
  const random = seeded(7);
  const trace = Array.from({ length: 600 }, (_, n) => ({
    submitMs: n * 30 * MINUTE,
    gpus: n % 100 === 20 ? 8 : 1,
    runtimeMs: (2 + 2 * random()) * HOUR,
    user: "ann",
  }));
  const [greedy, holding] = [replay(trace, "all"), replay(trace, "all", HOUR)];
  assert.ok(
    holding.wide_p95_wait_h < greedy.wide_p95_wait_h / 2,
    JSON.stringify([greedy, holding]),
  );
  assert.deepEqual([greedy.held_idle, holding.held_idle > 0], [0, true]);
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
