/** Recovery mode, read-only mode, and the ways out of them. */

import assert from "node:assert/strict";
import { encode } from "@msgpack/msgpack";
import { test, testBoth } from "../support/box.ts";
import { flipped } from "../support/stored.ts";

const options = { executor: "process" };
const read = (box, name) => Deno.readFileSync(`${box.data}/${name}`);
const write = (box, name, bytes) => box.write(`${box.data}/${name}`, bytes);

/** Damages the middle of a file, and returns what it held before and holds now. */
function damage(box, name) {
  const good = read(box, name);
  const bad = flipped(good, good.length >> 1);
  write(box, name, bad);
  return { good, bad };
}

async function doctorSays(box, pattern) {
  const { code, stdout } = await box.try("gflow", "doctor");
  assert.match(stdout, pattern);
  assert.equal(code, 1);
}

testBoth("a damaged state is kept, work goes on, and both periods are merged", async (box) => {
  await box.output("echo", "before");
  const running = await box.submit("-g", 4, `echo $$ >>pids; ${box.gate()[2]}`);
  const pid = await box.written("pids");
  await box.submit("-g", 1, "echo", "waited");
  await box.run("gflowd", "down");
  const { good, bad } = damage(box, "state.msgpack");

  assert.match((await box.try("gflowd", "up")).stderr, /recovery mode/);
  const health = await box.get("/health");
  assert.deepEqual([health.status, health.mode], ["recovery", "journal"]);
  assert.match(health.state_backup, /state\.msgpack\.corrupt\.\d+$/);
  assert.deepEqual(Deno.readFileSync(health.state_backup), bad);
  assert.match((await box.try("gqueue")).stderr, /recovery mode.*gflow doctor/);

  const during = await box.submit("-g", 1, "echo", "during");
  await box.killDaemon();
  await box.up();
  assert.equal((await box.get("/health")).state_backup, health.state_backup);
  assert.deepEqual(await box.states(), ["Running", "Queued"], "the running job keeps its cards");
  box.open();
  await box.until(running, "Finished");
  await box.until(during, "Finished");
  await box.run("gflowd", "down");
  assert.deepEqual(read(box, "state.msgpack"), bad);

  write(box, "state.msgpack", good);
  await box.up();
  assert.equal((await box.get("/health")).status, "ok");
  assert.equal(read(box, "state.journal.jsonl").length, 0);
  await box.until(3, "Finished");
  assert.deepEqual(await box.states(), Array(4).fill("Finished"));
  assert.deepEqual([1, 3, during].map((id) => box.log(id)), ["before\n", "waited\n", "during\n"]);
  assert.equal(await box.written("pids"), pid);
  assert.ok(await box.submit("true") > during);
});

test("a newer version's state is left alone, even by --salvage", { up: false }, async (box) => {
  const newer = encode({ version: 1003, gflow_format: 3 });
  write(box, "state.msgpack", newer);
  await box.up();
  const { status, detail, state_backup } = await box.get("/health");
  assert.equal(status, "recovery");
  assert.match(detail, /a newer gflow wrote it/);
  assert.match(state_backup, /state\.msgpack\.backup\.\d+$/);
  await doctorSays(box, /Fix: Install that newer gflow/);
  await box.refuses(["gflowd", "restart", "--salvage"], /is not damaged/);
  assert.deepEqual(read(box, "state.msgpack"), newer);
});

test("with no journal to write to, the daemon is read-only", { up: false }, async (box) => {
  write(box, "state.msgpack", "damaged");
  Deno.mkdirSync(`${box.data}/state.journal.jsonl`);
  await box.up();
  const health = await box.http("GET", "/health");
  assert.deepEqual([health.status, health.body.status], [503, "read_only"]);
  assert.equal((await box.http("POST", "/jobs", { command: "true" })).status, 503);
  for (const words of [["gbatch", "true"], ["gctl", "pause"]]) {
    const { code, stderr } = await box.try(...words);
    assert.match(stderr, /Error: gflowd is read-only.*Nothing was changed/);
    assert.equal(code, 1);
  }
  const queue = await box.try("gqueue");
  assert.deepEqual([queue.code, /read-only/.test(queue.stderr)], [0, true]);

  Deno.removeSync(`${box.data}/state.journal.jsonl`);
  await box.run("gflowd", "restart");
  assert.equal(await box.output("echo", "again"), "again\n");
});

test("--salvage keeps what can be read, and runs nothing twice", options, async (box) => {
  const job = { command: "echo ran >>runs", run_dir: box.work };
  await box.http("POST", "/jobs", job);
  await box.until(1, "Finished");
  const endAt = read(box, "state.1.log").length - 1;
  await box.http("POST", "/jobs", { ...job, hold: true });
  await box.killDaemon();
  // The record of the first job's end.
  const bad = flipped(read(box, "state.1.log"), endAt);
  write(box, "state.1.log", bad);

  await box.up();
  await doctorSays(box, /state\.1\.log cannot be read.*recovery mode\n.*restart --salvage/);
  const { stderr } = await box.try("gflowd", "restart", "--salvage");
  assert.deepEqual(Deno.readFileSync(/Kept the damaged file as (\S+)/.exec(stderr)[1]), bad);
  assert.equal((await box.get("/health")).status, "ok");
  assert.deepEqual(await box.states(), ["Failed", "Hold"]);
  assert.match((await box.job(1)).explanation, /record of its end was lost/);
  assert.equal(box.read("runs"), "ran\n");
});

test("doctor sends the owner of a damaged journal to --salvage", { up: false }, async (box) => {
  write(box, "state.journal.jsonl", "damaged\n");
  await box.up();
  await doctorSays(box, /line 1 is damaged\n.*restart --salvage/);
  await box.run("gflowd", "restart", "--salvage");
  assert.equal((await box.get("/health")).status, "ok");
});
