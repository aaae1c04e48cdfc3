/** A GPU on which jobs die is taken out, and a job that dies everywhere takes none out. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { eventually } from "../support/wait.ts";

const ECC = "echo 'RuntimeError: CUDA error: uncorrectable ECC error encountered'; exit 1";
const onGpu2 = (text) => `if [[ $GFLOW_GPU_IDS == *2* ]]; then ${text}; fi; sleep 0.1`;
const takenOut = async (box) =>
  (await box.get("/info")).gpus.filter(({ faulted }) => faulted).map(({ index }) => index);
const count = async (box, state) => (await box.states()).filter((each) => each === state).length;
const quick = { executor: "process" };

test(
  "after a hardware error the GPU is out, and all tasks finish elsewhere",
  quick,
  async (box) => {
    await box.run("gctl", "pause");
    await box.submit("-g1", "--array", "1-30", onGpu2(ECC));
    const after = await box.submit("--depends-on", 3, "true");
    const seen = await box.events();
    await box.run("gctl", "resume");
    await box.run("gjob", "wait", `1-${after}`);
    assert.deepEqual([await count(box, "Finished"), await count(box, "Failed")], [31, 1]);
    assert.equal((await box.job(3)).cause.kind, "gpu_hardware_error");
    assert.match(
      await box.run("gjob", "why", 3),
      /GPU 2 had a hardware error.*queued again as job 32/s,
    );
    assert.deepEqual(
      seen.filter(({ type }) => type === "gpu_failed").map((each) => each.gpu_index),
      [2],
    );

    await box.run("gflowd", "restart");
    assert.match(await box.run("ginfo"), /2 +down .*job 3 of \S+ died of a hardware error/);
    const doctor = await box.try("gflow", "doctor");
    assert.match(doctor.stdout, /PROBLEM .*GPU 2 is taken out.*\n.*gctl restore-gpu 2/);
    const all = await box.submit("-g4", "true");
    await box.run("gctl", "restore-gpu", 2);
    await box.until(all, "Finished");
    await box.refuses(["gctl", "restore-gpu", 2], /it is in service/);
  },
);

test("of a job's several GPUs, the failing rank's is taken out", quick, async (box) => {
  await box.submit("--wait", "-g3", onGpu2(ECC.replace("Runtime", "[rank2]: Runtime")));
  assert.deepEqual(await takenOut(box), [2]);
  assert.deepEqual((await box.job(2)).gpu_ids, [0, 1, 3]);
});

test("quick failures on one GPU, while siblings work, take it out", quick, async (box) => {
  const text = onGpu2("echo 'RuntimeError: CUDA error: unspecified launch failure'; exit 1");
  await box.submit("-g1", "--array", "1-16", `${text}; sleep 0.4`);
  await box.try("gjob", "wait", "--sweep", 1);
  await box.run("gjob", "wait", "--sweep", 1);
  assert.deepEqual([await takenOut(box), await count(box, "Finished")], [[2], 16]);
});

test("a bug that fails on every GPU takes none out", quick, async (box) => {
  for (
    const text of [
      "exit 1",
      "echo 'CUDA error: an illegal memory access was encountered'; exit 1",
      ECC,
    ]
  ) {
    const { code } = await box.try("gbatch", "--wait", "-g1", "--array", "1-12", text);
    assert.deepEqual([code, await takenOut(box)], [1, []], text);
  }
  assert.equal((await box.try("gbatch", "--wait", "-g1", ECC)).code, 1);
  assert.equal((await box.try("gbatch", "--wait", "-g4", ECC)).code, 1);
  assert.deepEqual(await takenOut(box), []);
});

test(
  "a few bad tasks on the one free GPU do not keep it out",
  { ...quick, gpus: 2 },
  async (box) => {
    const bad = (how) => `if ((GFLOW_ARRAY_TASK_ID > 1)); then ${how}; fi; sleep 1`;
    await box.try(
      "gbatch",
      "--wait",
      "-g1",
      "--array",
      "1-5",
      bad("echo \"KeyError: 'b'\"; exit 1"),
    );
    assert.equal((await box.get("/jobs")).length, 5, "a mistake in the code casts no suspicion");

    await box.try("gbatch", "--wait", "-g1", "--array", "1-5", bad("exit 1"));
    await box.try("gjob", "wait", "--sweep", 6);
    assert.deepEqual([(await box.get("/jobs")).length, await takenOut(box)], [14, []]);
  },
);

test("a dependent of a job that got a late attempt is told to redo only itself", {
  ...quick,
  gpus: 2,
}, async (box) => {
  await box.run("gctl", "pause");
  await box.submit("-g1", "--array", "1-4", "((GFLOW_GPU_IDS == 0)) && sleep 0.5");
  const after = await box.submit("--depends-on", 2, "true");
  await box.run("gctl", "resume");
  await eventually("a new attempt", async () => (await box.job(2)).retried_as);
  const [advice] = /gjob redo .*/.exec(await box.run("gjob", "why", after));
  assert.equal(advice, `gjob redo ${after} --cascade`);
  await box.run(...advice.split(" "));
  await eventually("each job to finish once", async () => await count(box, "Finished") === 5);
});
