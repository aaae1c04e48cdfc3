/** Drivers that fail or hang, and machines whose nvidia-smi tells only part of the truth. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { gpuRow, health } from "../support/fake-gpus.ts";
import { untilOpen } from "../support/processes.ts";
import { eventually } from "../support/wait.ts";

const polling = (gpus, gpu_poll_interval_secs = 1) => ({
  gpus,
  up: false,
  config: { daemon: { gpu_poll_interval_secs } },
});
const SHOW_CARDS = "echo $CUDA_VISIBLE_DEVICES";
const MISMATCH = "echo 'Failed to initialize NVML: Driver/library version mismatch'; exit 18";
/** Above any pid_max, as a host's pid is unknown inside a container. */
const HOST_PID = 5_000_000;

const available = async (box) => (await box.get("/info")).gpus.map((gpu) => gpu.available);

/** Waits for a whole reading that began after this call. */
function freshReading(box) {
  const before = box.gpus.calls().length;
  return eventually("a reading", () => box.gpus.calls().length >= before + 4);
}

test("sick cards get no job, and ginfo and doctor say why", polling(4), async (box) => {
  box.gpus.setRows([
    gpuRow(0, { temperature: "[GPU requires reset]" }),
    "Unable to determine the device handle for GPU1: 0000:02:00.0: Unknown Error",
    gpuRow(2, { mig: "Enabled" }),
    gpuRow(3),
  ]);
  await box.up();
  const pair = await box.submit("-g2", SHOW_CARDS);
  assert.match((await box.job(pair)).explanation, /GPU 0: faulted.*GPU 1: lost.*GPU 2: unusable/);
  const shown = await box.run("ginfo");
  for (const row of [/0 +down .*requires reset/, /1 +down .*lost/, /2 +down .*MIG/, /3 +idle/]) {
    assert.match(shown, row);
  }
  const { code, stdout } = await box.try("gflow", "doctor");
  assert.equal(code, 1);
  for (const fix of [/-i 0 --gpu-reset/, /-i 2 -mig 0/, /0000:02:00.0 is lost.*\n.*reboot/]) {
    assert.match(stdout, fix);
  }

  box.gpus.setRows([gpuRow(1), gpuRow(3)]);
  await box.until(pair, "Finished");
  assert.equal(box.log(pair), "GPU-fake-1,GPU-fake-3\n");
});

test("a driver that comes up after the daemon is picked up", polling(2), async (box) => {
  box.gpus.before(MISMATCH);
  await box.up();
  const id = await box.submit("-g1", SHOW_CARDS);
  assert.match((await box.job(id)).explanation, /no reading yet/);
  assert.match((await box.try("ginfo")).stderr, /version mismatch/);
  const doctor = await box.try("gflow", "doctor");
  assert.match(doctor.stdout, /PROBLEM +driver .*version mismatch\n +Fix: Reboot/);
  assert.equal(doctor.code, 1);
  box.gpus.before("");
  await box.until(id, "Finished");
});

test(
  "while the driver fails, a running job goes on and no card is free",
  polling(2),
  async (box) => {
    await box.up();
    const running = await box.submit("-g1", ...box.gate());
    box.gpus.before(MISMATCH);
    await eventually("the failure", async () => (await box.get("/info")).driver_problem);
    const waiting = await box.submit("-g1", "true");
    box.open();
    await box.until(running, "Finished");
    assert.match((await box.until(waiting, "Queued")).explanation, /version mismatch/);
    box.gpus.before("");
    await box.until(waiting, "Finished");
  },
);

test("a hanging nvidia-smi blocks nothing and is not stacked", polling(1), async (box) => {
  await box.up();
  // Only calls that hang are noted in this file.
  box.gpus.before(`cd ${box.work}; echo $1 >> hung; ${untilOpen()}`);
  await eventually("the card to be unknown", async () => !(await available(box))[0]);
  const waiting = await box.submit("-g1", "true");
  assert.equal(await box.output("echo no card"), "no card\n");
  assert.match(await box.run("ginfo"), /down .*has not answered/);
  assert.equal((await box.job(waiting)).state, "Queued");
  const hung = box.read("hung").trim().split("\n");
  assert.deepEqual(hung, [...new Set(hung)]);
  box.open();
  await box.until(waiting, "Finished");
});

test(
  "no call starts beside one that outlasts its time-out and SIGKILL",
  polling(1),
  async (box) => {
    // The child is out of the signal's reach and holds the pipes, like a call stuck in the driver.
    box.gpus.before(`setsid sh -c 'echo >> stuck; ${untilOpen()}'`);
    const script = `
    import { NvidiaSmi } from "${import.meta.resolve("../../gpu/nvidia-smi.ts")}";
    const source = new NvidiaSmi({ timeoutMs: 1000 });
    for (let n = 0; n < 3; n++) console.log((await source.read()).problem);
    Deno.exit();`;
    const printed = await box.run(Deno.execPath(), "eval", script);
    assert.equal(printed, "nvidia-smi does not answer\n".repeat(3));
    assert.ok(box.gpus.calls().length <= 2);
  },
);

test("an old driver is asked without each field that it refuses", polling(2), async (box) => {
  const sick = gpuRow(0, {
    freeMb: 24576,
    persistence: "Enabled",
    remapPending: "No",
    failure: "Yes",
  });
  box.gpus.setRows([sick.replace("[N/A], ", ""), gpuRow(1).replace(/, [^,]*$/, "")]);
  box.gpus.before(`for field in mig.mode.current gpu_recovery_action; do
    [[ $1 == *$field* ]] && echo "Field \\"$field\\" is not a valid field to query." && exit 2
  done`);
  await box.up();
  assert.deepEqual(await available(box), [false, true]);
  assert.match(await box.run("ginfo"), /cannot be repaired/);
});

test("the driver's health fields take a GPU out, and tell of it", polling(3), async (box) => {
  await box.up();
  const seen = await box.events();
  box.gpus.setRows([
    gpuRow(0, health({ recovery: "Reset" })),
    gpuRow(1, health({ remapPending: "Yes" })),
    gpuRow(2, health({ fabric: "In Progress" })),
  ]);
  const told = (type) =>
    seen.filter((event) => event.type === type).map((event) => event.gpu_index);
  await eventually("two notices", () => told("gpu_failed").length === 2);
  assert.deepEqual(await available(box), [false, false, true]);
  const { stdout } = await box.try("gflow", "doctor");
  for (const fix of [/-i 0 --gpu-reset/, /-i 1 --gpu-reset/, /fabricmanager/]) {
    assert.match(stdout, fix);
  }
  await box.refuses(["gctl", "restore-gpu", 0], /the driver says of it: faulted/);
  box.gpus.setRows([0, 1, 2].map((index) => gpuRow(index, health())));
  await eventually("their return", () => told("gpu_restored").join() === "0,1");
});

test("desktops and unified memory block no card, and hidden users do", polling(5), async (box) => {
  box.gpus.setRows([
    gpuRow(0, { usedMb: 600 }),
    gpuRow(1, { totalMb: "[N/A]", usedMb: "[N/A]" }),
    // A container's empty list, its host pids, and WSL2's processes without a size.
    gpuRow(2, { usedMb: 9000 }),
    gpuRow(3, { usedMb: 300 }),
    gpuRow(4, { utilization: "[N/A]" }),
  ]);
  box.gpus.setProcessRows([
    `GPU-fake-0, ${Deno.pid}, 25, /usr/bin/kwin_wayland`,
    `GPU-fake-3, ${HOST_PID}, 300, [Not Found]`,
    `GPU-fake-4, ${Deno.pid}, [N/A], /python3.12`,
  ]);
  await box.up();
  assert.deepEqual(await available(box), [true, true, false, false, false]);
  assert.match(await box.run("ginfo"), /2 +allocated .*in use by a process that is not shown/);
  assert.equal(await box.output("-g2", "--gpu-memory", "100M", SHOW_CARDS), "0,1\n");
});

test(
  "in a container, a host pid that appears under a job is that job's",
  polling(1),
  async (box) => {
    await box.up();
    const shared = ["-g1", "--shared", "--gpu-memory", "1G"];
    await box.submit(...shared, ...box.gate());
    box.gpus.setProcessRows([`GPU-fake-0, ${HOST_PID}, 900, python`]);
    await freshReading(box);
    assert.equal(await box.output(...shared, SHOW_CARDS), "0\n");
  },
);

test(
  "a card that showed a process is handed on only after a clean reading",
  polling(1, 3600),
  async (box) => {
    await box.up();
    const first = await box.submit("-g1", `echo $$ > pid; ${untilOpen()}`);
    const second = await box.submit("-g1", "true");
    // The driver goes on showing it after its exit, as it does while it frees the memory.
    box.gpus.setProcessRows([`GPU-fake-0, ${await box.written("pid")}, 900, python`]);
    await box.run("gflowd", "reload");
    const reread = freshReading(box);
    box.open();
    await box.until(first, "Finished");
    await reread;
    assert.equal((await box.job(second)).state, "Queued");
    box.gpus.setProcessRows([]);
    await box.until(second, "Finished");
  },
);

test(
  "where the driver stops at a lost card, the others are asked one by one",
  polling(3),
  async (box) => {
    box.gpus.before(
      `lost="Unable to determine the device handle for gpu 0000:01:00.0: Unknown Error"
    case "$1 $3" in
      "-L "*) printf '%s\\n' "$lost" "GPU 1: Test (UUID: GPU-fake-1)" "GPU 2: Test (UUID: GPU-fake-2)"; exit 15 ;;
      --query-gpu*" -i") grep "^$4," "$here/gpus"; exit ;;
      *" -i") exit ;;
      *) echo "$lost"; exit 15 ;;
    esac`,
    );
    await box.up();
    assert.deepEqual(await available(box), [false, true, true]);
    assert.equal(await box.output("-g2", SHOW_CARDS), "GPU-fake-1,GPU-fake-2\n");
  },
);
