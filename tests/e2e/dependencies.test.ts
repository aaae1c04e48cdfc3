/** Jobs that wait for others. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { cells } from "../support/reading.ts";

const reasons = async (box) => (await box.get("/jobs")).map((job) => job.reason_label);

test("all, any and @ wait for the right jobs, and for a program that they provide", async (box) => {
  await box.submit("--hold", "--array", "1-3", "cp /bin/true made-$GFLOW_JOB_ID");
  const all = await box.submit("--depends-on-all", "@,@~1,@~2", "./made-3");
  const any = await box.submit("--depends-on-any", "1,2", "true");
  const one = await box.submit("--dependency", "@~2", "true");
  assert.deepEqual((await box.job(all)).depends_on_ids, [1, 2, 3]);
  assert.deepEqual((await box.job(one)).depends_on_ids, [all]);
  await box.run("gjob", "release", 2);
  await box.until(any, "Finished");
  assert.equal((await box.job(all)).reason_label, "WaitingForDependency");
  await box.run("gjob", "release", 1, 3);
  await box.until(one, "Finished");
});

test("a failure cancels the chain, and redo --cascade brings it back", async (box) => {
  await box.submit("--hold", "test -e fixed");
  await box.submit("-d", "@", "true");
  await box.submit("--depends-on-all", "1,2", "true");
  await box.submit("-d", 1, "--no-auto-cancel", "true");
  assert.equal(
    await box.run("gcancel", "--dry-run", 1),
    "1\tHold\tok\n2\tQueued\tblocked\t1\n4\tQueued\tblocked\t1\n",
  );
  await box.refuses(["gjob", "update", 1, "-d", 3], /Circular dependency detected/);
  await box.refuses(["gjob", "update", 1, "-d", 1], /Circular dependency detected/);
  await box.run("gjob", "release", 1);
  await box.until(1, "Failed");
  assert.deepEqual(await box.states(), ["Failed", "Cancelled", "Cancelled", "Queued"]);
  assert.equal((await reasons(box))[1], "DependencyFailed:1");
  box.write("fixed", "");
  assert.match(
    await box.run("gjob", "redo", 1, "--cascade"),
    /Job 2 → Job 6 .*\n {2}Job 3 → Job 7 /,
  );
  await box.until(7, "Finished");
  assert.deepEqual(cells(await box.run("gqueue", "-t", "-j", "1-5", "-f", "JOBID,ST")), [
    ["JOBID", "ST"],
    ["1", "F"],
    ["├─2", "CA"],
    ["│ ╰─→ see job 3", "-"],
    ["├─3", "CA"],
    ["├─4", "PD"],
    ["╰┄5", "CD"],
  ]);
});

test("redo --cascade follows a job that was retried before it failed for good", async (box) => {
  await box.submit("--hold", "--max-retries", 1, "test -e fixed");
  await box.submit("-d", 1, "echo after");
  await box.run("gjob", "release", 1);
  await box.until(2, "Cancelled");
  box.write("fixed", "");
  assert.match(await box.run("gjob", "redo", 1, "--cascade"), /Job 2 → Job 5/);
  assert.deepEqual((await box.until(5, "Finished")).depends_on_ids, [4]);
});

test("a job can wait for 2,000 others", async (box) => {
  await box.submit("--hold", "--array", "1-2000", "true");
  const all = await box.submit("--depends-on-all", "1-2000", "true");
  const any = await box.submit("--depends-on-any", "1-2000", "true");
  assert.equal((await box.job(all)).depends_on_ids.length, 2000);
  await box.run("gcancel", "1-1999");
  assert.equal((await box.job(all)).state, "Cancelled");
  assert.equal((await box.job(any)).state, "Queued");
  await box.run("gjob", "release", 2000);
  await box.until(any, "Finished");
});
