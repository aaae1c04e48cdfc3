/** Jobs while the daemon is down, after a reboot, and when someone else kills them. */

import assert from "node:assert/strict";
import { testBoth } from "../support/box.ts";
import { reported, statusFile, untilOpen, upWithMounts } from "../support/processes.ts";
import { eventually, isAlive } from "../support/wait.ts";

const millis = (time) => time.secs_since_epoch * 1000 + time.nanos_since_epoch / 1e6;
const WAITER = `echo $$ > pid-$GFLOW_JOB_ID; ${untilOpen()}`;

/** Ends a job's runner and payload before either can report. */
async function wipeOut(box, id) {
  const payload = await box.written(`pid-${id}`);
  const [runner] = await reported(box, id, "claim");
  Deno.kill(-Number(runner), "SIGKILL");
  await eventually("the job to die", () => !isAlive(payload) && !isAlive(runner));
}

testBoth(
  "with the daemon down, one job keeps its card, one fails at its true time, and a time limit holds",
  async (box) => {
    const runs = await box.submit("-g1", WAITER);
    const fails = await box.submit("-g1", `echo > began; ${untilOpen("fail")}; exit 7`);
    const [pid] = [await box.written(`pid-${runs}`), await box.written("began")];
    const limited = await box.submit("--time", "0:02", "sleep", "120");
    await box.killDaemon();
    const opened = Date.now();
    box.open("fail");
    await reported(box, fails, "exit");
    const seen = Date.now();
    await box.up();

    const failed = await box.until(fails, "Failed");
    assert.equal(failed.exit_code, 7);
    const ended = millis(failed.finished_at);
    assert.ok(opened <= ended && ended <= seen + 1, `${ended} is not in ${opened}..${seen}`);
    await box.until(limited, "Timeout");
    assert.deepEqual((await box.until(runs, "Running")).gpu_ids, [0]);
    assert.ok(isAlive(pid));
    assert.equal(await box.output("-g3", "echo $CUDA_VISIBLE_DEVICES"), "1,2,3\n");
  },
);

testBoth("a program that has a dead runner's pid is never signalled", async (box) => {
  const id = await box.submit(WAITER);
  await box.written(`pid-${id}`);
  await box.killDaemon();
  await wipeOut(box, id);
  // Like a runner, it leads a session and has a child in it.
  const stranger = box.spawn(["setsid", "sh", "-c", "sleep 120 & echo $! > child; wait"]);
  const child = await box.written("child");
  const status = box.read(statusFile(box, id));
  box.write(statusFile(box, id), status.replace(/^claim \d+/m, `claim ${stranger.pid}`));
  await box.up();
  assert.match((await box.until(id, "Failed")).explanation, /runner was killed/);
  assert.ok(isAlive(stranger.pid) && isAlive(child));
});

testBoth(
  "after a reboot, running jobs fail and are retried, and waiting ones start",
  { gpus: 2, needs: ["root", "unshare"] },
  async (box) => {
    const once = await box.submit("-g1", WAITER);
    const twice = await box.submit("-g1", "--max-retries", 1, WAITER);
    const waiting = await box.submit("-g1", "true");
    for (const id of [once, twice]) await box.written(`pid-${id}`);
    await box.killDaemon();
    for (const id of [once, twice]) await wipeOut(box, id);
    box.open();
    const bootId = box.write("boot_id", `${crypto.randomUUID()}\n`);
    await upWithMounts(box, `mount --bind ${bootId} /proc/sys/kernel/random/boot_id`);
    for (const id of [once, twice]) {
      assert.match((await box.until(id, "Failed")).explanation, /the machine rebooted/);
    }
    for (const id of [waiting, waiting + 1]) await box.until(id, "Finished");
    assert.deepEqual(await box.states(), ["Failed", "Failed", "Finished", "Finished"]);
  },
);

testBoth("a job whose payload or runner is killed from outside fails, and says so", async (box) => {
  const [payload, runner] = await box.submitAll(
    "--array",
    "1-2",
    `setsid sleep 120 & echo $! > child-$GFLOW_JOB_ID; ${WAITER}`,
  );
  const pids = await Promise.all(["pid-1", "pid-2", "child-1", "child-2"].map(box.written, box));
  Deno.kill(Number(pids[0]), "SIGKILL");
  Deno.kill(Number((await reported(box, runner, "claim"))[0]), "SIGKILL");
  assert.match((await box.until(payload, "Failed")).explanation, /killed by SIGKILL/);
  assert.match((await box.until(runner, "Failed")).explanation, /its runner was killed/);
  assert.deepEqual(pids.filter(isAlive), []);
});

testBoth("a tmux server that a job starts is no leftover", { needs: ["tmux"] }, async (box) => {
  await box.output("tmux -L own new-session -d 'echo $$ > pane; exec sleep 120'");
  assert.ok(isAlive(await box.written("pane")));
  await box.run("tmux", "-L", "own", "has-session");
});

testBoth("the last lines of a log too large to read are shown", async (box) => {
  const id = await box.submit(`echo first; ${untilOpen()}; echo; seq 100`);
  await eventually("the first line", () => box.log(id));
  // A hole takes no room on the disk.
  Deno.truncateSync(`${box.data}/logs/${id}.log`, 2 ** 36);
  box.open();
  await box.run("gjob", "wait", id);
  const last = Array.from({ length: 20 }, (_, n) => `${81 + n}\n`).join("");
  assert.equal(await box.run("gjob", "log", id, "--last", 20), last);
  assert.equal((await box.get(`/jobs/${id}/log/content?tail=20`)).content, last);
});
