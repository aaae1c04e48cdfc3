/** `--gpu-memory auto` against one task for each GPU, on simulated GPUs. */

import { useModelledGpus } from "../support/modelled-gpus.ts";
import { seeded } from "../support/story.ts";
import { compare, timed } from "./measure.ts";
import { Subject } from "./subject.ts";

const TASKS = 48;
const SECONDS = 6;

const random = seeded(18);
const gigabytes = (from, to) => Math.round((from + random() * (to - from)) * 1024);

/** For each: its target, and a task's memory at first and near its end. */
const SWEEPS = {
  "of 4 GB": [0.4, () => [4096, 4096]],
  "of 2 to 20 GB": [1.15, () => Array(2).fill(gigabytes(2, 20))],
  "that grow late, from 4 GB to between 4 and 20": [1.15, () => [4096, gigabytes(4, 20)]],
};

/** Fails unless every task finishes. */
async function secondsFor(installed, rows, ...flags) {
  await using subject = new Subject(installed, "process");
  useModelledGpus(subject);
  Deno.writeTextFileSync(`${subject.folder}/tasks.csv`, ["first,last", ...rows].join("\n"));
  await subject.run("gflowd", "up");
  const sweep = ["--param-file", "tasks.csv", "task", "{first}", 20, SECONDS, "{last}"];
  return await timed(() => subject.run("gbatch", "--wait", "-g1", ...flags, ...sweep)) / 1000;
}

export async function packing(installed) {
  // Together, since the tasks only sleep.
  const results = await Promise.all(
    Object.entries(SWEEPS).map(async ([name, [most, sizes]]) => {
      const rows = Array.from({ length: TASKS }, () => sizes().join());
      const runs = [
        secondsFor(installed, rows, "--gpu-memory", "auto"),
        secondsFor(installed, rows),
      ];
      return [name, most, ...await Promise.all(runs)];
    }),
  );
  for (const [name, most, packed, plain] of results) {
    compare(`${TASKS} packed tasks ${name}, simulated`, packed, "not packed", plain, most, "s");
  }
}
