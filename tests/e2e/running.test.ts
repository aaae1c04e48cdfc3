/** From gbatch, through an executor, to the log and the final state. */

import assert from "node:assert/strict";
import { test, testBoth } from "../support/box.ts";
import { eventually, isAlive } from "../support/wait.ts";

testBoth(
  "twelve jobs of 1, 2 and 4 GPUs all finish on four cards, and no card ever has two",
  async (box) => {
    // mkdir is atomic, so a second job on a card fails.
    box.write(
      "job.sh",
      `set -e
    cards=\${CUDA_VISIBLE_DEVICES//,/ }
    for card in $cards; do mkdir card-$card; done
    use-gpu 500 sleep 0.1
    for card in $cards; do rmdir card-$card; done
    echo $cards`,
    );
    await box.run("gctl", "pause");
    const sizes = [1, 2, 4, 1, 1, 2, 4, 2, 1, 1, 2, 4];
    for (const gpus of sizes) await box.submit("--gpus", gpus, "job.sh");
    await box.run("gctl", "resume");
    await box.run("gjob", "wait", "--all");
    assert.deepEqual(await box.states(), sizes.map(() => "Finished"));
    assert.deepEqual(sizes.map((_, n) => box.log(n + 1).split(" ").length), sizes);
  },
);

testBoth(
  "the exit code and signal are stored, and --wait exits with the job's code",
  async (box) => {
    assert.equal((await box.try("gbatch", "--wait", "exit 7")).code, 7);
    assert.equal((await box.try("gbatch", "--wait", "kill -SEGV $$")).code, 139);
    assert.match(
      await box.run("gbatch", "--wait", "true"),
      /^Submitted batch job 3 \([a-z]+-[a-z]+-\d{4}\)\n$/,
    );
    const jobs = JSON.parse(await box.run("gjob", "show", "1-3", "-o", "json"));
    assert.deepEqual(jobs.map((job) => [job.state, job.exit_code, job.signal]), [
      ["Failed", 7, null],
      ["Failed", 139, 11],
      ["Finished", 0, null],
    ]);
    assert.equal(box.log(2), "");
  },
);

testBoth("the log is whole, and has plain line ends, when the state is final", async (box) => {
  const log = await box.output("seq 30000; printf 'a\\rb\\r\\n'; echo err >&2; printf last");
  const numbers = Array.from({ length: 30_000 }, (_, n) => `${n + 1}\n`).join("");
  assert.ok(
    log === `${numbers}a\rb\r\nerr\nlast`,
    `the log ends in ${JSON.stringify(log.slice(-30))}`,
  );
});

testBoth(
  "a job gets gflow's variables, the submitter's umask, and default signal handling",
  async (box) => {
    const show =
      'echo $CUDA_VISIBLE_DEVICES $CUDA_DEVICE_ORDER $GFLOW_JOB_ID $GFLOW_JOB_NAME $GFLOW_ARRAY_TASK_ID $PAGER $GIT_PAGER; umask; grep -E "SigIgn|SigBlk" /proc/self/status';
    await box.sh(`umask 027; gbatch --wait -g 2 -n probe '${show}'`);
    // The last four digits are signals 1 to 16, with SIGHUP, SIGINT, SIGQUIT and SIGPIPE.
    assert.match(
      box.log(1),
      /^0,1 PCI_BUS_ID 1 probe 0 cat cat\n0027\nSigBlk:\t0+\nSigIgn:\t\w+0000\n$/,
    );
  },
);

testBoth("the environment arrives byte for byte, with nothing of the launcher's", async (box) => {
  await box.sh(`module() { echo "loaded $1"; }; export -f module
    export DENO_DIR=/nowhere DENO_V8_FLAGS=--nonsense NODE_OPTIONS='--require /missing' http_proxy=http://127.0.0.1:9
    env RAW=$'\\xff\\n x' a.b=1 gbatch --wait 'module x; printf %s "$RAW" | od -An -tx1; env -0 > env'`);
  assert.equal(box.log(1), "loaded x\n ff 0a 20 78\n");
  const names = box.read("env").split("\0").map((entry) => entry.split("=")[0]);
  assert.deepEqual(
    names.filter((name) => /^(DENO|NODE|GFLOW_LAUNCH|E\d|a\.b|LC_ALL)/.test(name)).sort(),
    ["DENO_DIR", "DENO_V8_FLAGS", "NODE_OPTIONS", "a.b"],
  );
  assert.doesNotMatch(JSON.stringify(await box.job(1)), /nonsense/);
});

testBoth("a time limit ends a job as Timeout", async (box) => {
  const job = await box.until(await box.submit("--time", "0:01", "sleep", "60"), "Timeout");
  assert.deepEqual([job.exit_code, job.reason_label], [130, "TimeLimit"]);
});

testBoth(
  "after kill -9 of the daemon no job is lost, and a running one carries on",
  { gpus: 1 },
  async (box) => {
    const first = await box.submit(
      "-g1",
      `echo $$ >> pids; until [ -e gate.open ]; do sleep 0.05; done; echo done`,
    );
    const second = await box.submit("-g1", "echo", "second");
    const pid = await box.written("pids");
    await box.killDaemon();
    await box.up();
    assert.deepEqual(await box.states(), ["Running", "Queued"]);
    assert.ok(isAlive(pid));
    box.open();
    await box.until(second, "Finished");
    assert.deepEqual([box.log(first), box.log(second), box.read("pids")], [
      "done\n",
      "second\n",
      `${pid}\n`,
    ]);
  },
);

test("a script can come from standard input", async (box) => {
  const stdin = "#!/bin/sh\n# GFLOW --gpus 1\necho got $CUDA_VISIBLE_DEVICES $1\n";
  assert.equal(await box.output({ stdin }), "got 0\n");
  assert.equal(await box.output("-", "this", { stdin }), "got 0 this\n");
  await box.refuses(["gbatch", { stdin: " \n" }], /standard input is empty/);
});

test("gjob log --follow prints until the job ends, even one that has not started", async (box) => {
  await box.submit("--hold", "echo one; until [ -e gate.open ]; do sleep 0.05; done; echo two");
  const following = box.try("gjob", "log", "1", "--follow");
  await box.run("gjob", "release", "1");
  await eventually("the first line", () => box.log(1));
  box.open();
  assert.equal((await following).stdout, "one\ntwo\n");
  assert.equal(await box.run("gjob", "log", "1", "--first", "1"), "one\n");
  assert.equal(await box.run("gjob", "log", "@", "--last", "1"), "two\n");
});

test("gjob wait exits with 0, 1 or 124", async (box) => {
  const [slow, bad] = [await box.submit(...box.gate()), await box.submit("false")];
  assert.equal((await box.try("gjob", "wait", slow, "--timeout", "0.2")).code, 124);
  box.open();
  assert.equal((await box.try("gjob", "wait", slow)).code, 0);
  assert.equal((await box.try("gjob", "wait", slow, bad)).code, 1);
  await box.refuses(["gjob", "wait", "99"], /Job 99 not found/);
  await box.refuses(["gjob", "wait"], /ids or --all/, 2);
});

test("gjob wait --all counts a job that failed before it was called, once", async (box) => {
  await box.until(await box.submit("false"), "Failed");
  assert.equal((await box.try("gjob", "wait", "--all")).code, 1);
  await box.submit("true");
  assert.equal((await box.try("gjob", "wait", "--all")).code, 0);
});
