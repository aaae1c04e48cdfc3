/** The four questions: when will it start, how far is it, why did it fail, is the card used. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { gpuRow } from "../support/fake-gpus.ts";
import { PYTHON } from "../support/python.ts";
import { eventually } from "../support/wait.ts";

const cell = async (box, id, column) =>
  (await box.run("gqueue", "-j", id, "-f", column)).split("\n")[1];
const polling = (daemon) => ({
  gpus: 2,
  config: { daemon: { gpu_poll_interval_secs: 1, ...daemon } },
});

test("gjob why names the jobs on the cards and those ahead, the start, and what would help", {
  gpus: 2,
}, async (box) => {
  await box.submit("-g2", "-t", "2h", "-n", "big", "sleep", "60");
  await box.submit("-g2", "-p", "20", "true");
  const id = await box.submit("-g1", "true");
  const why = await box.run("gjob", "why", id);
  for (
    const line of [
      /^ {2}GPU 1: job 1 \(big\) of \S+, 0[12]:\d\d:\d\d left by its time limit$/m,
      /^1 job ahead of it: 2$/m,
      /^Expected start: cannot tell/m,
      /gjob update 3 --priority 21/,
    ]
  ) {
    assert.match(why, line);
  }
  await box.run("gjob", "update", id, "--priority", "21");
  const { job, blocked_by } = JSON.parse(await box.run("gjob", "why", id, "-o", "json"));
  const late = job.expected_start.secs_since_epoch -
    (await box.job(1)).started_at.secs_since_epoch - 7200;
  assert.deepEqual([blocked_by, Math.abs(late) <= 1], ["gpus", true]);
  assert.match(await cell(box, id, "START"), /^\d\d\/\d\d-\d\d:\d\d:\d\d$/);
  assert.match(
    await box.run("gqueue", "-l"),
    /^ JOBID +NAME +ST +TIME +NODES +NODELIST\(REASON\) +START +PROGRESS +ETA +CAUSE/,
  );
});

test("for each other reason, the command that gjob why gives lets the job start", async (box) => {
  const follow = async (id, reason, pattern) => {
    const why = await box.run("gjob", "why", id);
    assert.match(why, reason);
    await box.sh(pattern.exec(why)[0]);
    await box.until(id, "Finished");
  };
  const parent = await box.submit("--hold", "true");
  await follow(await box.submit("-d", parent, "true"), /waits for job 1/, /gjob update.*deps/);
  await follow(parent, /is on hold/, /gjob release \d+/);
  await follow(
    await box.submit("--begin", "now+1h", "true"),
    /Expected start: .* in 00:59/,
    /gjob hold.*now/,
  );
  await box.run("gctl", "pause");
  await follow(await box.submit("true"), /paused/, /gctl resume/);
  await box.run("gctl", "quota", "set", "--default-user", "--max-running-jobs", "0");
  await follow(await box.submit("true"), /max_running_jobs = 0/, /gctl quota set.* 1/);
  const start_time = {
    secs_since_epoch: Math.floor(Date.now() / 1000) + 3600,
    nanos_since_epoch: 0,
  };
  await box.http("POST", "/reservations", {
    user: "bob",
    gpu_count: 4,
    start_time,
    duration_secs: 60,
  });
  await follow(
    await box.submit("-g1", "true"),
    /Reservation 1 keeps GPUs for bob/,
    /gjob update.*--time \S+/,
  );
});

test("an unchanged tqdm loop shows percent and time left, and then how long it has been silent", {
  needs: ["GFLOW_TEST_PYTHON"],
  config: { daemon: { silent_secs: 1 } },
}, async (box) => {
  box.write(
    "train.py",
    "import time, tqdm\nfor n in tqdm.trange(1000, mininterval=0, miniters=1):\n    time.sleep(60 if n == 50 else 0.02)\n",
  );
  const id = await box.submit("-g4", PYTHON, "train.py");
  const next = await box.submit("-g1", "true");
  await eventually(
    "the stall",
    async () => (await box.job(id)).silent && (await box.job(id)).progress_percent === 5,
  );
  assert.match(
    await box.run("gqueue", "-j", id, "-f", "PROGRESS,ETA,NOTE"),
    /^ 5% +00:0\d:\d\d +silent for 00:00:0\d$/m,
  );
  assert.equal(JSON.parse(await box.run("gqueue", "-o", "json")).jobs[0].progress_percent, 5);
  assert.match(await box.run("gjob", "why", next), /left by its progress.*Expected start: \d/s);
});

test("a phase promises no start, and what the job then states does", async (box) => {
  const states =
    'for n in $(seq 100 900); do echo $n/1000 >"$GFLOW_PROGRESS_FILE"; sleep 0.1; done';
  const id = await box.submit(
    "-g4",
    `echo 'Epoch: [3][40/100] loss 1'; ${box.gate()[2]}; ${states}`,
  );
  const next = await box.submit("-g1", "true");
  await eventually("the phase", async () => (await box.job(id)).phase);
  assert.match(await box.run("gqueue", "-j", id, "-f", "PROGRESS"), /^epoch 3: 40%/m);
  const { phase, progress_percent } = JSON.parse(await box.run("gqueue", "-o", "json")).jobs[0];
  assert.deepEqual([phase, progress_percent], [{ name: "epoch 3", percent: 40 }, undefined]);
  assert.equal((await box.job(next)).expected_start, null);
  box.open();
  await eventually("an expected start", async () => (await box.job(next)).expected_start);
  assert.match(await box.run("gjob", "why", id), /Progress: \d\d%, about [\d:]+ left/);
});

test("a job that waits for terminal input is marked", { executor: "tmux" }, async (box) => {
  const [asker, sleeper] = [
    await box.submit("read -p 'Overwrite? ' answer"),
    await box.submit("sleep", "60"),
  ];
  await eventually("the mark", async () => (await box.job(asker)).awaits_input);
  assert.deepEqual([await cell(box, asker, "NOTE"), await cell(box, sleeper, "NOTE")], [
    "waits for input",
    "-",
  ]);
  assert.match(await box.run("gjob", "why", asker), /gjob attach 1/);
});

test("the queue gives a failure's cause, and a guess is shown as one", async (box) => {
  const error = "torch.OutOfMemoryError: CUDA out of memory. Tried to allocate 2.00 GiB.";
  await box.try(
    "gbatch",
    "--wait",
    `printf '%s\\n' 'Traceback (most recent call last):' '  File "t.py", line 1, in <module>' '${error}'; exit 1`,
  );
  await box.try("gbatch", "--wait", "kill -9 $$");
  await box.try("gbatch", "--wait", "exit 3");
  assert.equal(
    await box.run("gqueue", "-a", "-f", "CAUSE"),
    "CAUSE\nGPU out of memory\nprobably killed by SIGKILL\n-\n",
  );
  for (const command of ["why", "show"]) {
    assert.match(await box.run("gjob", command, "1"), /Tried to allocate 2.00 GiB.*gjob redo 1/s);
  }
  assert.match(await box.run("gjob", "why", "3"), /Cause: cannot tell/);
});

test(
  "use is measured, kept through a restart and after the end, and summed",
  polling(),
  async (box) => {
    box.gpus.setRows([gpuRow(0, { utilization: 80, usedMb: 1500 }), gpuRow(1)]);
    const id = await box.submit("-g1", "use-gpu", "1500", ...box.gate());
    await eventually("the samples", async () =>
      (await box.job(id)).usage.peak_host_memory_mb &&
      (await box.job(id)).usage.peak_gpu_memory_mb);
    assert.match(
      await box.run("ginfo", "-l"),
      /^ 0 +NVIDIA Test GPU +1.5G\/24G +80% +30C +allocated +\S+: job 1 /m,
    );
    await box.killDaemon();
    box.open();
    await box.up();
    const { usage } = await box.until(id, "Finished");
    assert.deepEqual([
      usage.mean_gpu_percent,
      usage.peak_gpu_memory_mb,
      usage.peak_host_memory_mb > 0,
    ], [80, 1500, true]);
    assert.match(await box.run("gstats"), /Mean Load: +80.0%.*Peak GPU Memory: +1.5G/s);
  },
);

test(
  "a job that worked and then holds its card idle is flagged, and its owner told",
  polling({ idle_gpu_secs: 1 }),
  async (box) => {
    box.gpus.setRows([gpuRow(0, { utilization: 90 }), gpuRow(1, { utilization: "[N/A]" })]);
    const events = await box.events();
    const [id, unknown] = [
      await box.submit("-g1", "sleep", "60"),
      await box.submit("-g1", "sleep", "60"),
    ];
    await eventually("a reading", async () => (await box.job(id)).usage.mean_gpu_percent === 90);
    box.gpus.setRows([gpuRow(0), gpuRow(1, { utilization: "[N/A]" })]);
    const event = await eventually(
      "the event",
      () => events.find(({ type }) => type === "job_gpu_idle"),
    );
    assert.deepEqual([event.job_id, event.gpu_ids], [id, [0]]);
    assert.match(
      (await box.try("gqueue")).stderr,
      /^Warning: Job 1: GPU 0 idle for 00:00:0\d.*\n$/,
    );
    assert.deepEqual([await box.states(), await cell(box, unknown, "NOTE")], [[
      "Running",
      "Running",
    ], "-"]);
  },
);

test(
  "an idle job is cancelled only where that is the policy",
  polling({ idle_gpu_secs: 1, idle_gpu_action: "cancel" }),
  async (box) => {
    assert.equal(
      (await box.until(await box.submit("-g1", "sleep", "60"), "Cancelled")).reason_label,
      "IdleGpu",
    );
  },
);

test(
  "a job on a card that it was not given is flagged, and that card is not handed out",
  polling(),
  async (box) => {
    const id = await box.submit("-g1", "CUDA_VISIBLE_DEVICES=1 use-gpu 900 sleep 60");
    await eventually("the flag", async () => (await box.job(id)).usage.stray_gpu_ids.length > 0);
    assert.equal(await cell(box, id, "NOTE"), "seen on GPU 1, which it was not given");
    assert.equal((await box.job(await box.submit("-g1", "true"))).state, "Queued");
  },
);

test(
  "ginfo -w keeps the cards and the queue live on one screen",
  { needs: ["tmux"] },
  async (box) => {
    const terminal = (...words) => box.run("tmux", "-L", "terminal", ...words);
    await terminal("new-session", "-d", "-x", "140", "ginfo -w --interval 1");
    await eventually(
      "the screen",
      async () =>
        /NVIDIA Test GPU.*No jobs wait or run/s.test(await terminal("capture-pane", "-p")),
    );
    await box.submit("-g1", "-n", "fresh", "sleep", "60");
    await eventually(
      "the job",
      async () => /job 1 \(fresh\).*JOBID.* fresh +R/s.test(await terminal("capture-pane", "-p")),
    );
  },
);

test(
  "a preempted job saves its checkpoint, and its next attempt goes on from there",
  { gpus: 1 },
  async (box) => {
    box.write(
      "train.sh",
      "[ -e checkpoint ] && exec echo resumed\ntrap 'echo > checkpoint; exit' INT\necho > started\nsleep 60\n",
    );
    const waiting = box.try("gbatch", "--wait", "--preemptible", "-g1", "train.sh");
    await box.written("started");
    await box.output("-g1", "-p", "11", "true");
    assert.equal((await waiting).code, 0);
    const { reason_label, retried_as } = await box.job(1);
    assert.deepEqual([reason_label, box.log(retried_as)], ["Preempted", "resumed\n"]);
  },
);
