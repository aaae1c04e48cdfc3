/** The parts of overflow that need no cluster. */

import assert from "node:assert/strict";
import { directivesOf } from "../../daemon/cluster/directives.ts";
import { Login, LoginRefused } from "../../daemon/cluster/login.ts";
import { PathMap } from "../../daemon/cluster/path-map.ts";
import { sbatchLinesWithout, sbatchValue } from "../../daemon/contract/text/sbatch-lines.ts";
import { update } from "../../scheduler/events/revise.ts";
import { HOUR, MINUTE, Story } from "../support/story.ts";

const overflow = { cluster: "hpc", afterMs: 2 * HOUR };

function placeOf(story, id) {
  const { status, remote } = story.job(id);
  return status.state !== "Running" ? "waits" : remote ? "there" : "here";
}

function busyMachine() {
  const story = new Story({ gpus: 1, clusters: ["hpc"], starvationMs: HOUR });
  return { story, first: story.submit({ gpus: 1 }) };
}

Deno.test("a job overflows when its time is up, and is then started nowhere else", () => {
  const { story, first } = busyMachine();
  const [id, behind] = [story.submit({ gpus: 1, overflow }), story.submit({ gpus: 1 })];
  story.pass(2 * HOUR - 1);
  assert.equal(placeOf(story, id), "waits");
  story.pass(1);
  story.exit(first);
  assert.deepEqual([placeOf(story, id), placeOf(story, behind)], ["there", "here"]);
  assert.equal(story.effects.filter(({ job }) => job.id === id).length, 1);
});

Deno.test("a job that starts here in time stays here", () => {
  const { story, first } = busyMachine();
  const id = story.submit({ gpus: 1, overflow });
  story.pass(HOUR);
  story.exit(first);
  story.pass(5 * HOUR);
  assert.equal(placeOf(story, id), "here");
});

Deno.test("the wait for a dependency does not count toward overflow", () => {
  const { story } = busyMachine();
  const parent = story.submit();
  const id = story.submit({ gpus: 1, overflow, dependsOn: [parent] });
  story.pass(5 * HOUR);
  story.exit(parent);
  story.pass(2 * HOUR - 1);
  assert.equal(placeOf(story, id), "waits");
  story.pass(1);
  assert.equal(placeOf(story, id), "there");
});

Deno.test("a sweep keeps its limit, and the tasks that wait for it may still run here", () => {
  const { story, first } = busyMachine();
  const ids = [1, 2, 3].map(() =>
    story.submit({ gpus: 1, overflow, group: "g", maxConcurrent: 1 })
  );
  story.pass(3 * HOUR);
  story.exit(first);
  story.exit(ids[0]);
  assert.deepEqual(ids.slice(1).map((id) => placeOf(story, id)), ["here", "waits"]);
});

Deno.test("a job that is too large goes at once, and a retry tries this machine first", () => {
  const { story, first } = busyMachine();
  assert.equal(placeOf(story, story.submit({ gpus: 8, overflow })), "there");
  const id = story.submit({ gpus: 1, overflow, maxRetries: 1 });
  story.pass(2 * HOUR);
  story.exit(first);
  story.exit(id, 1);
  assert.equal(placeOf(story, story.job(id).status.retriedAs), "here");
});

Deno.test("only a waiting job can be moved, and only with what its cluster can do", () => {
  const { story, first } = busyMachine();
  const move = (id, cluster = "hpc") => story.send((step) => update(step, id, { cluster }));
  assert.throws(() => move(first), /is Running/);
  assert.throws(
    () => move(story.submit({ gpus: 1, preemptible: true })),
    /--preemptible works only/,
  );
  const id = story.submit({ gpus: 1, overflow });
  assert.throws(() => move(id, "hcp"), /Unknown cluster/);
  move(id);
  assert.equal(placeOf(story, id), "there");
});

Deno.test("refused keys are offered again after ever longer pauses, and new keys at once", async () => {
  let [now, tries] = [0, 0];
  const login = new Login(() => now);
  const round = async (agents = []) => {
    login.choose(agents);
    await assert.rejects(
      login.attempt(() => (tries++, Promise.reject(new Error("Permission denied (publickey)")))),
      LoginRefused,
    );
  };
  for (; now <= 70 * MINUTE; now += 15_000) await round();
  assert.equal(tries, 4);
  for (const keys of ["a", "a", "a b", "a b"]) await round([{ socket: "/agent", keys }]);
  assert.equal(tries, 6);
});

Deno.test("a path is mapped only where it stands whole, and the longest one wins", () => {
  const { text } = new PathMap([["/data", "/d"], ["/data/big", "/b"]]);
  assert.equal(
    text(
      `/data --in=/data/x "/data/big/y":/data/bigger /data2 /my/data ./data $HOME/data ~/data /dataé`,
    ),
    `/d --in=/d/x "/b/y":/d/bigger /data2 /my/data ./data $HOME/data ~/data /dataé`,
  );
});

Deno.test("#SBATCH options are found in each spelling, and unknown ones stay as they are", () => {
  const script = `#!/bin/sh\r
#SBATCH --site-option='a -d b' -a1-3 --depend afterok:1 --wait-all-nodes=1 # -o no\r
#SBATCH   --export-file=x\r
#SBATCH -H -o "my log"\r
true
#SBATCH -o late`;
  assert.deepEqual(
    ["array", "dependency", "output", "export"].map((name) => sbatchValue(script, name)),
    ["1-3", "afterok:1", "my log", undefined],
  );
  assert.deepEqual(sbatchLinesWithout(script, ["array", "dependency", "hold", "wait", "output"]), [
    "#SBATCH --site-option='a -d b' --wait-all-nodes=1",
    "#SBATCH   --export-file=x",
  ]);
});

Deno.test("a moved job keeps the GPU type that this machine ignored, with its present count", () => {
  const job = { id: 1, owner: "ann", spec: { gpus: 3, batch: { name: "n", tasks: 1 } } };
  for (const asked of ["--gres=gpu:a100:2,disk:5", "--gpus a100:2 --gres disk:5"]) {
    const lines = directivesOf(job, `#SBATCH ${asked}\n`).filter((line) => /gpu|gres/.test(line));
    assert.deepEqual(lines, ['#SBATCH --gres="gpu:a100:3,disk:5"']);
  }
});
