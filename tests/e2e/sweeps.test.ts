/** Arrays and parameter sweeps. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";

async function logs(box, ...words) {
  const ids = await box.submitAll("--wait", ...words);
  return ids.map((id) => box.log(id).trimEnd());
}

test("an array's tasks get their number, in the forms that the manual shows", async (box) => {
  assert.deepEqual(
    await logs(
      box,
      "--array",
      "3,7",
      "echo",
      "$GFLOW_ARRAY_TASK_ID",
      "f${GFLOW_ARRAY_TASK_ID}x",
      "$HOME",
    ),
    ["3 f3x $HOME", "7 f7x $HOME"],
  );
  const withId = ["echo", "out/$GFLOW_JOB_ID", "${GFLOW_JOB_ID}x", "$GFLOW_JOB_IDS"];
  assert.deepEqual(await logs(box, "--array", "9", ...withId), ["out/3 3x $GFLOW_JOB_IDS"]);
  assert.deepEqual(
    await logs(box, "--param", "v=[1,2],$GFLOW_JOB_ID", ...withId.slice(0, 2), "{v}"),
    [
      "out/4 [1,2]",
      "out/5 $GFLOW_JOB_ID",
    ],
  );
  assert.equal((await box.job(4)).actual_command, "echo out/4 '[1,2]'");
  assert.deepEqual(await logs(box, ...withId.slice(0, 2)), ["out/$GFLOW_JOB_ID"]);
  const choose = '$(echo "0.001 0.01" | cut -d" " -f$GFLOW_ARRAY_TASK_ID)';
  assert.deepEqual(await logs(box, "--array", "1-2", "echo", "--lr", choose), [
    "--lr 0.001",
    "--lr 0.01",
  ]);
});

test("a parameter stays one argument in a command, in shell text and in a script", async (box) => {
  const param = ["--param", "my-text=it's $HOME; *"];
  box.write("job.sh", 'printf "[%s]" "$GFLOW_PARAM_MY_TEXT" "$1" {other}');
  const commands = [
    ["printf", "[%s]", "{my-text}", "{my-text}", "{other}"],
    [`printf '[%s]' {my-text} "{my-text}" {other}`],
    [`printf '[%s]' '{my-text}' "$(echo {my-text})" {other}`],
    ["job.sh", "{my-text}"],
  ];
  for (const words of commands) {
    assert.deepEqual(await logs(box, ...param, ...words), [
      "[it's $HOME; *][it's $HOME; *][{other}]",
    ]);
  }
});

test("--dry-run prints each job without a daemon", { up: false }, async (box) => {
  const dry = (...words) => box.run("gbatch", "--dry-run", ...words);
  assert.equal(await dry("echo", "a b"), "Would submit 1 batch job:\n  [1] echo 'a b' (GPUs: 0)\n");
  assert.equal(
    await dry("-g", 1, "--array", "4-5", "true"),
    "Would submit 2 array job(s):\n  [1] true (GPUs: 1, task_id: 4)\n  [2] true (GPUs: 1, task_id: 5)\n",
  );
  box.write("rows.csv", "\ufeffmodel;lr\r\nvit;0,01\r\n");
  assert.equal(
    await dry(
      "--param-file",
      "rows.csv",
      "--param",
      "seed=1:2",
      "echo",
      "{model}",
      "{lr}",
      "{seed}",
    ),
    "Would submit 2 batch job(s):\n  [1] echo vit 0.01 1 (GPUs: 0)\n  [2] echo vit 0.01 2 (GPUs: 0)\n",
  );
});

test(
  "a placeholder that names no parameter does not pass in silence",
  { up: false },
  async (box) => {
    box.write("rows.csv", "Batch Size\n32\n");
    await box.refuses(
      ["gbatch", "--param-file", "rows.csv", "echo", "{batch_size}"],
      /but 'Batch Size' is/,
    );
    const { stdout, stderr } = await box.try(
      "gbatch",
      "--dry-run",
      "--param",
      "lr=1",
      "echo",
      "{lr}",
      "${lr}",
      "{seed}",
    );
    assert.match(stdout, /echo 1 '\$\{lr\}' '\{seed\}'/);
    assert.equal(stderr, "Warning: {seed} is not a parameter, and is left as it is\n");
    const unpaired = await box.try("gbatch", "--dry-run", "--param", "a=[1,2],[3", "echo", "{a}");
    assert.match(unpaired.stderr, /do not pair up, so it is split at every comma/);
  },
);

test("--max-concurrent limits a sweep until gctl set-limit raises it", async (box) => {
  const printed = await box.run(
    "gbatch",
    "--param",
    "lr=0.1,0.2,0.3",
    "--name-template",
    "lr{lr}",
    "--max-concurrent",
    1,
    ...box.gate(),
  );
  const { group_id } = await box.until(1, "Running");
  assert.equal(
    printed,
    `Submitted 3 batch jobs with group_id: ${group_id}
  (You can update the limit with: gctl set-limit 1 <N>)
Submitted batch job 1 (lr0_1)\nSubmitted batch job 2 (lr0_2)\nSubmitted batch job 3 (lr0_3)\n`,
  );
  assert.deepEqual(await box.states(), ["Running", "Queued", "Queued"]);
  assert.equal(
    await box.run("gctl", "set-limit", 1, 2),
    `Found job 1 in group '${group_id}'\nUpdated max_concurrency to 2 for group '${group_id}' (3 jobs affected)\n`,
  );
  assert.deepEqual(await box.states(), ["Running", "Running", "Queued"]);
  await box.run("gctl", "set-limit", group_id, 3);
  await box.until(3, "Running");
});

test("one command reruns just the failed tasks of an array", async (box) => {
  await box.try("gbatch", "--wait", "--array", "1-10%4", "(( GFLOW_ARRAY_TASK_ID % 3 ))");
  await box.run("gjob", "redo", "1-10", "--failed");
  assert.deepEqual(
    (await box.get("/jobs")).slice(10).map((job) => [job.task_id, job.max_concurrent]),
    [[3, 4], [6, 4], [9, 4]],
  );
});

test("a batch with one bad job submits none", async (box) => {
  box.write("rows.csv", `name\nshort\n${"long".repeat(60)}\n`);
  await box.refuses(
    ["gbatch", "--param-file", "rows.csv", "--name-template", "{name}", "true"],
    /over 200/,
  );
  assert.deepEqual(await box.states(), []);
});
