/** Running a job again with a fix, and the same changes to one that waits. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { assertHas, facts } from "../support/reading.ts";

/** The log of the copy. */
async function redo(box, ...words) {
  const id = Number(await box.run("gjob", "redo", "--parsable", "--wait", ...words));
  return box.log(id);
}

const editing = (expression) => ({ env: { EDITOR: `sed -i -e "${expression}"` } });

test("redo changes a parameter, a variable, the directory and the command", async (box) => {
  const env = { OLD: "old", TOKEN: "secret-value" };
  await box.output("--param", "lr=1", "--param", "bs=64", "echo {lr} {bs} $NEW $OLD ${PWD##*/}", {
    env,
  });
  assert.equal(await redo(box, 1, "--param", "bs=16"), "1 16 old work\n");
  assert.equal(await redo(box, 2, "--env", "NEW=a=b"), "1 16 a=b old work\n");
  box.write("other/file", "");
  assert.equal(await redo(box, 3, "--unset", "OLD", "--chdir", "other"), "1 16 a=b other\n");
  const shell = { env: { NEW: "hush" } };
  assert.equal(
    await redo(box, 4, "--env", "NEW", "-c", "echo $NEW {bs} $TOKEN", shell),
    "hush 16 secret-value\n",
  );
  assert.equal(facts(await box.run("gjob", "show", 5)).ChangedVariables, "NEW,OLD");
  assert.doesNotMatch(JSON.stringify(await box.job(5)), /hush/);

  await box.refuses(
    ["gjob", "redo", 1, "--param", "batch=8"],
    /no parameter 'batch'. It has: lr, bs/,
  );
  await box.refuses(["gjob", "redo", 1, "--env", "CUDA_VISIBLE_DEVICES=1"], /Use --gpus/, 2);
  await box.refuses(["gjob", "redo", 1, "--env", "ABSENT"], /ABSENT is not set/, 2);
  await box.refuses(["gjob", "redo", 1, "--chdir", "nowhere"], /Directory not found/);
  assert.equal((await box.get("/jobs")).length, 5);
});

test("an update warns of a parameter that the job does not have", async (box) => {
  await box.submit("--hold", "--param", "lr=1", "echo", "{lr}");
  assert.equal((await box.try("gjob", "update", 1, "--param", "lr=2")).stderr, "");
  const { stderr } = await box.try("gjob", "update", 1, "--param", "lrr=3");
  assert.match(stderr, /Job 1 had no parameter 'lrr'/);
});

test("each job of a sweep keeps its other parameters", async (box) => {
  await box.submit(
    "--hold",
    "--param",
    "lr=1,2",
    "--param",
    "bs=64",
    "--param",
    "tag=x",
    "echo",
    "{lr}",
    "{bs}",
  );
  const { stderr } = await box.try("gjob", "update", "--sweep", 1, "--param", "bs=32");
  assert.match(stderr, /Job 2 loses tag/);
  await box.run("gjob", "release", "--sweep", 1);
  await box.run("gjob", "wait", "--sweep", 1);
  await box.run("gjob", "redo", "--sweep", 1, "--param", "bs=8", "--wait");
  assert.deepEqual([1, 2, 3, 4].map((id) => box.log(id)), ["1 32\n", "2 32\n", "1 8\n", "2 8\n"]);
});

test("update and redo take gbatch's other settings, and can remove them", async (box) => {
  await box.submit("--hold", "true");
  const flags =
    "-n fixed -P vision --gpu-ids 1,2 --shared --gpu-memory 1G --preemptible --max-retries 2";
  await box.run("gjob", "update", 1, ...flags.split(" "));
  const set = {
    run_name: "fixed",
    project: "vision",
    gpus: 2,
    requested_gpu_ids: [1, 2],
    gpu_sharing_mode: "Shared",
    preemptible: true,
    max_retries: 2,
  };
  assertHas(await box.job(1), set);
  await box.run("gcancel", "fixed");
  const clear =
    "--hold --no-shared --no-preemptible --clear-gpu-choice --clear-max-retries --begin 2099-01-01";
  await box.run("gjob", "redo", "fixed", ...clear.split(" "));
  const copy = await box.job(2);
  assertHas(copy, {
    ...set,
    state: "Hold",
    requested_gpu_ids: null,
    gpu_sharing_mode: "Exclusive",
    preemptible: false,
    max_retries: 0,
  });
  assert.ok(copy.scheduled_at);
});

test("redo --edit keeps the kind of command that it was given", async (box) => {
  await box.output("--array", "7", "echo", "bs=64", "$GFLOW_ARRAY_TASK_ID", "a  b");
  assert.equal(await redo(box, 1, "--edit", editing("s/bs=64/bs=8/")), "bs=8 7 a  b\n");
  const piped = await box.try("gjob", "redo", 1, "--edit", editing("/^echo/s/$/ | cat/"));
  const [, kept] = /would not fill in.*Your text is in (\S+)\.$/m.exec(piped.stderr);
  assert.match(box.read(kept), /\| cat/);
  Deno.removeSync(kept.replace(/\/[^/]*$/, ""), { recursive: true });
  await box.refuses(["gjob", "redo", 1, "--edit", editing("d")], /empty, so nothing was done/);
  await box.refuses(["gjob", "redo", 1, "--edit", { env: { EDITOR: "false" } }], /exited with 1/);

  const script = await box.submit("--wait", box.write("job.sh", "echo script $1"), "one");
  assert.equal(await redo(box, script, "--edit", editing("s/one$/two/")), "script two\n");
  await box.refuses(["gjob", "redo", 1, script, "--edit", editing("")], /different commands/);
  const stored = await box.submit("--wait", "-", "arg", { stdin: "echo old $1\n" });
  assert.match((await box.try("gjob", "redo", stored)).stderr, /as it was first submitted/);
  assert.equal(await redo(box, stored, "--edit", editing("s/old/new/")), "new arg\n");
});

test("redo says that a snapshot's old code runs, and --snapshot freezes the new", {
  needs: ["git"],
}, async (box) => {
  box.write("code.txt", "one\n");
  await box.sh("git init -q");
  await box.output("--snapshot", "cat", "code.txt");
  box.write("code.txt", "two\n");
  const { stderr } = await box.try("gjob", "redo", 1, "--wait");
  assert.match(stderr, /job 2 runs the old code.*--snapshot/);
  assert.equal(box.log(2), "one\n");

  const fresh = await box.try("gjob", "redo", 1, "--snapshot", "--hold", { cwd: "/" });
  assert.deepEqual([fresh.code, fresh.stderr], [0, ""]);
  box.write("code.txt", "three\n");
  await box.run("gjob", "release", 3);
  await box.until(3, "Finished");
  assert.equal(box.log(3), "two\n");
  assert.equal(await redo(box, 1, "--no-snapshot"), "three\n");
  await box.refuses(["gjob", "redo", 1, "--chdir", "/"], /Add --snapshot or --no-snapshot/);
});

test("redo warns that a list is one value of a parameter", async (box) => {
  await box.run("gbatch", "--wait", "--param", "lr=1", "echo", "{lr}");
  const warningFor = async (value) => (await box.try("gjob", "redo", "1", "--param", value)).stderr;
  assert.match(await warningFor("lr=0.2,0.3"), /lr gets '0.2,0.3' as one value/);
  assert.doesNotMatch(await warningFor("lr=[64,64]"), /one value/);
});

test("gcancel of a preempted job names the attempt that goes on", { gpus: 1 }, async (box) => {
  const spare = await box.submit("-g1", "--preemptible", "sleep 60");
  await box.until(spare, "Running");
  await box.submit("-g1", "sleep 60");
  await box.until(spare, "Cancelled");
  assert.match((await box.try("gcancel", spare)).stderr, /To cancel that too: gcancel 3\n/);
  assert.doesNotMatch((await box.try("gcancel", spare, 3)).stderr, /To cancel that/);
});
