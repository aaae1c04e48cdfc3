/** Hugging Face's Trainer, which hears only SIGTERM. */

import assert from "node:assert/strict";
import { cancel, testEveryStop, testSaves } from "./stops.ts";
import { frameworkTest } from "./support.ts";

const script = "with_transformers.py";
const command = `python ${script}`;
const flags = ["--stop-signal", "TERM"];

testEveryStop("Trainer", { script, command, flags });

testSaves("Trainer saves in two ranks of torchrun", {
  script,
  command: `torchrun --nproc-per-node 2 ${script}`,
  flags,
  ranks: 2,
});

frameworkTest("Trainer saves nothing without the flag, and gjob why names it", {}, async (box) => {
  const id = await cancel(box, { command });
  assert.deepEqual([...Deno.readDirSync(box.path("out"))], []);
  assert.match(await box.run("gjob", "why", id), /python.*SIGTERM.*--stop-signal TERM/s);
});
