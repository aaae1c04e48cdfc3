import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { eventually } from "../support/wait.ts";

test("a bar redrawn 100,000 times is one line, unless --raw", async (box) => {
  const redraws = Array.from({ length: 100_000 }, (_, n) => `\r\x1b[32mbar ${n + 1}\x1b[0m`);
  box.write("out", `${redraws.join("")}\ndone\n`);
  const raw = await box.output("cat", "out");
  assert.equal(await box.run("gjob", "log", 1, "--last", 5), "bar 100000\ndone\n");
  assert.equal(await box.run("gjob", "log", 1, "--raw"), raw);
});

test("--first and --last count the lines that nested bars leave", async (box) => {
  box.write("out", `a\nb\n\router${"\n\rinner\x1b[A".repeat(5000)}\n\ndone`);
  await box.output("cat", "out");
  assert.equal(await box.run("gjob", "log", 1, "--last", 4), "b\nouter\ninner\ndone");
  assert.equal(await box.run("gjob", "log", 1, "--first", 3), "a\nb\nouter\n");
});

test("--follow shows the current bar on a terminal", { needs: ["script"] }, async (box) => {
  await box.submit(`printf 'one\\n\\rbar 1'; ${box.gate()[2]}; printf '\\rbar 2\\n'`);
  const following = box.run("script", "-qfec", "gjob log 1 --follow", "screen");
  await eventually("the bar", () => /one\r\n.*bar 1/s.test(box.read("screen") ?? ""));
  box.open();
  assert.match(await following, /bar 2\r\n$/);
});
