/** The slices of a GPU in MIG mode are scheduled like GPUs. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { gpuRow } from "../support/fake-gpus.ts";
import { eventually } from "../support/wait.ts";

const SLICES = [
  { profile: "1c.3g.40gb", uuid: "MIG-a", instance: [1, 0], totalMb: 40_000 },
  { profile: "2c.3g.40gb", uuid: "MIG-b", instance: [1, 1], totalMb: 40_000 },
  { profile: "1g.10gb", uuid: "MIG-c", instance: [9, 0], totalMb: 9984 },
  { profile: "1g.10gb", uuid: "MIG-d", instance: [10, 0], totalMb: 9984 },
];
const SHOW = "echo $CUDA_VISIBLE_DEVICES";
const options = { up: false, config: { daemon: { gpu_poll_interval_secs: 1 } } };

async function start(box) {
  const hidden = "[Insufficient Permissions]";
  const parent = gpuRow(0, {
    mig: "Enabled",
    utilization: "[N/A]",
    totalMb: hidden,
    usedMb: hidden,
  });
  box.gpus.setRows([parent, gpuRow(1)]);
  box.gpus.setDetails([{ slices: SLICES }, {}]);
  await box.up();
}

test("a job gets whole GPUs first, or one slice, by its UUID", options, async (box) => {
  await start(box);
  assert.deepEqual(
    (await box.get("/info")).gpus.map(({ index, memory_total_mb }) => [index, memory_total_mb]),
    [[1, 24576], [100, 20_000], [101, 20_000], [102, 9984], [103, 9984]],
  );
  assert.match(await box.run("ginfo"), /2 +102,103 +idle +\(MIG 1g.10gb of GPU 0\)/);
  assert.equal(await box.output("-g1", "--gpu-type", "1g.10gb", SHOW), "MIG-c\n");
  assert.equal(await box.output("-g1", SHOW), "GPU-fake-1\n");
  await box.until(await box.submit("-g1", ...box.gate()), "Running");
  assert.equal(await box.output("-g1", SHOW), "MIG-a\n");
  assert.equal((await box.job(await box.submit("--gpu-type", "Test", "true"))).state, "Queued");
  await box.refuses(["gbatch", "-g2", "true"], /whole GPUs, or a single MIG slice/);
  await box.refuses(["gbatch", "--gpu-type", "3g.40gb", "true"], /MIG 1c.3g.40gb/);

  await box.run("gctl", "set-gpus", 0);
  assert.equal(await box.output("--gpu-ids", 103, SHOW), "MIG-d\n");
  assert.doesNotMatch(await box.run("ginfo"), /MIG.*restricted/);
});

test("a process blocks only its own slice, and a job keeps its slice", options, async (box) => {
  box.gpus.setProcessRows([`GPU-fake-0, ${Deno.pid}, 3000, python`]);
  await start(box);
  const open = async () =>
    (await box.get("/info")).gpus.filter((gpu) => gpu.mig && gpu.available).map(({ uuid }) => uuid)
      .join();
  assert.equal(await open(), "", "a process of unknown place may be on any");
  box.gpus.setDetails([{ slices: SLICES, processes: [{ pid: Deno.pid, instance: [1, 1] }] }, {}]);
  await eventually("the report", async () => await open() === "MIG-a,MIG-c,MIG-d");

  await box.until(await box.submit("--gpu-type", "1g.10gb", ...box.gate()), "Running");
  box.gpus.setProcessRows([]);
  box.gpus.setDetails([{ slices: SLICES.slice(2) }, {}]);
  await eventually("the new numbers", async () => await open() === "MIG-d");
});
