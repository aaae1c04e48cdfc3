/** Keeping a daemon healthy for months: gctl prune, gflow doctor, and no leak of open files. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { eventually } from "../support/wait.ts";

const options = { executor: "process" };

test("prune removes old jobs and their logs, and nothing that is needed", options, async (box) => {
  await box.output("echo", "old");
  await box.output("echo", "needed");
  await box.submit(...box.gate());
  await box.submit("--depends-on-all", "2,3", "echo", "dependent");
  await box.output("echo", "latest");
  const prune = (...words) => box.run("gctl", "prune", "--older-than", ...words);
  const ids = async () => (await box.get("/jobs")).map(({ id }) => id);

  assert.match(await prune("1d"), /^Removed 0 jobs/);
  assert.match(await prune("0s", "--dry-run"), /^Would remove 2 jobs and 1K of logs/);
  assert.deepEqual([await ids(), box.log(1)], [[1, 2, 3, 4, 5], "old\n"]);
  assert.match(await prune("0s"), /^Removed 2 jobs/);
  assert.deepEqual([1, 2, 5].map((id) => box.log(id)), [undefined, "needed\n", undefined]);

  await box.killDaemon();
  await box.up();
  assert.deepEqual(await ids(), [2, 3, 4]);
  box.open();
  await box.until(4, "Finished");
  assert.match(await prune("0s"), /^Removed 3 jobs/);
  assert.deepEqual([...Deno.readDirSync(`${box.data}/blobs`)], []);
  assert.equal(await box.submit("true"), 6, "no id is given again");
});

test("doctor finds a stopped or paused daemon, and says the fix", { up: false }, async (box) => {
  const stopped = await box.try("gflow", "doctor");
  assert.match(stopped.stdout, /PROBLEM +daemon +gflowd is not running\n +Fix: gflowd up\n/);
  assert.equal(stopped.code, 1);
  assert.throws(() => Deno.statSync(box.data), Deno.errors.NotFound, "doctor writes nothing");

  await box.up();
  assert.match(
    await box.run("gflow", "doctor"),
    /ok +daemon .*\nok +state +readable.*\n(ok|warning) +disk .* free on/,
  );
  await box.run("gctl", "pause");
  assert.match(await box.run("gflow", "doctor"), /warning +daemon .*paused.*\n +Fix: gctl resume/);
});

test(
  "1,000 submissions, each with its own environment, leave no file open",
  options,
  async (box) => {
    const openFiles = () => Array.from(Deno.readDirSync(`/proc/${box.daemonPid()}/fd`)).length;
    const submit = async (number) => {
      const job = { command: "true", hold: true, environment: btoa(`NUMBER=${number}\0`) };
      const { body } = await box.http("POST", "/jobs", job);
      assert.ok(body.id, JSON.stringify(body));
    };
    await submit("first");
    const before = openFiles();
    for (let sent = 0; sent < 1000; sent += 20) {
      await Promise.all(Array.from({ length: 20 }, (_, index) => submit(sent + index)));
    }
    assert.equal(Array.from(Deno.readDirSync(`${box.data}/blobs`)).length, 1001);
    // A connection or a call of nvidia-smi may be open at either count.
    await eventually(`the daemon to be back at ${before} open files`, () => openFiles() <= before);
  },
);
