/** Runs the config and the commands of docs/admin.md, as the page has them. */

import assert from "node:assert/strict";
import { ROOT } from "../../scripts/run.ts";
import { onOneMachine } from "./support/suite.ts";

const PAGE = Deno.readTextFileSync(`${ROOT}/docs/admin.md`);
const CLOSED_PORT = "http://127.0.0.1:9/hook";

const test = onOneMachine({ setUp: (machine) => machine.install("--simulate-gpus 4") });

/** The first block in that language under the heading. */
function block(heading, language) {
  const section = PAGE.split(/^## /m).find((text) => text.startsWith(`${heading}\n`));
  return section.split(`\`\`\`${language}\n`)[1].split("```")[0];
}

test("the admin page's config takes effect, and its webhook stays private", async (machine) => {
  const commands = block("Configure", "sh");
  assert.match(commands, /'YOUR_WEBHOOK_URL'/);
  await machine.put("/etc/gflow/gflow.toml", block("Configure", "toml"));
  await machine.ssh("admin", commands.replace("YOUR_WEBHOOK_URL", CLOSED_PORT));

  assert.equal(await machine.run("stat -c '%a %U' /etc/gflow/slack-url"), "600 root");
  await machine.ssh("admin", "gctl set-gpus 0-2; gctl set-gpus all");
  const jump = await machine.try("gbatch --priority 20 true", { user: "alice" });
  assert.match(jump.stderr, /a priority above 10/);
  assert.match(await machine.ssh("admin", "sudo journalctl -u gflowd"), /gflowd/);
});

test("the admin page's backup is private and spares jobs, and its restore comes up paused", async (machine) => {
  const gate = machine.gate();
  const running = await machine.submit("alice", `--gpus 4 '${gate.wait}'`);
  await machine.until(running, "Running");
  const waiting = await machine.submit("bob", "--gpus 1 true");

  await machine.ssh("admin", block("Back up", "sh"));
  assert.equal(await machine.run("stat -c '%a %U' ~admin/gflow-backup.tar.gz"), "600 root");
  await gate.open();
  await machine.until(running, "Finished");
  await machine.until(waiting, "Finished");
  const later = await machine.submit("bob", "echo later");
  await machine.until(later, "Finished");

  await machine.ssh("admin", block("Restore", "sh"));
  await machine.waitsBecause(waiting, /paused/);
  await machine.until(running, "Failed");
  assert.equal((await machine.http("GET", `/jobs/${later}`)).status, 404);
  assert.match(await machine.read(`/var/lib/gflow.old/logs/${later}.log`), /^later/);
  await machine.ssh("admin", "sudo gctl resume");
  await machine.until(waiting, "Finished");
});

test("gflowd down names all the jobs that run on", async (machine) => {
  const gate = machine.gate();
  const first = await machine.submit("alice", `'${gate.wait}'`);
  const second = await machine.submit("bob", `'${gate.wait}'`);
  await machine.until(first, "Running");
  await machine.until(second, "Running");
  const { stderr } = await machine.try("gflowd down && gflowd up");
  assert.match(stderr, new RegExp(`jobs ${first}.${second} run on`));
  await gate.open();
  await machine.until(second, "Finished");
});
