/** Daemons come and go, and neither jobs nor clients suffer. */

import assert from "node:assert/strict";
import { Routes } from "../../commands/shared/client/routes.ts";
import { DataFolder } from "../../daemon/contract/paths.ts";
import { BIN, test, testBoth } from "../support/box.ts";
import { head, Raw } from "../support/raw-http.ts";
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

test("a daemon that stops between a request's head and its body does not refuse it", async (box) => {
  const addresses = [
    { transport: "unix", path: `${box.data}/gflowd.sock` },
    { hostname: "127.0.0.1", port: box.port },
  ];
  const halfSent = [];
  for (const address of addresses) {
    const raw = await Raw.open(address);
    halfSent.push(await raw.send(head("POST /jobs HTTP/1.0", "content-length: 100")));
  }
  // By the time of this answer, the daemon has read both heads.
  await box.get("/jobs");
  await box.run("gflowd", "reload");
  // Clients of every release send again when there is no answer.
  for (const raw of halfSent) assert.equal(await raw.rest(), "");
});

test(
  "a client sends again, under the same key, what a stopping daemon cut off",
  down,
  async (box) => {
    const cutOff = [
      // As release 1.0.0 answers.
      "HTTP/1.0 400 Bad Request\r\ncontent-length: 21\r\n\r\nThe request broke off",
      "HTTP/1.0 200 OK\r\ncontent-type: application/json\r\n\r\n",
      "",
    ];
    const path = `${box.data}/gflowd.sock`;
    box.write(`${box.data}/gflowd.restarting`, "");
    const old = Deno.listen({ transport: "unix", path });
    const submitted = box.submit("--hold", "true");
    const keys = new Set();
    for (const answer of cutOff) {
      const raw = new Raw(await Promise.race([old.accept(), submitted]));
      const request = await raw.until('"hold":true');
      keys.add(/idempotency-key: (\S+)/i.exec(request)[1]);
      await raw.send(answer);
      raw.close();
    }
    old.close();
    await box.up();
    assert.deepEqual([await submitted, keys.size], [1, 1]);
    const headers = { "idempotency-key": [...keys][0] };
    await box.http("POST", "/jobs", { command: "true" }, headers);
    assert.deepEqual(await box.states(), ["Hold"]);
  },
);

test("a socket that refuses means busy while its daemon lives, and absent after", async (box) => {
  const routes = () => new Routes(undefined, new DataFolder(box.data), "any");
  const path = `${box.data}/gflowd.sock`;
  const dead = Deno.listen({ transport: "unix", path: `${path}.dead` });
  Deno.renameSync(`${path}.dead`, path);
  dead.close();
  assert.equal(await routes().open(), "busy");
  await box.killDaemon();
  await eventually("the lock to be free", async () => await routes().open() === undefined);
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
