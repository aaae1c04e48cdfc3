/** after:, aftercorr: and lists of several kinds. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { untilOpen } from "../support/processes.ts";
import { lines, sbatch } from "../support/sbatch.ts";
import { eventually } from "../support/wait.ts";

const after = (box, list, ...flags) => sbatch(box, "-d", list, ...flags, "--wrap=true");

test("after: waits for a start or a cancel, and then for its delay", async (box) => {
  const [first, second] = [
    await sbatch(box, "-H", "--wrap", untilOpen()),
    await sbatch(box, "-H", "--wrap=true"),
  ];
  const [both, late] = [await after(box, "after:1:2"), await after(box, "after:1+5")];
  assert.match((await box.job(both)).explanation, /waits for job 1 to start, and job 2 to start/);
  assert.deepEqual(await lines(box, "squeue", "-hj", late, "-o", "%E"), ["after:1+5(unfulfilled)"]);
  await box.run("gflowd", "restart");
  await box.run("gflow", "scontrol", "release", first);
  const { started_at } = await box.until(first, "Running");
  assert.equal((await box.job(both)).state, "Queued");
  await box.run("gflow", "scancel", second);
  await box.until(both, "Finished");
  const { scheduled_at, reason } = await box.job(late);
  assert.deepEqual(
    [reason, scheduled_at.secs_since_epoch],
    ["WaitingForStartTime", started_at.secs_since_epoch + 300],
  );
});

test("aftercorr: pairs the tasks of two arrays", async (box) => {
  const task = `${untilOpen("$SLURM_ARRAY_TASK_ID")}; [ $SLURM_ARRAY_TASK_ID != 2 ]`;
  await sbatch(box, "--array=[1-3]", "--wrap", task);
  box.write("second.sh", "#!/bin/sh\n#SBATCH -a 1-4 -d aftercorr:1\ntrue\n");
  const [one, two, three, four] = await box.submitAll("second.sh");
  box.open("3");
  await box.until(three, "Finished");
  assert.deepEqual((await box.job(four)).depends_on_ids, [1, 2, 3]);
  box.open("2");
  for (const id of [two, four]) await box.until(id, "Cancelled");
  assert.equal((await box.job(one)).state, "Queued");
  box.open("1");
  await box.until(one, "Finished");
});

test("a list may mix kinds, and follows a requeue, a redo and an update", async (box) => {
  await sbatch(box, "--wrap", untilOpen("good"));
  await sbatch(box, "-a", "0-1", "--wrap", `${untilOpen("mixed")}; exit $SLURM_ARRAY_TASK_ID`);
  const met = [
    await after(box, "afterok:1,afterany:2"),
    await after(box, "afterok:1,afternotok:2,afterok:2_0"),
    await after(box, "afterok:2?afterok:1"),
  ];
  const unmet = [
    await after(box, "afterany:1,afterok:2"),
    await after(box, "afternotok:1?afterok:2"),
  ];
  const changed = await after(box, "afternotok:1,afterok:2");
  await box.run("gjob", "update", changed, "--depends-on", 1);

  await box.run("gflow", "scontrol", "requeue", 1);
  await box.until(1, "Cancelled");
  assert.deepEqual(await lines(box, "squeue", "-hj", met[0], "-o", "%E"), [
    "afterok:1(unfulfilled),afterany:2_0(unfulfilled),afterany:2_1(unfulfilled)",
  ]);
  box.open("mixed");
  await box.until(unmet[0], "Cancelled");
  await eventually(
    "only job 1 to be awaited",
    async () => /^It waits for job 10 to finish\.?$/.test((await box.job(met[0])).explanation),
  );
  box.open("good");
  for (const id of [...met, changed]) await box.until(id, "Finished");
  assert.match((await box.until(unmet[1], "Cancelled")).explanation, /did not end in the way/);
  await box.run("gjob", "redo", met[1]);
  await box.until(11, "Finished");
});

test("conditions that do not fit their list are refused", async (box) => {
  await box.submit("--hold", "true");
  for (const ranges of [[], [[0, 2]], [[1, 0]]]) {
    const dependency_conditions = [{ outcome: "ended", ranges }];
    const job = { command: "true", depends_on_ids: [1], dependency_conditions };
    assert.equal((await box.http("POST", "/jobs", job)).status, 400);
  }
});
