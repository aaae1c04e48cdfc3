/**
 * `deno task frameworks --record DIR [--filter PATTERN]`: runs the programs of programs/ as jobs, all
 * at once, and adds their logs and right answers to DIR. tests/fixtures/logs/README.md has the format.
 */

import assert from "node:assert/strict";
import { Box } from "../../support/box.ts";
import { ENVIRONMENT, VARIABLES } from "../environment.ts";
import { FAILURES } from "./failures.ts";
import { momentsOf } from "./moments.ts";
import { PROGRESS } from "./progress.ts";
import { scrubber } from "./scrub.ts";
import { saveFailure, saveProgress } from "./store.ts";

const PROGRAMS = `${import.meta.dirname}/programs`;
const PATIENCE_MS = 20 * 60_000;
const [directory, filter = ""] = Deno.args;

async function prepare(box) {
  Object.assign(box.env, VARIABLES, {
    PATH: `${ENVIRONMENT}/bin:${box.env.PATH}`,
    WARM_SOCKET: `${box.folder}/warm.sock`,
  });
  for (const { name, isFile } of Deno.readDirSync(PROGRAMS)) {
    if (isFile) Deno.copyFileSync(`${PROGRAMS}/${name}`, box.path(name));
  }
  box.write(`${box.tools}/warm`, `#!/bin/sh\nexec python -S ${box.path("warm.py")} "$@"\n`, 0o755);
  await box.up();
}

/** Resolves once the frameworks are imported. The server ends with the box. */
async function warmUp(box) {
  const server = box.spawn(["python", "warm_server.py"]);
  const complaints = new Response(server.stderr).text();
  const { done } = await server.stdout.getReader().read();
  if (done) assert.fail(`The frameworks cannot be imported:\n${await complaints}`);
}

/** Runs a job to its end, and notes the size of its log each second. */
async function watch(box, { name, command }) {
  const truth = box.path(`${name}.truth`);
  const script = box.write(`${name}.job`, `#!/bin/bash\nTRUTH=${truth} ${command}\n`, 0o755);
  const id = await box.submit(script);
  const path = `${box.data}/logs/${id}.log`;
  const deadline = Date.now() + PATIENCE_MS;
  const sizes = [];
  while (true) {
    await new Promise((resolve) => setTimeout(resolve, 1000));
    // The first step is taken after the log is made.
    if (box.read(truth)) sizes.push({ bytes: Deno.statSync(path).size, at: Date.now() / 1000 });
    const job = await box.job(id);
    if (!["Queued", "Running"].includes(job.state)) {
      return { job, sizes, log: Deno.readFileSync(path), truth: box.read(truth) };
    }
    if (Date.now() > deadline) assert.fail(`It is still ${job.state}`);
  }
}

async function record(box, each) {
  const { job, sizes, log, truth } = await watch(box, each);
  const scrub = await scrubber(box);
  const state = each.cause ? "Failed" : "Finished";
  assert.equal(job.state, state, `It is ${job.state}:\n${box.log(job.id)?.slice(-2000)}`);
  if (each.cause) return saveFailure(directory, each, scrub(log), job.exit_code);
  const scrubbed = sizes.map(({ bytes, at }) => ({ bytes: scrub(log.slice(0, bytes)).length, at }));
  const moments = momentsOf(scrubbed, truth, job.started_at.secs_since_epoch);
  assert.ok(moments.length > 0, "It has no moments");
  saveProgress(directory, each, scrub(log), moments);
}

Deno.test({ name: "record logs", sanitizeOps: false, sanitizeResources: false }, async () => {
  const pattern = new RegExp(filter);
  const cases = [...PROGRESS, ...FAILURES].filter(({ name }) => pattern.test(name));
  assert.ok(cases.length > 0, `No log's name matches ${filter}`);
  await using terminal = new Box({ executor: "tmux" });
  await using plain = new Box({ executor: "process" });
  await Promise.all([prepare(terminal), prepare(plain)]);
  plain.env.WARM_SOCKET = terminal.env.WARM_SOCKET;

  let warm;
  const failed = [];
  await Promise.all(cases.map(async (each) => {
    try {
      if (each.command.startsWith("warm ")) await (warm ??= warmUp(terminal));
      await record(each.noTerminal ? plain : terminal, each);
      console.log(`Recorded ${each.name}`);
    } catch (error) {
      console.error(`Cannot record ${each.name}: ${error.message}`);
      failed.push(each.name);
    }
  }));
  assert.deepEqual(failed, []);
});
