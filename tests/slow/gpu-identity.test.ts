/** A GPU is its UUID: its index, and all that refers to it, stays with it. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { gpuRow, health } from "../support/fake-gpus.ts";
import { eventually } from "../support/wait.ts";

const config = {
  daemon: { gpu_poll_interval_secs: 1, idle_gpu_secs: 1, idle_gpu_action: "cancel" },
};

/** The driver lists these of the GPUs, and numbers them from 0. */
function plugIn(box, ids, busy = []) {
  box.gpus.setRows(
    ids.map((id, index) => gpuRow(id, { index, utilization: busy.includes(id) ? 90 : 0 })),
  );
}

const listed = async (box) =>
  (await box.get("/info")).gpus.map(({ uuid, reason }) => uuid.slice(-1) + (reason ? " lost" : ""));
const shows = (box, ...expected) =>
  eventually(expected.join(), async () => (await listed(box)).join() === expected.join());

test(
  "when a GPU drops out and the later ones move up, jobs keep theirs",
  { config, up: false },
  async (box) => {
    plugIn(box, [0, 1, 2, 3], [2]);
    await box.up();
    const busy = await box.submit(
      "-g1",
      "--gpu-ids",
      2,
      `echo $CUDA_VISIBLE_DEVICES >first; ${box.gate()[2]}`,
    );
    assert.equal(await box.written("first"), "2");
    plugIn(box, [0, 2, 3], [2]);
    await shows(box, "0", "1 lost", "2", "3");
    await box.run("gflowd", "restart");
    await shows(box, "0", "1 lost", "2", "3");
    const polls = box.gpus.calls().length;
    await eventually("three more readings", () => box.gpus.calls().length > polls + 6);

    const said = await box.output("-g2", "echo $CUDA_VISIBLE_DEVICES $GFLOW_GPU_IDS");
    assert.equal(said, "GPU-fake-0,GPU-fake-3 0,3\n");
    assert.equal((await box.job(busy)).reason_label, null);
    await box.refuses(["gctl", "forget-gpu", 3], /GPU 3 is still there/);

    await box.run("gctl", "forget-gpu", 1);
    await shows(box, "0", "2", "3");
    assert.deepEqual((await box.job(busy)).gpu_ids, [1]);
    assert.equal(await box.output("-g2", "echo $CUDA_VISIBLE_DEVICES"), "0,2\n");
  },
);

test("stored indices follow their GPUs to a new order, and go to a GPU that replaces one", {
  gpus: 3,
  config,
}, async (box) => {
  await box.run("gctl", "set-gpus", "0,1");
  await box.run(
    "gctl",
    "reserve",
    "create",
    "--user",
    "ann",
    "--gpu-spec",
    "0",
    "--start",
    "2999-01-01T00:00:00Z",
    "--duration",
    "1h",
  );
  const id = await box.submit("--hold", "-g1", "--gpu-ids", 1, "echo $GFLOW_GPU_UUIDS");
  await box.run("gflowd", "down");
  plugIn(box, [7, 0, 1, 2]);
  await box.up();
  await shows(box, "7", "0", "1", "2");
  assert.deepEqual((await box.get("/info")).allowed_gpu_indices, [1, 2]);
  assert.deepEqual((await box.get("/reservations"))[0].gpu_spec, { indices: [1] });
  await box.run("gjob", "release", id);
  await box.until(id, "Finished");
  assert.equal(box.log(id), "GPU-fake-1\n");

  box.gpus.setRows([gpuRow(7, { index: 0 }), gpuRow(0, { index: 1, uuid: "GPU-new-9" })]);
  await shows(box, "7", "9", "1 lost", "2 lost");
  plugIn(box, [4, 5]);
  await shows(box, "4", "5");
});

test("while a GPU is missing, its job says so, and doctor names GPUs as ginfo does", {
  config: { daemon: { gpu_poll_interval_secs: 1 } },
  gpus: 3,
}, async (box) => {
  const id = await box.submit("-g1", box.gate()[2]);
  await box.until(id, "Running");
  box.gpus.setRows([
    gpuRow(1, { index: 0 }),
    gpuRow(2, { index: 1, ...health({ recovery: "Reset" }) }),
  ]);
  await eventually("the loss", async () => (await listed(box))[0] === "0 lost");
  const said = [await box.run("gjob", "why", id), (await box.try("gflow", "doctor")).stdout];
  assert.deepEqual(
    [/Its GPU 0 is lost/.test(said[0]), /GPU 2 \(now 1 .*\n.*-i 1 --gpu-reset/.test(said[1])],
    [true, true],
    said.join("\n"),
  );
});
