/** `--gpu-memory auto` on the built daemon, with GPUs that model memory and load. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { useModelledGpus } from "../support/modelled-gpus.ts";
import { eventually } from "../support/wait.ts";

const options = { up: false, executor: "process" };

test(
  "a sweep is told of the flag, is packed with it, and outlives its growth",
  options,
  async (box) => {
    useModelledGpus(box);
    await box.up();
    await box.refuses(["gbatch", "--gpu-memory", "auto", "true"], /an array or a sweep/);
    const steady = [...Array(2).fill("12,4000"), ...Array(2).fill("5,4000")];
    box.write("tasks.csv", ["seconds,last", ...steady, ...Array(6).fill("4,15000")].join("\n"));
    const task = ["task", 4000, 20, "{seconds}", "{last}"];
    // The tasks that grow stay on hold until the estimate has been read.
    await box.submit("-g1", "--hold", "--param-file", "tasks.csv", ...task);
    await box.run("gjob", "release", "1-3");
    const why = () => box.run("gjob", "why", 10);
    const hint = /gjob update --sweep 10 --gpu-memory auto/;
    await eventually("the hint", async () => hint.test(await why()));
    assert.match((await box.try("gstats")).stderr, /tasks could share one/);

    await box.run("gjob", "update", "--sweep", 10, "--gpu-memory", "auto");
    await box.run("gjob", "release", 4);
    await box.until(4, "Finished");
    const estimate = /used up to 3.9G of GPU memory, and about \d+% load.*up to \d share a GPU/;
    assert.match(await why(), estimate);

    await box.run("gjob", "release", "5-10");
    await box.run("gjob", "wait", "1-10");
    const jobs = await box.get("/jobs");
    const failed = jobs.filter(({ state }) => state === "Failed");
    assert.ok(failed.length > 0);
    for (const job of failed) assert.match(job.explanation, /while it was packed/);
    assert.equal(jobs.length - failed.length, 10);
    assert.match(await box.run("gjob", "why", failed[0].retried_as), /a GPU to itself/);
  },
);

test("a packed task is not charged with its neighbours' memory", options, async (box) => {
  useModelledGpus(box);
  await box.up();
  // The third joins a GPU, and is read several times before it has any memory.
  const task = "if ((GFLOW_ARRAY_TASK_ID < 3)); then task 4000 20 60; else sleep 3; fi";
  await box.submit("--gpu-memory", "auto", "--array", "1-3", task);
  await box.until(3, "Finished");
  assert.match(await box.run("gjob", "show", 3), /PeakGPUMemory=0M/);
});
