/**
 * Faults of the machine strike while 200 jobs run. Afterwards each job has run exactly once.
 *
 *   deno task slow tests/slow/faults.test.ts -- --seed=1
 *
 * The seed fixes the jobs and the faults' order and length, but not how fast the machine is.
 */

import assert from "node:assert/strict";
import { parseArgs } from "node:util";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { EXECUTORS, test } from "../support/box.ts";
import { daemonLog, smallDisk, withFailingSyncs, withoutDescriptors } from "../support/faults.ts";
import { seeded } from "../support/story.ts";
import { eventually } from "../support/wait.ts";

const { values: { seed } } = parseArgs({
  args: Deno.args,
  options: { seed: { type: "string", default: "1" } },
});

const JOBS = 200;
const ROUNDS = 3;
const PATIENCE_MS = 120_000;

/** Each applies a fault, and lifts it once `meanwhile` is done. `sign` shows that it has struck. */
function faultsOf(box, inside) {
  const perl = Deno.realPathSync(findProgram("perl"));
  const around = (before, after) => async (meanwhile) => {
    await inside(before);
    await meanwhile();
    await inside(after);
  };
  const jobs = box.path("jobs");
  const reason = (pattern) => async () =>
    (await box.get("/jobs?state=Queued")).some((job) => pattern.test(job.explanation));
  return {
    "failed launches": {
      apply: around(`mount --bind /bin/false ${perl}`, `umount -l ${perl}`),
      sign: reason(/its runner ended before the job began/),
    },
    "a missing directory": {
      apply: around(`mv ${jobs} ${jobs}.away`, `mv ${jobs}.away ${jobs}`),
      sign: reason(/jobs cannot be entered/),
    },
    "no descriptors": {
      apply: (meanwhile) => withoutDescriptors(box, meanwhile),
      sign: () => true,
    },
    "failed syncs": {
      apply: (meanwhile) => withFailingSyncs(box, meanwhile),
      sign: async () => /Input\/output error/.test((await box.get("/health")).problems),
    },
    "a full disk": {
      apply: around(`cat /dev/zero >>${box.dataPath}/filler; true`, `rm ${box.dataPath}/filler`),
      sign: reason(/No space left/),
    },
    SIGKILL: {
      async apply(meanwhile) {
        await box.killDaemon();
        await meanwhile();
        await inside("gflowd up");
      },
      sign: () => true,
    },
  };
}

function jobsOf(box, random) {
  return Array.from({ length: JOBS }, (_, index) => ({
    command: `echo $GFLOW_JOB_ID >>${box.work}/ran; echo output; sleep ${
      (0.3 * random()).toFixed(2)
    }`,
    run_dir: box.path("jobs"),
    gpus: 1,
    max_retries: 2,
    depends_on_ids: index > 20 && random() < 0.5 ? [1 + Math.floor(random() * (index - 10))] : [],
  }));
}

for (const executor of EXECUTORS) {
  test(`faults of the machine cost no job: seed ${seed} [${executor}]`, {
    executor,
    gpus: 2,
    up: false,
    needs: ["root", "unshare", "nsenter", "prlimit", "strace", "perl"],
  }, async (box) => {
    const random = seeded(Number(seed) * 7919);
    const inside = await smallDisk(box, "8m");
    box.dataPath = box.data;
    box.data = inside.root + box.data;
    Deno.mkdirSync(box.path("jobs"));
    await inside("gflowd up");
    for (const job of jobsOf(box, random)) {
      assert.equal((await box.http("POST", "/jobs", { ...job, hold: true })).status, 201);
    }
    const ran = () => (box.read("ran") ?? "").split("\n").filter(Boolean).map(Number);

    const faults = Object.entries(faultsOf(box, inside));
    const shuffled = () => faults.map((each) => [random(), each]).sort(([a], [b]) => a - b);
    const plan = Array.from({ length: ROUNDS }, shuffled).flat().map(([, fault]) => fault);
    // The jobs are released in shares, so that some wait at every fault, on a machine of any speed.
    const share = Math.floor(JOBS / plan.length);
    let released = 0;
    const release = async (count) => {
      const ids = Array.from({ length: count }, () => ++released);
      const { status } = await box.http("POST", "/jobs/actions", { action: "release", ids });
      assert.equal(status, 200);
    };
    for (const [name, { apply, sign }] of plan) {
      const before = ran().length;
      await release(share);
      await eventually(`a job to start before ${name}`, () => ran().length > before, PATIENCE_MS);
      await apply(async () => {
        await eventually(`a sign of ${name}`, sign, PATIENCE_MS);
        await new Promise((resolve) => setTimeout(resolve, 1200 * random()));
      });
    }
    await release(JOBS - released);

    const live = async () => (await box.get("/jobs?state=Queued,Running&limit=1")).length;
    await eventually("the queue to empty", async () => await live() === 0, PATIENCE_MS);
    const jobs = await box.get("/jobs");
    const unfinished = jobs.filter(({ state }) => state !== "Finished");
    assert.deepEqual(unfinished.map((job) => `${job.id} ${job.state}: ${job.explanation}`), []);
    assert.deepEqual(ran().sort((a, b) => a - b), jobs.map(({ id }) => id));
    assert.equal(jobs.length, JOBS);
    assert.match(daemonLog(box), /Too many open files/);
    await eventually("an empty spool", () => Deno.readDirSync(`${box.data}/spool`).next().done);
  });
}
