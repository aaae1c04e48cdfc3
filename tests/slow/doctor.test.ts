/** gflow doctor beside a daemon that cannot examine itself. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { hasRelease, releasedBin } from "../support/release.ts";
import { eventually } from "../support/wait.ts";

test("beside a hung daemon doctor ends, and a restart gets rid of it", async (box) => {
  Deno.kill(box.daemonPid(), "SIGSTOP");
  const { code, stdout } = await box.try("gflow", "doctor");
  assert.match(stdout, /^PROBLEM +daemon +gflowd did not answer/m);
  assert.match(stdout, /^warning +launch +cannot tell/m);
  assert.equal(code, 1);
  await box.run("gflowd", "restart");
  assert.match(await box.run("gflow", "doctor"), /^ok +launch/m);
});

test("a trial job that hangs is reported, and ended", async (box) => {
  await box.run("gflow", "doctor");
  box.write(`${box.data}/helpers/slurm/srun`, "#!/bin/sh\nexec sleep 1000\n", 0o755);
  const { code, stdout } = await box.try("gflow", "doctor");
  assert.match(stdout, /^PROBLEM +launch .*took over 20 s/m);
  assert.equal(code, 1);
  await eventually(
    "its files to go",
    () => [...Deno.readDirSync(`${box.data}/spool`)].length === 0,
  );
});

if (await hasRelease()) {
  test("beside release 1.0.0 doctor says what it cannot tell", { up: false }, async (box) => {
    await box.run(`${await releasedBin()}/gflowd`, "up");
    const said = await box.run("gflow", "doctor");
    assert.match(said, /^warning +launch +cannot tell.*too old.*\n +Fix: gflowd reload/m);
    assert.doesNotMatch(said, /^ok +(state|tmux|launch)/m);
    await box.run("gflowd", "reload");
    assert.match(await box.run("gflow", "doctor"), /^ok +launch/m);
  });
}
