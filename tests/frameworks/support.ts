/** Tests whose jobs run the trainers in trainers/. witness.py there says what they have in common. */

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { test } from "../support/box.ts";
import { eventually } from "../support/wait.ts";
import { ENVIRONMENT, TRAINERS, VARIABLES } from "./environment.ts";

/** Imports are slow on a busy machine. */
const PATIENCE_MS = 180_000;

/** Box's `test`, with the environment active and the trainers in the jobs' directory. */
export function frameworkTest(name, options, body) {
  test(name, { gpus: 1, ...options }, (box) => {
    Object.assign(box.env, VARIABLES, { PATH: `${ENVIRONMENT}/bin:${box.env.PATH}` });
    for (const { name, isFile } of Deno.readDirSync(TRAINERS)) {
      if (isFile) Deno.copyFileSync(`${TRAINERS}/${name}`, box.path(name));
    }
    return body(box);
  });
}

/** The trainer's records of one kind: "training" or "signal". */
export function recorded(box, kind) {
  const lines = (box.read("events.jsonl") ?? "").split("\n").slice(0, -1);
  return lines.map((line) => JSON.parse(line)).filter(({ event }) => event === kind);
}

async function hasEnded(box, id) {
  return !["Queued", "Running"].includes((await box.job(id)).state);
}

export async function ended(box, id) {
  await eventually(`job ${id} to end`, () => hasEnded(box, id), PATIENCE_MS);
  return box.job(id);
}

export async function training(box, id, ranks = 1) {
  await eventually(`job ${id} to train`, async () => {
    assert.ok(!await hasEnded(box, id), `It ended before it trained:\n${box.log(id)}`);
    return recorded(box, "training").length === ranks;
  }, PATIENCE_MS);
}

/** One for each script, kept for all of a file's tests, since the imports take most of the time. */
const loaders = new Map();

function startLoader(script) {
  const child = spawn(`${ENVIRONMENT}/bin/python`, [`${TRAINERS}/${script}`, "load"], {
    env: { ...VARIABLES, KERAS_HOME: ENVIRONMENT, HF_HUB_DISABLE_PROGRESS_BARS: "1" },
    stdio: ["pipe", "pipe", "inherit"],
  });
  globalThis.addEventListener("unload", () => child.kill());
  return { child, answers: createInterface(child.stdout)[Symbol.asyncIterator]() };
}

/** Loads the checkpoint with the framework that wrote it. Returns `{step, at}`. */
export async function loadCheckpoint(box, id, script) {
  if (!loaders.has(script)) loaders.set(script, startLoader(script));
  const { child, answers } = loaders.get(script);
  child.stdin.write(`${box.work}\n`);
  const { value, done } = await answers.next();
  assert.ok(!done, `${script} load has ended`);
  const answer = JSON.parse(value);
  assert.ok(!answer.error, `No checkpoint loads:\n${answer.error}\nThe log:\n${box.log(id)}`);
  return answer;
}
