/** gjob compare */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { eventually } from "../support/wait.ts";

const compared = async (box, ...words) =>
  JSON.parse(await box.run("gjob", "compare", ...words, "-o", "json"));
const idsOf = async (box, ...words) => (await compared(box, ...words)).map(({ id }) => id);

test("a sweep is compared while it runs, and after its logs have gone", async (box) => {
  box.write(
    "train.sh",
    `echo "val_loss=$1 acc: 0.$2"; ${box.gate()[2]}; echo '{"val_loss": '$2'}'; echo seed=7`,
  );
  box.write("runs.csv", "first,second,fixed\n3,1,x\n-1,3,x\n2,2,x\n");
  await box.submit("echo", "val_loss=0");
  const ids = await box.submitAll("--param-file", "runs.csv", "train.sh", "{first}", "{second}");
  await eventually(
    "three values",
    async () => (await compared(box)).every((row) => row.metrics.acc),
  );
  assert.deepEqual(await idsOf(box, "@", "--sort", "val_loss"), [3, 4, 2]);
  assert.deepEqual(await idsOf(box, 2, "--sort", "ACC"), [3, 4, 2]);
  assert.match((await box.try("gjob", "compare", "-s", "f1")).stderr, /No job has reported f1 yet/);

  box.open();
  await box.run("gjob", "wait", ...ids);
  await eventually(
    "the metrics to be kept",
    () => ids.every((id) => box.read(`${box.data}/metrics/${id}.json`)),
  );
  await box.sh(`rm ${box.data}/logs/[234].log; gflowd restart`);
  const [best] = await compared(box, "--sort", "val_loss", "--metrics", "val_loss", "--series");
  assert.deepEqual(best.parameters, { first: "3", second: "1", fixed: "x" });
  assert.deepEqual(best.metrics, {
    val_loss: { last: 1, min: 1, max: 3, series: [[1, 3], [2, 1]] },
  });
  const table = await box.run("gjob", "compare", "--sort", "val_loss.min");
  assert.match(
    table,
    /^ JOBID +ST +TIME +first +second +val_loss.min +val_loss +acc\n 3 +CD +\S+ +-1 +3 +-1 +3 +0.3\n/,
  );
  assert.match(
    await box.run("gjob", "compare", "-o", "csv", "-m", "acc", "-s", "first", "-r"),
    /^id,name,state,elapsed_secs,first,second,acc\n2,[\w-]+,Finished,\d+,3,1,0.1\n4.*\n3,.*,-1,3,0.3\n$/,
  );
  await box.refuses(
    ["gjob", "compare", "-s", "val_los"],
    /No job has reported val_los\. There are: val_loss/,
  );
  await box.refuses(["gjob", "compare", 99], /Job 99 not found/);

  await box.run("gctl", "prune", "--older-than", "0s");
  assert.deepEqual([...Deno.readDirSync(`${box.data}/metrics`)], []);
});

test("jobs that are no sweep are told apart by their commands", async (box) => {
  await box.submit("--hold", "python", "t.py", "--lr", "0.1", "depth=2", "--amp");
  await box.submit("--hold", "python t.py --lr=-0.2 depth=2");
  await box.submit("--hold", "--array", "4-5", "true");
  const parametersOf = async (ids) => (await compared(box, ids)).map((row) => row.parameters);
  assert.deepEqual(await parametersOf("1,2"), [{ lr: "0.1", amp: "true" }, { lr: "-0.2" }]);
  assert.deepEqual(await parametersOf("3"), [{ task: "4" }, { task: "5" }]);
});

labTest(
  "another user's metrics are as private as the log",
  { executor: "process" },
  async ({ ann, bob, ada }) => {
    await ann.output("echo", "loss=0.5");
    const { stdout, stderr } = await bob.try("gjob", "compare", 1, "-o", "json");
    assert.deepEqual(JSON.parse(stdout)[0].metrics, {});
    assert.match(stderr, /You may not read the logs/);
    assert.equal((await compared(ada, 1))[0].metrics.loss.last, 0.5);
  },
);
