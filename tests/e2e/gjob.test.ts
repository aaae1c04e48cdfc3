/** Looking at jobs and changing them, with gjob and gcancel. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { assertHas, facts } from "../support/reading.ts";

test("hold, release and cancel say what they did, and fail for a wrong job", async (box) => {
  await box.run("gctl", "pause");
  await box.submit("--array", "1-3", "true");
  assert.equal(await box.run("gjob", "h", "1-2"), "Job 1 put on hold.\nJob 2 put on hold.\n");
  assert.equal(await box.run("gjob", "r", 1), "Job 1 released back to queue.\n");
  assert.equal(
    await box.run("gjob", "release", 2, "--at", "2099-01-01 08:00", {
      env: { TZ: "Asia/Shanghai" },
    }),
    "Job 2 released back to queue (scheduled to start at 2099-01-01 00:00:00 UTC).\n",
  );
  await box.refuses(["gjob", "release", 3], /only a held job/);
  await box.refuses(["gjob", "redo", 3], /Job 3 /);
  await box.refuses(["gjob", "show", 9], /Job 9 not found/);
  await box.refuses(["gcancel"], /No job ID/);
  assert.equal(
    await box.run("gcancel", 1, 2, 3),
    "Job 1 cancelled.\nJob 2 cancelled.\nJob 3 cancelled.\n",
  );
  assertHas(facts(await box.run("gjob", "show", "@")), {
    State: "Cancelled (CA)",
    Reason: "CancelledByUser",
    TaskID: "3",
  });
  await box.refuses(["gjob", "update", 1, "-p", 1], /Job 1 /);
});

test("update sets and clears fields, and show prints them", async (box) => {
  await box.submit("--hold", "--array", "1-2", "true");
  const update = (flags, ...more) => box.run("gjob", "update", 2, ...flags.split(" "), ...more);
  assert.equal(
    await update("-g 1 -p 50"),
    "Job 2 updated successfully.\n  UpdatedFields=gpus, priority\n",
  );
  await update(
    "-t 90m -m 1.5G --max-gpu-mem 2G --depends-on-any 1 --max-retries 3 --max-concurrent 2 --param x=7 -c",
    "echo {x}",
  );
  const shown = await box.run("gjob", "s", 2);
  assert.deepEqual(shown.match(/^\S.*/gm), [
    "Job Details:",
    "Parameters:",
    "Resources:",
    "Execution:",
    "Dependencies:",
    "Timing:",
  ]);
  const set = {
    TimeLimit: "01:30:00",
    MemoryLimit: "1.5G",
    GPUMemoryLimit: "2G",
    MaxRetries: "3",
    MaxConcurrent: "2",
    DependsOn: "1",
  };
  assertHas(facts(shown), {
    ...set,
    Priority: "50",
    GPUs: "1",
    Mode: "Any",
    AutoCancel: "enabled",
    "Command(template)": "echo {x}",
    "Command(actual)": "echo 7",
    WorkingDir: box.work,
  });
  await update(
    "--clear-time-limit --clear-memory-limit --clear-gpu-memory-limit --clear-max-retries --clear-max-concurrent --clear-deps -s",
    box.write("new.sh", "seq 5"),
  );
  assert.deepEqual(
    Object.keys(facts(await box.run("gjob", "show", 2))).filter((key) => key in set),
    [],
  );
  await box.refuses(["gjob", "update", 2], /No updates/);
  await box.refuses(["gjob", "update", "5-5000", "-p", 1], /Jobs 5-5000 not found/);
  await box.refuses(["gjob", "update", 2, "-c", ""], /command is empty/, 2);
  await box.refuses(
    ["gjob", "update", 2, "--clear-deps", "--depends-on-all", 1],
    /cannot be used/,
    2,
  );
  await box.refuses(["gjob", "update", 2, "-g", 9], /this machine has 4/);
  await box.run("gjob", "release", 2);
  await box.until(2, "Finished");
  assert.equal(await box.run("gjob", "log", 2, "-f", 2), "1\n2\n");
  assert.equal(await box.run("gjob", "l", 2, "--last", 1), "5\n");
});

test("redo runs a job again in its own environment, with changes", async (box) => {
  await box.output("-p", 3, "printenv", "FOO", { env: { FOO: "first" } });
  const printed = await box.run("gjob", "redo", "@", "-g", 1, "--time", "8h", {
    env: { FOO: "second" },
  });
  assert.match(
    printed,
    /^Resubmitting job 1 with parameters:\n.*\n\nSubmitted batch job 2 \(.+\)\n$/s,
  );
  assertHas(facts(printed), { GPUs: "1", Priority: "3", TimeLimit: "08:00:00" });
  await box.until(2, "Finished");
  assert.equal(box.log(2), "first\n");
});

test("close-sessions closes only kept sessions that match", { executor: "tmux" }, async (box) => {
  for (const name of ["one", "two"]) {
    await box.submit("--keep-session", "--wait", "-n", name, "true");
  }
  await box.submit("-n", "busy", `echo > started; ${box.gate()[2]}`);
  await box.written("started");
  const { stdout, stderr } = await box.try("gjob", "close-sessions", "-p", "tw");
  assert.equal(stdout + stderr, "two\ngjob close-sessions: Closed=1 AlreadyClosed=0 Failed=0\n");
  assert.equal(await box.run("gqueue", "-aT", "-f", "NAME"), "NAME\none\nbusy\n");
  assert.equal(await box.run("gjob", "close", "--all"), "one\n");
});
