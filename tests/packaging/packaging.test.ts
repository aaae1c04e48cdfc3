/** The ways to get gflow through npm. Each builds anew, so only CI runs them. */

import assert from "node:assert/strict";
import { mustRun, ROOT } from "../../scripts/run.ts";
import { Sandbox } from "../../scripts/sandbox.ts";

async function withClone(body) {
  const folder = await Deno.makeTempDir({ prefix: "gflow-packaging-" });
  try {
    await mustRun(["git", "clone", "-q", ROOT, `${folder}/clone`]);
    await body(folder);
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

async function runsAJob(prefix) {
  await using sandbox = new Sandbox(`${prefix}/bin/gflow`);
  const run = (name, ...args) =>
    mustRun([`${prefix}/bin/${name}`, ...args], { env: sandbox.env, clearEnv: true });
  await run("gflowd", "up", "--simulate-gpus", "1");
  await run("gbatch", "--wait", "--gpus", "1", "echo", "hello");
  assert.equal(await run("gjob", "log", "1"), "hello\n");
}

Deno.test("npm start shows a queue and a log, and says how to install", () =>
  withClone(async (folder) => {
    const output = await mustRun(["npm", "start"], { cwd: `${folder}/clone` });
    assert.match(
      output,
      /JOBID.*\burgent\b.*step 4\/4.*gjob compare.*\bloss\b.*0\.00\d+.*dist\/gflow install/s,
    );
  }));

Deno.test("the tarball of npm pack installs globally", () =>
  withClone(async (folder) => {
    const packed = await mustRun(["npm", "pack", "--silent"], { cwd: `${folder}/clone` });
    await mustRun([
      "npm",
      "install",
      "-g",
      "--prefix",
      folder,
      `${folder}/clone/${packed.trim().split("\n").at(-1)}`,
    ]);
    await runsAJob(folder);
  }));

Deno.test("a git URL installs globally", () =>
  withClone(async (folder) => {
    await mustRun([
      "npm",
      "install",
      "-g",
      "--install-links",
      "--prefix",
      folder,
      `git+file://${folder}/clone`,
    ]);
    await runsAJob(folder);
  }));
