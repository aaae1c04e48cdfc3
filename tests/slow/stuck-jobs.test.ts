/** Jobs that count as running, and do nothing until someone acts. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { PYTHON } from "../support/python.ts";
import { eventually } from "../support/wait.ts";

const FREEZER = "/sys/fs/cgroup/freezer";

const stallOf = (box, id) => eventually("a stall", async () => (await box.job(id)).stall);
const type = async (box, id, ...keys) =>
  box.run("tmux", "send-keys", "-t", `=${(await box.job(id)).run_name}:`, ...keys);

/** Each place that tells of a stalled job, and a job that waits for its GPU. */
async function assertTold(box, id, next, what, fix) {
  assert.match(await box.run("gjob", "why", id), RegExp(`${what}.*${fix}`, "s"));
  assert.match(await box.run("gqueue", "-j", id, "-f", "NOTE"), RegExp(what));
  assert.match((await box.try("gqueue")).stderr, RegExp(`Job ${id}: .*${what}.*${fix}`));
  const { stdout } = await box.try("gflow", "doctor");
  assert.match(stdout, RegExp(`job ${id} of .*${what}\n +Fix: .*${fix}`));
  await eventually("no expected start", async () => !(await box.job(next)).expected_start);
  assert.match(
    await box.run("gjob", "why", next),
    RegExp(`${what}.*cannot tell, since job ${id} is stuck.*gjob why ${id}`, "s"),
  );
}

test("each wait for input raises one event, unasked, and gqueue warns", {
  executor: "tmux",
  needs: ["GFLOW_TEST_PYTHON"],
  up: false,
}, async (box) => {
  const notices = [];
  await using hook = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (call) => {
    notices.push(await call.json());
    return new Response();
  });
  const webhooks = [{ url: `http://127.0.0.1:${hook.addr.port}`, events: ["job_awaits_input"] }];
  box.configure({ notifications: { enabled: true, webhooks } });
  await box.up();
  const events = await box.events();
  const programs = ["input('Key? '); input('Sure? ')", "import getpass as g; g.getpass()"];
  for (const program of [...programs, "breakpoint()", "import time; time.sleep(99)"]) {
    await box.submit(PYTHON, "-c", program);
  }
  const asked = () => events.filter(({ type }) => type === "job_awaits_input");
  await eventually("the events", () => asked().length === 3 && notices.length === 3);
  assert.match(notices[0].text, /waits for input/);
  const { stderr } = await box.try("gqueue");
  assert.match(stderr, /Job 2: waits for input.*gjob attach 2.*--no-input/);
  assert.deepEqual(stderr.match(/Job \d/g), ["Job 1", "Job 2", "Job 3"]);

  await box.run("gflowd", "reload");
  await type(box, 1, "secret", "Enter");
  await eventually("the second question's event", () => notices.length > 3);
  assert.deepEqual(notices.map(({ job }) => job.id).sort(), [1, 1, 2, 3]);
});

test("a job under SIGSTOP or Ctrl-S is named, with the way to get it going", {
  executor: "tmux",
  gpus: 1,
}, async (box) => {
  const loop = "echo $$ >pid; mkfifo idle; while :; do echo step; read -t 0.1 <>idle; done";
  const id = await box.submit("-g1", "-t", "1h", loop);
  const next = await box.submit("-g1", "true");
  const pid = Number(await box.written("pid"));
  const goesOn = () => eventually("a start", async () => (await box.job(next)).expected_start);
  await goesOn();

  Deno.kill(pid, "SIGSTOP");
  assert.deepEqual((await stallOf(box, id)).processes, [{ pid, name: "bash", state: "T" }]);
  await assertTold(box, id, next, `signal: bash .pid ${pid}, state T.`, `kill -CONT ${pid}`);
  Deno.kill(pid, "SIGCONT");
  await goesOn();

  await type(box, id, "C-s");
  assert.equal((await stallOf(box, id)).kind, "output_paused");
  await assertTold(box, id, next, `Ctrl-S.: bash .pid ${pid}, state S.`, "Ctrl-Q.*gjob attach 1");
  await type(box, id, "C-q");
  await goesOn();
});

test("a job whose terminal is paused can still print, and so save, when it is stopped", {
  executor: "tmux",
}, async (box) => {
  const loop = "until ((stop)); do echo step; sleep 0.05; done";
  const id = await box.submit(
    "--grace",
    "10s",
    `trap stop=1 INT; echo >began; ${loop}; echo saving; echo >saved`,
  );
  await box.written("began");
  await type(box, id, "C-s");
  assert.equal((await stallOf(box, id)).kind, "output_paused");
  await box.run("gcancel", id);
  await box.until(id, "Cancelled");
  assert.equal(box.read("saved"), "\n");
  assert.match(box.log(id), /^saving$/m);
});

// Not every machine, and so not every CI, still has version 1 of cgroups.
const hasFreezer = Deno.readTextFileSync("/proc/mounts").includes(` ${FREEZER} cgroup rw`);
const UNKILLABLE = "a process that outlives SIGKILL is named, and promises no start";

if (!hasFreezer) Deno.test.ignore(`${UNKILLABLE} (needs the cgroup v1 freezer)`, () => {});
else {
  test(UNKILLABLE, { gpus: 1, needs: ["root"] }, async (box) => {
    const id = await box.submit("-g1", "echo $$ >pid; exec sleep 99");
    const next = await box.submit("-g1", "true");
    const pid = await box.written("pid");
    const group = Deno.makeTempDirSync({ dir: FREEZER, prefix: "gflow-test-" });
    try {
      Deno.writeTextFileSync(`${group}/cgroup.procs`, pid);
      Deno.writeTextFileSync(`${group}/freezer.state`, "FROZEN");
      await box.run("gcancel", "--stop-signal", "KILL", "--grace", "1s", id);
      await stallOf(box, id);
      await assertTold(box, id, next, `SIGKILL: \\w+ .pid ${pid}, state D.`, "reboot");
    } finally {
      Deno.writeTextFileSync(`${group}/freezer.state`, "THAWED");
      await box.try("gcancel", id);
      await eventually("the cgroup to empty", () => box.read(`${group}/cgroup.procs`) === "");
      Deno.removeSync(group);
    }
    await box.until(next, "Finished");
  });
}
