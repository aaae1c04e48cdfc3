/** Quotas, holds and placement, through the commands. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { gpuRow } from "../support/fake-gpus.ts";
import { eventually } from "../support/wait.ts";

const SHOW_CARDS = ["printenv", "CUDA_VISIBLE_DEVICES"];

test("quotas come from the config and from gctl, which wins and outlasts a restart", {
  config: {
    quota: {
      default_user: { max_running_gpus: 2, max_queued_jobs: 2 },
      projects: { cv: { max_running_jobs: 0 } },
    },
  },
}, async (box) => {
  await box.refuses(["gbatch", "-g3", "true"], /quota of user \S+ is 2 \(max_running_gpus\)/);
  await box.submit("-g2", "sleep", "60");
  const [second, project] = [await box.submit("-g1", "true"), await box.submit("-P", "cv", "true")];
  await box.refuses(["gbatch", "true"], /Queue quota exceeded/);
  assert.equal((await box.job(second)).reason, "WaitingForQuota");
  assert.match(await box.run("gqueue"), /^ 3 .*\(Quota\)$/m);
  assert.match(
    await box.run("gctl", "quota", "list"),
    /^ user +\S+ +1\/- +2\/2 +2\/2\n project +cv +0\/0 +0\/- +1\/-\n default_user +\* +- +2 +2$/m,
  );

  assert.match(
    await box.run("gctl", "quota", "set", "--default-user", "--max-running-gpus", "3"),
    /^Updated default_user quota\n/,
  );
  await box.until(second, "Finished");
  assert.match(
    await box.run("gctl", "quota", "set", "--project", "cv", "--max-running-jobs", "1"),
    /^Updated project quota 'cv'\n/,
  );
  await box.until(project, "Finished");
  await box.run("gflowd", "restart");
  assert.deepEqual((await box.get("/quotas")).overrides, {
    default_user: { max_running_gpus: 3 },
    projects: { cv: { max_running_jobs: 1 } },
  });
  assert.equal(
    await box.run("gctl", "quota", "remove", "--project", "cv"),
    "Removed project quota override 'cv'\n",
  );
  await box.refuses(["gctl", "quota", "remove", "--project", "cv"], /no matching quota override/);
});

test("a large job starts while a stream of small ones goes on", {
  config: { daemon: { starvation_secs: 1 } },
}, async (box) => {
  await box.submit("-g1", ...box.gate());
  const large = await box.submit("-g4", "true");
  // Shorter limits go first, so the large job would be the very last if no GPUs were kept.
  const stream = await box.submitAll(
    "-g1",
    "-t",
    "1",
    "--array",
    "1-200",
    "sleep 0.$((GFLOW_ARRAY_TASK_ID % 3 + 1))",
  );
  box.open();
  await box.until(large, "Finished");
  assert.equal((await box.job(stream.at(-1))).state, "Queued");
});

test("an outside process is named with its owner, its memory and the command that ignores it", {
  gpus: 1,
  up: false,
}, async (box) => {
  const { pid } = box.spawn(["sleep", "60"]);
  box.gpus.addProcess(0, pid, 600);
  await box.up();
  const id = await box.submit("-g1", "true");
  const me = (await box.run("id", "-un")).trim();
  const command = `gctl gpu-process ignore --gpu 0 --pid ${pid}`;
  assert.match(
    await box.run("gjob", "show", id),
    new RegExp(`pid ${pid} of ${me}, 600 MiB.*${command}`),
  );
  await box.sh(command);
  await box.until(id, "Finished");
  await box.sh(`kill -0 ${pid}`);
});

test("a shared job that outgrows its request is flagged, and no job joins it", {
  gpus: 1,
  config: { daemon: { gpu_poll_interval_secs: 1 } },
}, async (box) => {
  const shared = ["-g1", "--shared", "--gpu-memory", "2G"];
  const greedy = await box.submit(...shared, "use-gpu", "9000", ...box.gate());
  await eventually(
    "the flag",
    async () =>
      /uses 8.8G of GPU 0, far more than the 2G/.test((await box.job(greedy)).explanation),
  );
  const next = await box.submit(...shared, "true");
  assert.equal((await box.job(next)).state, "Queued");
  box.open();
  await box.until(next, "Finished");
});

test(
  "--gpu-type, --gpu-memory and --gpu-ids choose among mixed cards",
  { up: false },
  async (box) => {
    const models = [["NVIDIA A100-SXM4-80GB", 81920], ["NVIDIA A10", 23028], [
      "NVIDIA GeForce RTX 4090",
      24564,
    ], ["NVIDIA L40S", 46068]];
    box.gpus.setRows(models.map(([name, totalMb], index) => gpuRow(index, { name, totalMb })));
    await box.up();
    assert.equal(await box.output("--gpu-type", "a10", ...SHOW_CARDS), "1\n");
    assert.equal(await box.output("--gpu-type", "rtx4090", ...SHOW_CARDS), "2\n");
    assert.equal(await box.output("-g2", "--gpu-memory", "40G", ...SHOW_CARDS), "0,3\n");
    assert.equal(await box.output("--gpu-ids", "1,3", ...SHOW_CARDS), "1,3\n");
    await box.refuses(
      ["gbatch", "--gpu-type", "H100", "true"],
      /of type 'H100', but this machine has 1 x NVIDIA A100/,
    );
    await box.refuses(["gbatch", "--gpu-ids", "7", "true"], /among 7, but .* as GPUs 0,1,2,3/);
  },
);

test("the topology strategy keeps NVLink pairs whole", { up: false }, async (box) => {
  const matrix = [
    "\tGPU0\tGPU1\tGPU2\tGPU3",
    "GPU0\t X \tSYS\tNV4\tSYS",
    "GPU1\tSYS\t X \tSYS\tNV4",
    "GPU2\tNV4\tSYS\t X \tSYS",
    "GPU3\tSYS\tNV4\tSYS\t X ",
  ];
  box.gpus.before(`[[ $1 == topo ]] && echo '${matrix.join("\n")}' && exit`);
  await box.up("--gpu-allocation-strategy", "topology");
  const ids = [
    await box.submit("-g1", "sleep", "60"),
    await box.submit("-g1", "sleep", "60"),
    await box.submit("-g2", "sleep", "60"),
  ];
  assert.deepEqual(await Promise.all(ids.map(async (id) => (await box.job(id)).gpu_ids)), [
    [0],
    [2],
    [1, 3],
  ]);
});
