/** gflow doctor --gpus, with a mock libcuda. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { addGpus, buildLibcuda, informationOf, ROWS, uuidOf } from "../support/gpu-nodes.ts";
import { labTest } from "../support/lab.ts";

const OPTIONS = { up: false, needs: ["cc"], executor: "process" };

async function start(box) {
  box.gpus.setRows(ROWS);
  await box.up();
  return await buildLibcuda(box);
}

async function report(box, env, ...flags) {
  const result = await box.try("gflow", "doctor", "--gpus", ...flags, { env });
  assert.equal(result.stderr, "");
  for (const secret of [box.folder, "0123456789ab", "ann ", "root"]) {
    assert.ok(!result.stdout.includes(secret), `${secret} is in ${result.stdout}`);
  }
  return result;
}

test("each free GPU is tried, and a busy one is left alone", {
  ...OPTIONS,
  executor: "tmux",
}, async (box) => {
  const env = await start(box);
  await box.until(await box.submit("--gpus", 1, ...box.gate()), "Running");
  const { code, stdout } = await report(box, env);
  assert.match(stdout, /personal daemon, isolate_gpus off.*\nLinux .*CUDA 12\.4\n/);
  assert.match(stdout, /^warning +GPU 0 .*not tried, because it is in use$/m);
  for (const n of [1, 2, 3]) {
    assert.match(
      stdout,
      new RegExp(`^ok +GPU ${n} .*only this GPU \\(CUDA_VISIBLE_DEVICES=${n}\\)$`, "m"),
    );
  }
  assert.equal(code, 0);
});

test(
  "a wrong GPU, a missing one, a broken one and a bad libcuda are found",
  OPTIONS,
  async (box) => {
    const env = await start(box);
    const [a, b, c] = env.MOCK_GPUS.split(" ");
    const wrong = await report(box, {
      ...env,
      MOCK_GPUS: `${b} ${a} ${c}`,
      MOCK_BROKEN: uuidOf(2),
    });
    assert.match(wrong.stdout, /^PROBLEM +GPU 0 .*=0, CUDA shows GPU 1$/m);
    assert.match(wrong.stdout, /^PROBLEM +GPU 2 .*CtxRetain failed with CUDA_ERROR_ECC_UNCORR/m);
    assert.match(
      wrong.stdout,
      /^PROBLEM +GPU 3 .*cuInit failed with CUDA_ERROR_NO_DEVICE \(100\)/m,
    );
    assert.equal(wrong.code, 1);

    box.write(`${box.tools}/libcuda.so.1`, "");
    await box.run("gctl", "set-gpus", "0");
    const { stdout } = await report(box, env);
    assert.match(stdout, /^PROBLEM +GPU 0 .*libcuda cannot be loaded: .*libcuda\.so\.1/m);
    assert.match(stdout, /^warning +GPU 1 .*does not schedule it$/m);
  },
);

test("where nothing can be tried, it says so", {
  ...OPTIONS,
  config: { projects: { require_project: true } },
}, async (box) => {
  const env = await start(box);
  await box.refuses(["gflow", "doctor", "--gpus"], /Add --project/);
  await box.run("gctl", "set-gpus", "0");
  assert.equal((await report(box, env, "--project", "p")).code, 0);
  await box.run("gctl", "pause");
  await box.refuses(["gflow", "doctor", "--gpus"], /paused/);
  await box.run("gflowd", "restart", "--simulate-gpus", 2);
  await box.refuses(["gflow", "doctor", "--gpus"], /simulated/);
});

labTest("the fence is tried too", {
  ...OPTIONS,
  config: { daemon: { isolate_gpus: true } },
}, async (lab) => {
  const { box, root, ann } = lab;
  await addGpus(lab);
  const env = await buildLibcuda(box, { usesNodes: true });
  await root.up("--system");
  const fine = await report(ann, env);
  assert.match(fine.stdout, /^ok +GPU 1 .*DEVICES=0\); the fence leaves only \/dev\/nvidia3$/m);
  assert.equal(fine.stdout.match(/^ok/gm).length, 4);
  assert.equal(fine.code, 0);

  // A driver whose GPU has a node that the fence does not cover.
  await root.sh("rm /dev/nvidia1; mknod -m 666 /dev/nvidia1 c 1 3; gctl set-gpus 0");
  const leaky = await report(ann, env);
  assert.match(leaky.stdout, /^PROBLEM +GPU 0 .*the fence leaks: .*shows GPU 0, GPU 3$/m);

  await root.sh(`rm ${informationOf(0)}`);
  const stuck = await report(ann, env);
  assert.match(stuck.stdout, /^warning +GPU 0 .*its job did not start \(\w+\)$/m);
  assert.match(stuck.stdout, /^PROBLEM +GPUs +none could be tried/m);
  assert.equal((await box.states()).at(-1), "Cancelled");
});
