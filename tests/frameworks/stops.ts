/** Each way to stop a job, for a trainer under each wrapper. */

import assert from "node:assert/strict";
import { ended, frameworkTest, loadCheckpoint, recorded, training } from "./support.ts";

const WRAPPERS = {
  "by itself": (command) => command,
  "under timeout": (command) => `timeout 1h ${command}`,
  "under uv run": (command) => `uv run ${command}`,
  "with & wait": (command) => `${command} & wait`,
};

/** How long the last trainer took to reach its first steps. */
let startSeconds = 15;

function submit(box, { command, flags = [] }, ...more) {
  return box.submit("--gpus", 1, ...flags, ...more, command);
}

async function start(box, trainer, ...flags) {
  const before = performance.now();
  const id = await submit(box, trainer, ...flags);
  await training(box, id, trainer.ranks);
  startSeconds = (performance.now() - before) / 1000;
  return id;
}

export async function cancel(box, trainer) {
  const id = await start(box, trainer);
  await box.run("gcancel", id);
  assert.equal((await ended(box, id)).state, "Cancelled");
  return id;
}

/** A limit that falls among the imports shows nothing, so then it is doubled. */
async function timeLimit(box, trainer, seconds = Math.ceil(startSeconds * 1.3 + 3)) {
  box.write("events.jsonl", "");
  const id = await submit(box, trainer, "--time", `${seconds}s`);
  const { state, started_at } = await ended(box, id);
  assert.equal(state, "Timeout", box.log(id));
  const limitAt = started_at.secs_since_epoch + seconds;
  const inTime = recorded(box, "training").filter(({ at }) => at < limitAt);
  if (inTime.length === (trainer.ranks ?? 1)) return id;
  assert.ok(seconds < 80, `It had not begun to train after ${seconds} s:\n${box.log(id)}`);
  return timeLimit(box, trainer, seconds * 2);
}

async function preemption(box, trainer) {
  const id = await start(box, trainer, "--preemptible");
  // It keeps the GPU, so that the next attempt does not start and write a checkpoint too.
  const urgent = await box.submit("--gpus", 1, "--priority", 20, "sleep", "1h");
  assert.equal((await ended(box, id)).reason_label, "Preempted");
  await box.until(urgent, "Running");
  return id;
}

const STOPS = { "a cancel": cancel, "a time limit": timeLimit, "a preemption": preemption };

/** The checkpoint loads and is newer than the signal, and gflow had nothing to kill. */
async function assertSaved(box, id, { script }) {
  const checkpoint = await loadCheckpoint(box, id, script);
  const [signal] = recorded(box, "signal");
  assert.ok(signal, `No signal was heard:\n${box.log(id)}`);
  assert.ok(checkpoint.at > signal.at, "The checkpoint is older than the signal");
  assert.ok(checkpoint.step >= 2, `The checkpoint is of step ${checkpoint.step}`);
  assert.doesNotMatch(box.log(id), /still ran/);
}

function assertHeardOnce(box, id, { ranks = 1 }) {
  const heard = recorded(box, "signal").map(({ rank }) => rank).sort();
  assert.deepEqual(heard, [...Array(ranks).keys()], `Signals by rank: ${heard}\n${box.log(id)}`);
}

/** `trainer` has its `script`, the `command` that runs it, gbatch's `flags`, and its `ranks`. */
export function testSaves(name, trainer, stop = cancel) {
  frameworkTest(name, {}, async (box) => {
    const id = await stop(box, trainer);
    await assertSaved(box, id, trainer);
    assertHeardOnce(box, id, trainer);
  });
}

export function testEveryStop(name, trainer) {
  for (const [wrapper, wrap] of Object.entries(WRAPPERS)) {
    const wrapped = { ...trainer, command: wrap(trainer.command) };
    for (const [cause, stop] of Object.entries(STOPS)) {
      testSaves(`${name} ${wrapper} saves at ${cause}`, wrapped, stop);
    }
  }
}
