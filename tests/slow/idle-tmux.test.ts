import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { eventually } from "../support/wait.ts";

test("a tmux server that gflow started exits once it has long been empty", {
  executor: "tmux",
}, async (box) => {
  const isUp = async () => (await box.try("tmux", "list-sessions")).code === 0;
  await box.output("true");
  assert.ok(await isUp());
  await eventually("the server to exit", async () => !await isUp(), 90_000);
  assert.equal(await box.output("echo", "again"), "again\n");
});
