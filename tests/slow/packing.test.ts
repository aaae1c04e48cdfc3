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
    const rows = ["seconds,last", ...Array(2).fill("20,4000"), ...Array(6).fill("4,15000")];
    box.write("tasks.csv", rows.join("\n"));
    await box.submit("-g1", "--param-file", "tasks.csv", "task", 4000, 20, "{seconds}", "{last}");
    const why = () => box.run("gjob", "why", 8);
    await eventually(
      "the hint",
      async () => /gjob update --sweep 8 --gpu-memory auto/.test(await why()),
    );
    assert.match((await box.try("gstats")).stderr, /tasks could share one/);

    // Until the estimate has been read, no task that grows may start.
    await box.run("gctl", "pause");
    await box.run("gjob", "update", "--sweep", 8, "--gpu-memory", "auto");
    const estimate = /used up to 3.9G of GPU memory, and about \d+% load.*up to \d share a GPU/;
    await eventually("the estimate", async () => estimate.test(await why()));
    await box.run("gctl", "resume");
    await box.run("gjob", "wait", "1-8");
    const jobs = await box.get("/jobs");
    const failed = jobs.filter(({ state }) => state === "Failed");
    assert.ok(failed.length > 0);
    for (const job of failed) assert.match(job.explanation, /while it was packed/);
    assert.equal(jobs.length - failed.length, 8);
    assert.match(await box.run("gjob", "why", failed[0].retried_as), /a GPU to itself/);
  },
);
