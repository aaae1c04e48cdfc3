/** Stand-ins for real trainers, stopped in each way. `deno task frameworks` has the real ones. */

import assert from "node:assert/strict";
import { test, testBoth } from "../support/box.ts";
import { graceOf, untilOpen } from "../support/processes.ts";
import { eventually, isAlive } from "../support/wait.ts";

/**
 * train.py NAME SIGNALS [workers]: handles these signals, and saves once the gate is open. A second
 * signal, a dead worker or a closed output loses the checkpoint. The checkpoint names the signal.
 */
const TRAINER = `import os, signal, subprocess, sys, time
name, heard = sys.argv[1], []
for each in sys.argv[2].split(","):
    signal.signal(getattr(signal, "SIG" + each), lambda number, _: heard.append(signal.Signals(number).name))
workers = [subprocess.Popen(["sleep", "120"]) for _ in sys.argv[3:]]
print(os.getpid(), file=open(name + ".ready", "w"), flush=True)
while not heard: time.sleep(0.05)
print(file=open(name + ".heard", "w"), flush=True)
while not os.path.exists("gate.open"): time.sleep(0.05)
print("saving", flush=True)
if all(worker.poll() is None for worker in workers):
    print(*heard, file=open(name, "w"), flush=True)`;

/** As torchrun: starts a rank in a session of its own, and passes a signal on to its group. */
const LAUNCHER = `import os, signal, subprocess, sys, time
rank = subprocess.Popen(sys.argv[1:], env={**os.environ, "TORCHELASTIC_RUN_ID": "x"}, start_new_session=True)
for each in signal.SIGINT, signal.SIGTERM: signal.signal(each, lambda number, _: os.killpg(rank.pid, number))
rank.wait()`;

const python = {
  needs: ["python3"],
  config: { daemon: { kill_grace_secs: 60, max_cpu_jobs: 32 } },
};
const train = "python3 -SE train.py";
const noteOf = (job, kind) => job.notes.find((note) => note.kind === kind)?.text;

testBoth(
  "each trainer hears its signal once, saves, and ends the job at once",
  python,
  async (box) => {
    box.write("train.py", TRAINER);
    box.write("launch.py", LAUNCHER);
    box.write(
      "trap.sh",
      `#!/bin/bash\n#SBATCH -J trap
    save() { echo > trap.heard; ${untilOpen()}; echo SIGTERM > trap; exit; }
    trap save TERM; sleep 120 & echo > trap.ready; wait`,
    );
    box.write("slurm.sh", `#!/bin/bash\n#SBATCH -J slurm\n${train} slurm TERM\ntouch went-on`);
    box.write(
      "directive.sh",
      `# GFLOW --stop-signal usr1 --grace 2m\n${train} directive USR1 w; true`,
    );
    const term = ["--stop-signal", "TERM"];
    const cases = {
      timeout: ["SIGINT", `timeout 1h ${train} timeout INT; true`],
      behind: ["SIGTERM", `${train} behind TERM & wait`],
      piped: ["SIGINT", `${train} piped INT | tee piped.txt`],
      monitored: ["SIGINT", `sleep 120 & ${train} monitored INT; true`],
      rank: ["SIGINT", `python3 -SE launch.py ${train} rank INT,TERM`],
      trap: ["SIGTERM", "trap.sh"],
      slurm: ["SIGTERM", "slurm.sh"],
      directive: ["SIGUSR1", "directive.sh"],
      workers: [
        "SIGTERM",
        ...term,
        `trap 'rm -f train.py' EXIT; timeout 1h ${train} workers TERM w w`,
      ],
      passed: [
        "SIGTERM",
        "--stop-signal",
        "USR1",
        `trap 'kill $!; wait' USR1; ${train} passed TERM & wait`,
      ],
      ranked: ["SIGTERM", ...term, `python3 -SE launch.py ${train} ranked TERM w & wait`],
    };
    const ids = [];
    for (const [, ...words] of Object.values(cases)) ids.push(await box.submit(...words));
    for (const name in cases) await box.written(`${name}.ready`);
    const cancelling = box.run("gcancel", ids.join());
    for (const name in cases) await box.written(`${name}.heard`);
    // It has waited for a while by now, so a signal that comes late has come.
    await cancelling;
    assert.ok(box.read("train.py"), "a wrapping shell was not left alone");
    box.open();
    for (const id of ids) await box.until(id, "Cancelled");
    for (const [name, [signal]] of Object.entries(cases)) {
      assert.equal(
        box.read(name),
        `${signal}\n`,
        name,
      );
    }
    assert.deepEqual([box.read("piped.txt"), box.read("went-on")], ["saving\n", undefined]);
    assert.match(box.log(ids[1]), /python3 \(pid \d+\) ignored SIGINT, .* so gflow sent SIGTERM/);
  },
);

test(
  "a program that listens only for SIGTERM is named, and gcancel can send it",
  python,
  async (box) => {
    box.write("train.py", TRAINER);
    box.open();
    const [lost, saved] = [
      await box.submit(`${train} lost TERM`),
      await box.submit(`${train} saved TERM`),
    ];
    const [pid] = [await box.written("lost.ready"), await box.written("saved.ready")];
    await box.run("gcancel", lost);
    await box.run("gcancel", "--stop-signal", "15", saved);
    await box.until(lost, "Cancelled");
    assert.equal(noteOf(await box.until(saved, "Cancelled"), "handles-term"), undefined);
    assert.deepEqual([box.read("lost"), box.read("saved")], [undefined, "SIGTERM\n"]);
    assert.match(
      await box.run("gjob", "why", lost),
      new RegExp(`python3 \\(pid ${pid}\\) had a handler for SIGTERM.*--stop-signal TERM`),
    );
    await box.refuses(["gcancel", "--stop-signal", "STOP", 1], /Use one of: INT, TERM/, 2);
    await box.refuses(["gbatch", "--grace", "soon", "true"], /Invalid grace period/, 2);
  },
);

test("the grace period comes from the cancel, the job or the config, under the admin's cap", {
  config: { daemon: { kill_grace_secs: 600, max_grace_secs: 900, stop_signal: "usr2" } },
}, async (box) => {
  const deaf =
    'trap "echo heard" USR2; echo $TORCH_ELASTIC_SHUTDOWN_TIMEOUT > $GFLOW_JOB_ID; while :; do sleep 0.1; done';
  await box.submit("--grace", "1s", deaf);
  await box.submit(deaf);
  const { stderr } = await box.try("gbatch", "--grace", "1h", deaf);
  assert.match(stderr, /^Warning: The grace period is cut to 900 s/);
  assert.deepEqual(await Promise.all(["1", "2", "3"].map(box.written, box)), ["", "600", "900"]);
  await box.run("gcancel", "1,2");
  assert.match(
    noteOf(await box.until(1, "Cancelled"), "overdue"),
    /bash \(pid.*of 1 s was over.*--grace/,
  );
  assert.equal((await box.job(2)).state, "Running");
  await box.run("gcancel", "--grace", "0", "2");
  await box.until(2, "Cancelled");
  assert.equal(box.log(2).match(/^heard$/gm).length, 1);

  box.configure({ daemon: { kill_grace_secs: 600, max_grace_secs: 0 } });
  await box.run("gflowd", "reload");
  await box.run("gcancel", "--stop-signal", "USR2", "--grace", "1h", "3");
  await box.until(3, "Cancelled");
});

testBoth(
  "what a job leaves running is stopped with a word, and its output is awaited",
  async (box) => {
    const slow = 'stamp() { sleep 1.5; while read -r line; do echo "at $line"; done; }';
    const stamped = await box.submit(`${slow}; exec > >(stamp) 2>&1; seq 300`);
    const { stderr } = await box.try("gbatch", "--wait", "nohup sleep 120 > out & echo $! > pid");
    const pid = await box.written("pid");
    const said = new RegExp(`left sleep \\(pid ${pid}\\) running, so gflow sent SIGTERM.*wait`);
    for (const text of [stderr, box.log(2), await box.run("gjob", "why", 2)]) {
      assert.match(
        text,
        said,
      );
    }
    assert.match(await box.run("gqueue", "-j", 2, "-f", "NOTE"), /left processes running/);
    assert.ok(!isAlive(pid));
    assert.deepEqual((await box.until(stamped, "Finished")).notes, []);
    assert.equal(box.log(stamped), Array.from({ length: 300 }, (_, n) => `at ${n + 1}\n`).join(""));
  },
);

testBoth(
  "a daemon that a job reloads outlives that job, with its other jobs",
  graceOf(0),
  async (box) => {
    const inner =
      `gbatch --parsable 'echo > began; ${untilOpen()}'; until [ -e began ]; do sleep 0.05; done`;
    await box.run("gbatch", "--wait", `gflowd reload; ${inner}`);
    await box.run("grun", `gflowd reload`);
    assert.deepEqual(await box.states(), ["Finished", "Running", "Finished"]);
    assert.deepEqual((await box.job(1)).notes, []);
    box.open();
    await box.until(2, "Finished");
  },
);

testBoth(
  "leftovers are found under a hard limit on file locks",
  { up: false, needs: ["setpriv"] },
  async (box) => {
    // Root could raise the limit.
    const unprivileged = Deno.uid() === 0 ? "setpriv --bounding-set=-sys_resource" : "";
    await box.sh(`ulimit -x 1000; ${unprivileged} gflowd up`);
    await box.output(
      "(setsid env -i /bin/sh -c 'echo $$ > pid; exec /bin/sleep 120' &); until [ -s pid ]; do sleep 0.05; done",
    );
    const pid = await box.written("pid");
    await eventually("the leftover to go", () => !isAlive(pid));
    assert.match((await box.try("gflow", "doctor")).stdout, /^warning +shell .*ulimit -Hx/m);
  },
);
