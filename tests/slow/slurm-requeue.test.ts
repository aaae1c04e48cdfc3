/** A requeued job keeps its Slurm id, and everything follows it. */

import assert from "node:assert/strict";
import { test, testBoth } from "../support/box.ts";
import { untilOpen } from "../support/processes.ts";
import { lines, sbatch } from "../support/sbatch.ts";
import { eventually } from "../support/wait.ts";

const SAY = "echo $SLURM_JOB_ID ${SLURM_RESTART_COUNT:-first}";
const account = (box, ...flags) =>
  lines(box, "sacct", "-nPX", "-o", "JobID,JobIDRaw,State", ...flags);
const queue = (box, ...flags) => lines(box, "squeue", "-ho", "%i %A %t", ...flags);

testBoth("a job requeues itself, and its dependent, its file and a wait follow", async (box) => {
  const script = `${SAY}; trap : TERM; ${untilOpen()}
    [ "$SLURM_RESTART_COUNT" = 2 ] || { scontrol requeue $SLURM_JOB_ID; echo asked $?; exit 1; }`;
  const waiting = box.try("gflow", "sbatch", "-W", "--open-mode=append", "--wrap", script);
  await box.written("slurm-1.out");
  const child = await sbatch(box, "-d", "afterok:1", "--wrap", "tail -n1 slurm-1.out");
  const rescue = await sbatch(box, "-d", "afternotok:1", "--wrap", "true");
  box.open();
  assert.equal((await waiting).code, 0);
  assert.equal(box.read("slurm-1.out"), "1 first\nasked 0\n1 1\nasked 0\n1 2\n");
  await box.until(child, "Finished");
  assert.equal(box.log(child), "1 2\n");
  await box.until(rescue, "Cancelled");
  assert.equal((await box.job(1)).reason_label, "Requeued");
  assert.deepEqual(await account(box, "-j", 1), ["1|1|COMPLETED"]);
  assert.deepEqual(await account(box, "-Dj", 1), ["1|1|REQUEUED", "1|1|REQUEUED", "1|1|COMPLETED"]);
  assert.deepEqual(await queue(box, "-t", "all", "-j", 1), ["1 1 CD"]);
  assert.match(await box.run("gjob", "show", 5), /SlurmJobID\W+1\n/);
});

test("squeue, scancel and scontrol follow it, even once its first attempt is pruned", async (box) => {
  await sbatch(box, "--wrap", `${SAY}; trap 'echo signalled' USR1; ${untilOpen()}`);
  await box.written("slurm-1.out");
  await box.run("gflow", "scontrol", "requeue", 1);
  await eventually("the file to start anew", () => box.read("slurm-1.out") === "1 1\n");
  assert.match(box.log(1), /^1 first\n/);
  await eventually("the prune", async () => {
    await box.run("gctl", "prune", "--older-than", "1s");
    return (await box.states()).length === 1;
  });
  assert.deepEqual(await queue(box, "-j", 1), ["1 1 R"]);
  assert.match(await box.run("gflow", "scontrol", "show", "job=1"), /^JobId=1 [^]*GflowJobId=2\n/);
  await box.run("gflow", "scancel", "-bs", "USR1", 1);
  await eventually("the signal", () => box.read("slurm-1.out").includes("signalled"));
  await box.run("gflow", "scancel", 1);
  await box.until(2, "Cancelled");

  box.open();
  await box.run("gflow", "scontrol", "requeue", 1);
  await box.until(3, "Finished");
  assert.equal(box.read("slurm-1.out"), "1 2\n");
});

test("a handler can requeue its job at the time limit, but not after a cancel", async (box) => {
  const script = `${SAY}; [ "$SLURM_RESTART_COUNT" ] && exit
    trap 'scontrol requeue $SLURM_JOB_ID; exit' TERM; echo > up; ${untilOpen()}`;
  await sbatch(box, "-W", "-t", "0:02", "--wrap", script);
  assert.deepEqual(await box.states(), ["Cancelled", "Finished"]);

  box.write("up", "");
  const id = await sbatch(box, "--wrap", script);
  await box.written("up");
  await box.run("gflow", "scancel", id);
  assert.equal((await box.until(id, "Cancelled")).retried_as, null);
  assert.match(box.log(id), /cannot be requeued: it is already being stopped/);
});

test("an array's first task requeues only itself, and its id outside means all", async (box) => {
  const script =
    `[ "$SLURM_ARRAY_TASK_ID$SLURM_RESTART_COUNT" != 0 ] || scontrol requeue $SLURM_JOB_ID
    ${SAY}; ${untilOpen()}`;
  await sbatch(box, "--array=[0-1]", "--wrap", script);
  await eventually("the second attempt", () => box.read("slurm-1_0.out") === "1 1\n");
  await box.until(2, "Running");
  assert.deepEqual(await queue(box, "-S", "i"), ["1_0 1 R", "1_1 2 R"]);
  await box.run("gflow", "scontrol", "requeuehold", 1);
  await eventually("both to wait", async () => (await queue(box)).join().startsWith("1_[0-1] "));
  box.open();
  await box.run("gflow", "scontrol", "release", "1_1");
  await eventually(
    "one to end",
    async () => (await account(box, "-j", 1)).includes("1_1|2|COMPLETED"),
  );
  assert.deepEqual(await queue(box), ["1_[0] 1 PD"]);
});

test("a requeue survives a crash of the daemon, and makes one attempt", async (box) => {
  const script =
    `${SAY}; [ "$SLURM_RESTART_COUNT" ] && exit; trap 'echo > told' TERM; ${untilOpen()}`;
  await sbatch(box, "--wrap", script);
  await box.written("slurm-1.out");
  for (let n = 0; n < 2; n++) await box.run("gflow", "scontrol", "requeue", 1);
  await box.written("told");
  assert.deepEqual(await queue(box), ["1 1 CG"]);
  await box.killDaemon();
  box.open();
  await box.up();
  await box.run("gjob", "wait", 1);
  assert.deepEqual(await box.states(), ["Cancelled", "Finished"]);
});

test("scontrol names what it cannot do", async (box) => {
  await sbatch(box, "-H", "--wrap", "true");
  await box.until(await sbatch(box, "--no-requeue", "-t5", "--wrap", untilOpen()), "Running");
  await box.run("gflow", "srun", "true");
  for (
    const [text, pattern, code] of [
      ["requeue 1", /Job 1 is Hold/],
      ["requeue 2", /--no-requeue/],
      ["requeue 3", /needs the terminal/],
      ["requeue 9", /no job 9/],
      ["hold 2", /Job 2 is Running/],
      ["hold name=none", /no waiting or running job named/],
      ["update JobId=1 TimeLimit=+5", /no time limit to change/],
      ["update JobId=2 TimeLimit=-5", /no time/],
      ["update JobId=2 TimeLimit=soon", /Invalid time/],
      ["update JobId=2 Partition=big", /only a job's TimeLimit/, 2],
      ["update JobId=2", /Give a job and a limit/, 2],
      ["requeue", /Give a job's id/, 2],
      ["suspend 2", /has no 'suspend'/, 2],
      ["show topology", /shows only job/, 2],
      ["show hostnames a[3-1]", /Invalid host list/],
      ["show hostnames a[0-99999][0-99999]", /Invalid host list/],
      ["show hostnames", /list is empty/],
      ["show node other", /not found/],
    ]
  ) await box.refuses(["gflow", "scontrol", ...text.split(" ")], pattern, code);
  await box.run("gflow", "scontrol", "update", "job", 2, "TimeLimit=UNLIMITED");
  assert.equal((await box.job(2)).time_limit, null);
  assert.deepEqual(await box.states(), ["Hold", "Running", "Finished"]);
});
