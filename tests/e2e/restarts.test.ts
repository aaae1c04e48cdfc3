/** Daemons come and go, and neither jobs nor clients suffer. */

import assert from "node:assert/strict";
import { BIN, test, testBoth } from "../support/box.ts";
import { eventually, isAlive } from "../support/wait.ts";

const down = { up: false, executor: "process" };

/** Starts a job that runs until the gate opens, and returns a check that it ran once, to its end. */
async function longJob(box) {
  const id = await box.submit("-g", 1, `echo $$ >>pids; ${box.gate()[2]}; echo end`);
  const pid = await box.written("pids");
  return async () => {
    assert.deepEqual((await box.until(id, "Running")).gpu_ids, [0]);
    box.open();
    await box.until(id, "Finished");
    assert.deepEqual([await box.written("pids"), box.log(id)], [pid, "end\n"]);
  };
}

test("ten gflowd up at once give one daemon", down, async (box) => {
  const said = await Promise.all(Array.from({ length: 10 }, () => box.up()));
  assert.equal(said.filter((text) => text.startsWith("gflowd started")).length, 1);
  assert.equal(said.filter((text) => text.includes("already running")).length, 9);
  await eventually("the losers to go", () => box.processes().length === 1);
  assert.deepEqual(box.processes(), [(await box.get("/health")).pid]);
});

testBoth("a reload disturbs no job, and clients wait out the gap", async (box) => {
  const finish = await longJob(box);
  const [old, ids] = [box.daemonPid(), [1]];
  let reloaded = false;
  const client = async () => {
    do ids.push(await box.submit("true")); while (!reloaded);
  };
  await Promise.all([box.run("gflowd", "reload").finally(() => reloaded = true), client()]);
  assert.notEqual(box.daemonPid(), old);
  assert.deepEqual((await box.get("/jobs")).map(({ id }) => id), ids);
  await finish();
});

test("the executable can be replaced under a running job", down, async (box) => {
  const file = `${box.work}/bin/gflow`;
  // Links to what is unpacked already save unpacking it again.
  await box.sh(`cp -al ${BIN} bin || cp -a ${BIN} bin`);
  await box.run(file, "gflowd", "up");
  const finish = await longJob(box);
  await box.sh(`rm -r bin`);
  assert.equal(await box.output("echo", "meanwhile"), "meanwhile\n");
  await box.sh(`cp -al ${BIN} bin || cp -a ${BIN} bin`);
  await box.run(file, "gflowd", "reload");
  await finish();
});

test("a repeated request submits once, even across a crash and a reload", async (box) => {
  const send = async (key) =>
    (await box.http("POST", "/jobs", { command: "true", hold: true }, { "idempotency-key": key }))
      .body;
  const [first, twin] = await Promise.all([send("one"), send("one")]);
  assert.deepEqual(twin, first);
  await box.killDaemon();
  await box.up();
  assert.deepEqual(await send("one"), first);
  await box.run("gflowd", "reload");
  assert.deepEqual(await send("one"), first);
  assert.equal((await send("two")).id, 2);
});

test("without a daemon, gqueue says how to start one and shows no queue", async (box) => {
  await box.killDaemon();
  const { code, stdout, stderr } = await box.try("gqueue");
  assert.match(stderr, /^Error: .*not running.*gflowd up\n$/);
  assert.deepEqual([code, stdout], [1, ""]);
});

test(
  "the terminal that started the daemon can close",
  { ...down, needs: ["tmux"] },
  async (box) => {
    const shell = "gflowd up && echo $$ >shell; sleep 600";
    await box.run("tmux", "-L", "terminal", "new-session", "-d", "bash", "--norc", "-ic", shell);
    const pid = await box.written("shell");
    const [daemon, finish] = [box.daemonPid(), await longJob(box)];
    await box.run("tmux", "-L", "terminal", "kill-server");
    await eventually("the shell to end", () => !isAlive(pid));
    await finish();
    assert.equal((await box.get("/health")).pid, daemon);
  },
);
