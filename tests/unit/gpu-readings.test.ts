/** From what nvidia-smi prints to the cards that the scheduler sees. */

import assert from "node:assert/strict";
import { CardTracker } from "../../daemon/observe/gpu-cards.ts";
import { parseReading } from "../../gpu/parse.ts";
import { gpuRow } from "../support/fake-gpus.ts";

const output = (lines, code = 0) => ({ code, text: lines.join("\n") });
const read = (rows, processes = []) => parseReading(output(rows), output(processes));
const gpuWith = (cells) => read([gpuRow(0, cells)]).gpus[0];
const LOST = "Unable to determine the device handle for";
const NA = "[N/A]";

Deno.test("a row gives its numbers, even with a comma in the name and a CR at the end", () => {
  const row = "3, GPU-a, Big, Fast, 00000000:0a:00.0, 8000, 12, 7, 46, 84.24, Default, Disabled\r";
  assert.deepEqual(read(["WARNING: something, or other", row]).gpus, [{
    index: 3,
    uuid: "GPU-a",
    model: "Big, Fast",
    busId: "0000:0A:00.0",
    totalMb: 8000,
    usedMb: 12,
    utilization: 7,
    temperature: 46,
    powerWatts: 84.24,
    freeMb: undefined,
    isPersistent: undefined,
    awaitsFabric: false,
    slices: undefined,
    unifiedMemory: false,
    exclusiveProcess: false,
    fault: undefined,
    processes: [],
  }]);
});

Deno.test("a sensor that gives text is unknown, which is neither zero nor a fault", () => {
  for (const text of [NA, "N/A", "[Not Supported]", "[Unknown Error]"]) {
    const gpu = gpuWith({ utilization: text, temperature: text, power: text });
    const values = [gpu.utilization, gpu.temperature, gpu.powerWatts, gpu.fault];
    assert.deepEqual(values, Array(4).fill(undefined));
  }
});

Deno.test("a card that looks idle but cannot run a job has a fault", () => {
  for (
    const [cells, fault] of [
      [{ temperature: "[GPU requires reset]" }, /requires reset/],
      [{ power: "[GPU is lost]" }, /^lost/],
      [{ power: "ERR!" }, /ERR!/],
      [{ computeMode: "Prohibited" }, /Prohibited/],
      [{ totalMb: "[Insufficient Permissions]" }, /Insufficient Permissions/],
      [{ usedMb: "[Unknown Error]" }, /Unknown Error/],
    ]
  ) {
    assert.match(gpuWith(cells).fault, fault);
    assert.equal(gpuWith(cells).unifiedMemory, false);
  }
});

Deno.test("both exclusive compute modes are recognised", () => {
  for (const computeMode of ["Exclusive_Process", "Exclusive_Thread"]) {
    assert.ok(gpuWith({ computeMode }).exclusiveProcess);
  }
});

Deno.test("each wording of a lost card gives its bus id, beside the healthy rows", () => {
  for (
    const [rest, index, message] of [
      ["GPU 0000:0B:00.0: GPU is lost. Reboot", undefined, "GPU is lost. Reboot"],
      ["GPU0000:0B:00.0: Unknown Error", undefined, "Unknown Error"],
      ["gpu 0000:0b:00.0: Unknown Error", undefined, "Unknown Error"],
      ["GPU1: 0000:0B:00.0: Unknown Error", 1, "Unknown Error"],
    ]
  ) {
    const { gpus, lost } = read([gpuRow(0), `${LOST} ${rest}`], [`${LOST} ${rest}`]);
    assert.deepEqual(lost, [{ index, busId: "0000:0B:00.0", message }]);
    assert.deepEqual(gpus.map((gpu) => [gpu.fault, gpu.processes]), [[undefined, []]]);
  }
});

Deno.test("a broken driver is told from a machine without GPUs", () => {
  for (
    const [text, code, kind] of [
      ["No devices were found", 6, "none"],
      ["Failed to initialize NVML: Driver/library version mismatch", 18, "failed"],
      ["NVIDIA-SMI has failed because it couldn't communicate with the driver.", 9, "failed"],
    ]
  ) {
    const both = output([text, "more"], code);
    assert.deepEqual(parseReading(both, both), { kind, problem: text });
  }
  assert.equal(parseReading(output([], 255), output([])).kind, "failed");
});

Deno.test("processes keep commas in their names, and count without a pid or a size", () => {
  const { gpus } = read([gpuRow(0), gpuRow(1)], [
    "GPU-fake-1, 42, 25, ./a, b",
    `GPU-fake-1, [Not Supported], ${NA}, x`,
  ]);
  assert.deepEqual(gpus.map((gpu) => gpu.processes), [[], [
    { pid: 42, usedMb: 25, name: "./a, b" },
    { pid: undefined, usedMb: undefined, name: "x" },
  ]]);
});

Deno.test("a process counts for each card that it could be on", () => {
  const counts = (...both) => read(...both).gpus.map((gpu) => gpu.processes.length);
  assert.deepEqual(counts([gpuRow(0), gpuRow(1)], [`${NA}, 42, 25, x`]), [1, 1]);
  assert.deepEqual(counts([gpuRow(0), gpuRow(1, { uuid: NA })], ["GPU-b, 42, 25, x"]), [0, 1]);
});

Deno.test("cards whose processes cannot be listed are not taken for free", () => {
  for (const failure of [output(["[Insufficient Permissions]"]), output([], 255)]) {
    assert.match(parseReading(output([gpuRow(0)]), failure).gpus[0].fault, /cannot be listed/);
  }
});

/** The cards after each of the readings in turn, on a machine without jobs. */
function cardsAfter(...readings) {
  const state = {
    machine: { cards: [], memoryMb: 120_000 },
    jobs: { running: () => [] },
    settings: {},
    policy: {},
  };
  const tracker = new CardTracker(state, {
    busyMemoryMb: 2048,
    ignore: { names: [], belowMb: 0 },
    jobOf: () => undefined,
  });
  for (const reading of readings) Object.assign(state.machine, tracker.update(reading));
  return state.machine.cards;
}

Deno.test("a lost card keeps its index, whether it was seen before or not", () => {
  const whole = read([0, 1, 2].map((index) => gpuRow(index)));
  const lost = read([gpuRow(0), `${LOST} GPU0000:02:00.0: Unknown Error`, gpuRow(2)]);
  const silent = read([gpuRow(0), gpuRow(2)]);
  const down = (...readings) => cardsAfter(...readings).map(({ fault }) => fault?.slice(0, 4));
  for (const history of [[lost], [lost, lost], [whole, lost], [whole, silent]]) {
    assert.deepEqual(down(...history), [undefined, "lost", undefined]);
  }
  assert.deepEqual(down(lost, whole), [undefined, undefined, undefined]);
});

Deno.test("a card with unified memory has the host's", () => {
  const jetson = gpuRow(0, { busId: NA, totalMb: NA, usedMb: NA, computeMode: NA });
  const [{ memoryMb, fault, processes }] = cardsAfter(read([jetson]));
  assert.deepEqual([memoryMb, fault, processes], [120_000, undefined, []]);
});
