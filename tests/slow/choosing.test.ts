/** Jobs chosen by name, by pattern and by sweep. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { eventually } from "../support/wait.ts";

const idsOf = async (box, ...words) =>
  (await box.run("gqueue", "-f", "JOBID", "-j", ...words)).match(/\d+/g).map(Number);

test("a name stands for its latest job or sweep, and for its live jobs", async (box) => {
  await box.until(await box.submit("-n", "exp", "true"), "Finished");
  await box.submit("-n", "exp", "--hold", "true");
  await box.submit("-n", "exp", "--param", "x=1,2", "true");
  await box.until(await box.submit("-n", "exp.b", "true"), "Finished");
  const other = await box.submit("--hold", "true");
  assert.deepEqual(await idsOf(box, "exp"), [2, 3, 4]);
  assert.deepEqual(await idsOf(box, "exp*"), [2, 3, 4, 5]);
  assert.deepEqual(await idsOf(box, "exp_b,1"), [1, 5]);
  assert.deepEqual(await idsOf(box, "e?p.[a,b]"), [5]);
  assert.deepEqual(await idsOf(box, "3", "--sweep"), [3, 4]);
  assert.deepEqual(await idsOf(box, (await box.job(other)).run_name), [other]);
  assert.equal(await box.run("gqueue", "-a", "-N", "*.b", "-f", "JOBID"), "JOBID\n5\n");

  assert.equal(JSON.parse(await box.run("gjob", "show", "exp.b", "-o", "json")).id, 5);
  assert.equal(JSON.parse(await box.run("gjob", "show", "exp.*", "-o", "json"))[0].id, 5);
  assert.match(await box.run("gjob", "why", "exp.b"), /Job 5 /);
  await box.refuses(["gjob", "why", "exp"], /names 3 jobs \(2-4\)/);
  await box.refuses(["gjob", "show", "epx.b"], /Did you mean 'exp.b'/);
  await box.refuses(["gcancel", "zz*", "2"], /None of your jobs matches 'zz\*'/);
  await box.refuses(["gcancel", "[z-a]"], /Invalid pattern/);
  await box.refuses(["gcancel", "--sweep", "99"], /Job 99 not found/);
  assert.equal((await box.job(2)).state, "Hold");
  assert.deepEqual((await box.job(await box.submit("-d", "exp.b", "true"))).depends_on_ids, [5]);
});

test("each command takes from a sweep the jobs that it can act on", async (box) => {
  await box.submit("-n", "s", "--array", "1-4%1", ...box.gate());
  await box.until(1, "Running");
  assert.equal(
    await box.run("gjob", "hold", "s"),
    [2, 3, 4].map((id) => `Job ${id} put on hold.\n`).join(""),
  );
  await box.refuses(
    ["gjob", "hold", "--sweep", 1],
    /None of these jobs is Queued: there are 1 Running, 3 Hold/,
  );
  await box.run("gjob", "release", 2);
  assert.match(await box.run("gctl", "set-limit", "s", 1), /4 jobs affected/);
  assert.equal(
    await box.run("gcancel", "--dry-run", "--states", "H"),
    "3\tHold\tok\n4\tHold\tok\n",
  );
  assert.equal(await box.run("gcancel", "1-3", "--states", "H"), "Job 3 cancelled.\n");
  assert.equal(await box.run("gcancel", "--states", "PD"), "Job 2 cancelled.\n");
  assert.equal(await box.run("gcancel", "--all"), "Job 1 cancelled.\nJob 4 cancelled.\n");
  await box.until(1, "Cancelled");
  for (const words of [["--all"], ["s"], ["1"]]) {
    const { code, stdout, stderr } = await box.try("gcancel", ...words);
    assert.deepEqual([code, stdout], [0, ""]);
    assert.match(stderr, /^Note: /);
  }
  await box.refuses(["gcancel", "--all", 1], /either jobs or --all/, 2);
  await box.refuses(["gcancel", "--states", "F"], /Use Queued/, 2);
});

test("a failed job gives way to its redo", async (box) => {
  await box.submit("--param", "x=a,b", "test", "-e", "{x}");
  assert.equal((await box.try("gjob", "wait", "--sweep", 1)).code, 1);
  box.write("a", "");
  await box.try("gjob", "redo", "--sweep", 1, "--failed", "--wait");
  box.write("b", "");
  assert.equal(await box.run("gjob", "redo", "--sweep", 1, "--failed", "--parsable"), "5\n");
  await box.run("gjob", "wait", "--sweep", 1);
  assert.deepEqual(await idsOf(box, "1", "--sweep"), [3, 5]);
});

test("gjob log labels the lines of several jobs, also while it follows them", async (box) => {
  const [, , wait] = box.gate();
  await box.submit(
    "--param",
    "x=a,b",
    "--max-concurrent",
    1,
    `echo {x}1; printf {x}; ${wait}; printf 2`,
  );
  await eventually("the first output", () => box.log(1)?.includes("a1"));
  const early = await box.try("gjob", "log", "--sweep", 1, "--first", 1);
  assert.deepEqual([early.code, early.stdout], [0, "1: a1\n"]);
  assert.match(early.stderr, /Job 2 has not started/);
  const following = box.run("gjob", "log", "1-2", "--follow");
  box.open();
  assert.equal(await following, "1: a1\n1: a2\n2: b1\n2: b2\n");
  assert.equal(await box.run("gjob", "log", 1, 2, "--last", 1), "1: a2\n2: b2\n");
});

test("gjob log says so if the log of a running job was deleted", async (box) => {
  await box.until(await box.submit(...box.gate()), "Running");
  Deno.removeSync(`${box.data}/logs/1.log`);
  await box.refuses(["gjob", "log", 1], /it was removed while the job runs/);
  await box.refuses(["gjob", "log", 1, "--follow"], /it was removed while the job runs/);
});
