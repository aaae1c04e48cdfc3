/** `deno task bench`: each figure is a median, and is compared with a baseline from the same run. */

import { mustRun, ROOT } from "../../scripts/run.ts";
import { Sandbox } from "../../scripts/sandbox.ts";

const ROUNDS = 60;
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Runs the commands in turn, round after round, so that a slow moment hits all alike. */
async function timeEach(sandbox, commands) {
  const times = commands.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [n, command] of commands.entries()) {
      const started = performance.now();
      await mustRun(command, { cwd: sandbox.folder, env: sandbox.env, clearEnv: true });
      times[n].push(performance.now() - started);
    }
  }
  return times.map(median);
}

function report(what, ms, baseline, baselineMs, target) {
  const ratio = ms / baselineMs;
  console.log(
    `${what}: ${ms.toFixed(1)} ms, ${ratio.toFixed(2)} x ${baseline} (${
      baselineMs.toFixed(1)
    } ms); target ${target} x: ${ratio <= target ? "met" : "MISSED"}`,
  );
}

await using sandbox = new Sandbox(`${ROOT}/dist/gflow`);
await sandbox.run("install", "--prefix", sandbox.folder);
await sandbox.run("gflowd", "up", "--simulate-gpus", "1");

await sandbox.run("gbatch", "--wait", "--gpus", "1", "--array", `0-${ROUNDS}`, "date", "+%s.%N");
const stamps = Array.from(
  { length: ROUNDS + 1 },
  (_, n) =>
    1000 * Number(Deno.readTextFileSync(`${sandbox.folder}/.local/share/gflow/logs/${n + 1}.log`)),
);
const [tmux] = await timeEach(sandbox, [["tmux", "new-session", "-d", "true", "."]]);
report(
  "A card's idle time between two jobs",
  median(stamps.slice(1).map((at, n) => at - stamps[n])),
  "tmux new-session",
  tmux,
  4,
);

Deno.writeTextFileSync(`${sandbox.folder}/empty.js`, "");
const [empty, gqueue] = await timeEach(sandbox, [[Deno.execPath(), "run", "empty.js"], [
  `${sandbox.folder}/bin/gqueue`,
]]);
report("gqueue", gqueue, "an empty Deno script", empty, 2.2);
