/** A job starts as it would in its submitter's shell, whatever a tmux server is like. */

import assert from "node:assert/strict";
import { test, testBoth } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { untilOpen } from "../support/processes.ts";
import { Terminal } from "../support/terminal.ts";
import { eventually } from "../support/wait.ts";

const tmux = { executor: "tmux" };

labTest("a job has the groups of a fresh login", tmux, async ({ root, ann }) => {
  assert.equal(await ann.output("id -Gn"), "ann data\n");
  await root.run("usermod", "-G", "admins", "ann");
  assert.equal(await ann.output("id -Gn; echo again > /dev/stderr"), "ann admins\nagain\n");
});

labTest(
  "a job without a terminal can open its output again",
  { executor: "process" },
  async ({ ann }) => {
    assert.equal(await ann.output("echo one; echo two > /dev/stdout"), "one\ntwo\n");
  },
);

test("the tmux server has no effect on a job", { ...tmux, needs: ["taskset"] }, async (box) => {
  await box.sh("ulimit -n 100; nice -n 15 taskset -c 0 tmux new-session -d sleep 120");
  const facts = "nice; nproc; ulimit -Hn";
  assert.equal(await box.output(facts), await box.sh(facts));
});

testBoth(
  "a job has its submitter's soft limits, up to the daemon's hard ones",
  { up: false },
  async (box) => {
    await box.sh("ulimit -Ss 8192; ulimit -t 5000; gflowd up");
    await box.sh(
      "ulimit -Ss 65536; ulimit -Sf 100000; ulimit -Sn 64; gbatch --wait 'for x in s f t n; do ulimit -S$x; done'",
    );
    assert.equal(box.log(1), `65536\n100000\n5000\n${await box.sh("ulimit -Hn")}`);
  },
);

testBoth("a temporary or runtime directory that has gone is replaced, with a word", async (box) => {
  const env = { TMPDIR: box.path("gone"), XDG_RUNTIME_DIR: box.path("gone too") };
  const log = await box.output("rm $(mktemp) && stat -c '%a %n' $XDG_RUNTIME_DIR", { env });
  assert.match(log, /^\[gflow: TMPDIR=.*\/gone is gone .* TMPDIR=\/tmp\.\]$/m);
  assert.throws(() => Deno.statSync(/^700 (.*)$/m.exec(log)[1]), Deno.errors.NotFound);
  assert.equal(await box.output("echo $TMPDIR", { env: { TMPDIR: box.work } }), `${box.work}\n`);
});

test(
  "a program under timeout can set terminal modes, read, and be interrupted",
  tmux,
  async (box) => {
    box.write(
      "job.sh",
      "#!/bin/sh\ntimeout 60 stty -echo; timeout 60 stty echo; echo ready; read x; echo got $x",
    );
    await box.submit("-n", "nested", "job.sh");
    await box.submit("-n", "direct", "timeout", 60, "sh", "-c", "echo ready; sleep 60");
    for (const id of [1, 2]) await eventually("a prompt", () => box.log(id)?.includes("ready"));
    await box.run("tmux", "send-keys", "-t", "nested", "C-z", "BSpace", "it", "Enter");
    await box.run("tmux", "send-keys", "-t", "direct", "C-c");
    await box.until(1, "Finished");
    assert.match(box.log(1), /^got it$/m);
    assert.equal((await box.until(2, "Failed")).exit_code, 130);
    assert.equal(await box.output("timeout", 60, "stty", "-echo"), "");
  },
);

test("with --no-input a question fails, and Ctrl-C still works", {
  ...tmux,
  config: { daemon: { no_input: true } },
}, async (box) => {
  const probe = "readlink /proc/self/fd/0; (: < /dev/tty) 2> /dev/null && echo tty; [ -t 1 ]";
  assert.equal(await box.output(probe), "/dev/null\n");
  assert.match(await box.output("--input", probe), /^\/dev\/pts\/\d+\ntty\n$/);
  const id = await box.submit("--no-input", "-n", "deaf", "echo > began; sleep 60");
  await box.written("began");
  await box.run("tmux", "send-keys", "-t", "deaf", "C-c");
  assert.equal((await box.until(id, "Failed")).exit_code, 130);
});

test(
  "a terminal that attaches sees a wide bar redraw in place, and sets the job's width",
  tmux,
  async (box) => {
    const bar =
      "printf '\\r%s %0150d' $((++n)) 0; stty size > size.new; mv size.new size; sleep 0.05";
    await box.submit(
      "-n",
      "bar",
      `until [ -e next.open ]; do sleep 0.05; done; until [ -e gate.open ]; do ${bar}; done`,
    );
    await eventually(
      "the session",
      async () => (await box.try("tmux", "has", "-t", "bar")).code === 0,
    );
    const terminal = await Terminal.open(box);
    await terminal.tmux("resize-window", "-x", 80, "-y", 24);
    await terminal.type("TMUX= tmux attach -t bar");
    await terminal.shows(/\[bar\]/);
    box.open("next");
    await eventually("the new width", () => box.read("size") === "23 80\n");
    await terminal.shows(/^([5-9]|\d\d+) 0+\n/);
    assert.equal((await terminal.tmux("capture-pane", "-p")).match(/0000+/g).length, 1);
  },
);

test("a job outlives a pane that systemd ends, but not a killed server", tmux, async (box) => {
  await box.submit("-n", "kept", `echo > 1; ${untilOpen()}; echo done`);
  await box.submit("echo > 2; sleep 60");
  await Promise.all([box.written("1"), box.written("2")]);
  const holder = Number(await box.run("tmux", "display", "-p", "-t", "kept", "#{pane_pid}"));
  Deno.kill(holder, "SIGTERM");
  await eventually("the word in the log", () => box.log(1).includes("The job runs on"));
  await box.run("tmux", "kill-server");
  assert.match((await box.until(2, "Failed")).explanation, /tmux session was killed/);
  assert.doesNotMatch(await box.run("gjob", "why", 2), /cannot tell/);
  box.open();
  await box.until(1, "Finished");
  assert.match(box.log(1), /\ndone\n$/);
});
