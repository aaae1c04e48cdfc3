/** Machines whose GPUs also serve a desktop, MPS or another maker's driver. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { gpuRow, health } from "../support/fake-gpus.ts";
import { untilOpen } from "../support/processes.ts";
import { eventually } from "../support/wait.ts";

const down = (daemon = {}) => ({
  up: false,
  config: { daemon: { gpu_poll_interval_secs: 1, ...daemon } },
});
const available = async (box) => (await box.get("/info")).gpus.map((gpu) => gpu.available);
const SHOW = "echo $CUDA_VISIBLE_DEVICES";

const ignoring = down({ ignore_gpu_processes: ["olla*"], ignore_gpu_processes_below_mb: 50 });
test("desktop programs, and what the admin names, keep no job off", ignoring, async (box) => {
  const cases = [
    [183, "/usr/lib/chromium/chromium --type=gpu-process", true],
    [60, "/usr/bin/new-terminal", true, "C+G"],
    [9000, "/opt/simulator", false, "C+G"],
    [160, "python", false],
    [9000, "/usr/bin/ollama", true],
    [40, "python", true],
    [30, "nvidia-cuda-mps-server", true],
    [70_000, "nvidia-cuda-mps-server", false],
  ];
  const pidOf = (index) => 5_000_000 + index;
  box.gpus.setRows(cases.map(([usedMb], index) => gpuRow(index, { usedMb, totalMb: 81_000 })));
  box.gpus.setProcessRows(
    cases.map(([mb, name], n) => `GPU-fake-${n}, ${pidOf(n)}, ${mb}, ${name}`),
  );
  box.gpus.setDetails(cases.map(([, , , type], n) => ({ processes: [{ pid: pidOf(n), type }] })));
  await box.up();
  assert.deepEqual(await available(box), cases.map(([, , isFree]) => isFree));
  assert.equal(
    await box.output("-g1", SHOW),
    "GPU-fake-0\n",
    "MPS numbers the GPUs in its own way",
  );
  await eventually("more readings", () => box.gpus.calls().length > 6);
  assert.equal(box.gpus.calls().filter(({ query }) => query === "-q").length, 1);
});

test("shared jobs get only the memory that is really free", down(), async (box) => {
  box.gpus.setRows([gpuRow(0, { totalMb: 16376, usedMb: 596, ...health({ freeMb: 15348 }) })]);
  await box.up();
  await box.submit("--array", "1-3", "-g1", "--shared", "--gpu-memory", "5400M", ...box.gate());
  await box.until(2, "Running");
  assert.equal((await box.job(3)).wait_kind, "gpus");
});

test(
  "a display GPU is left out unless named, and doctor warns of a small one",
  down(),
  async (box) => {
    const rows = [0, 1, 2, 3, 4].map((index) => gpuRow(index, { totalMb: 81_920 }));
    box.gpus.setRows(rows.with(3, gpuRow(3, { name: "NVIDIA DGX Display", totalMb: 3911 })));
    await box.up();
    assert.equal(await box.output("-g4", SHOW), "0,1,2,4\n");
    assert.equal(await box.output("--gpu-ids", 3, SHOW), "3\n");
    await box.refuses(["gbatch", "-g5", "true"], /only to a job that names it/);
    assert.doesNotMatch((await box.try("gflow", "doctor")).stdout, /far smaller/);

    box.gpus.setRows(rows.with(3, gpuRow(3, { name: "NVIDIA T400", totalMb: 4096 })));
    await eventually(
      "the reading",
      async () => (await box.get("/info")).gpus[3].name.includes("T400"),
    );
    assert.match(
      (await box.try("gflow", "doctor")).stdout,
      /GPU 3 .*far smaller.*\n.*\[0, 1, 2, 4\]/,
    );
  },
);

test("gjob why says whose dead process holds a GPU", { ...down(), gpus: 1 }, async (box) => {
  await box.up();
  await box.submit("-g1", `echo $$ >pid; ${untilOpen()}`);
  box.gpus.setProcessRows([`GPU-fake-0, ${await box.written("pid")}, 30000, python`]);
  await eventually("the reading", async () => (await box.job(1)).usage.peak_gpu_memory_mb > 0);
  box.open();
  await box.until(1, "Finished");
  const why = await box.run("gjob", "why", await box.submit("-g1", "true"));
  assert.match(why, /left by job 1/);
  assert.doesNotMatch(why + (await box.job(2)).explanation, /ignore/);
});

test("AMD GPUs stay visible to jobs", { gpus: null, up: false }, async (box) => {
  box.write(`${box.tools}/rocm-smi`, "#!/bin/sh\n", 0o755);
  await box.up();
  assert.equal(await box.output("echo ${CUDA_VISIBLE_DEVICES-unset}"), "unset\n");
  assert.match(
    (await box.try("gflow", "doctor")).stdout,
    /AMD GPUs, which gflow does not schedule/,
  );
});
