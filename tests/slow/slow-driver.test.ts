/** Without persistence mode, each call of nvidia-smi takes many seconds. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { gpuRow, health } from "../support/fake-gpus.ts";

const config = { daemon: { gpu_allocation_strategy: "topology" } };
const TOPOLOGY =
  "\\tGPU0\\tGPU1\\tGPU2\\nGPU0\\tX\\tSYS\\tNV4\\nGPU1\\tSYS\\tX\\tSYS\\nGPU2\\tNV4\\tSYS\\tX\\n";

test(
  "with a driver that takes 22 s, jobs run and doctor says why",
  { up: false, config },
  async (box) => {
    box.gpus.setRows([0, 1, 2].map((index) => gpuRow(index, health({ persistence: "Disabled" }))));
    box.gpus.before(`sleep 22; [[ $1 == topo ]] && printf '${TOPOLOGY}' && exit`);
    await box.up();
    const id = await box.submit("-g2", "echo $CUDA_VISIBLE_DEVICES");
    const { stdout } = await box.try("gflow", "doctor");
    assert.match(stdout, /nvidia-smi takes 2\d s.*\n.*nvidia-smi -pm 1/);
    assert.doesNotMatch(stdout, /Reboot/);
    await box.run("gjob", "wait", id);
    assert.equal(box.log(id), "0,2\n");
  },
);

test("gflowd up does not take a slow driver for no GPUs", { up: false }, async (box) => {
  box.gpus.before("sleep 22");
  assert.match(await box.run("gflowd", "up"), /GPUs not known yet/);
});
