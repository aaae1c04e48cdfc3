/** The power goes while jobs are being submitted, started and ended. The page cache is lost. */

import assert from "node:assert/strict";
import { MachineOff } from "../support/control.ts";
import { submit, test } from "./lab.ts";

const CUTS = 2;
const JOBS_BEFORE_A_CUT = 12;
/** The first thing that each job does, and on disk before it goes on. */
const MARK = 'echo "$GFLOW_JOB_ID $NAME" | dd of=starts oflag=append,sync conv=notrunc status=none';

/** Each job has an environment of its own, which is stored apart from the job. */
function submitNamed(machine, name, command, keys) {
  const environment = btoa(`NAME=${name}\0PATH=/usr/bin\0`);
  return submit(machine, "bob", command, { environment, ...keys });
}

/** Adds the name of each job that is acknowledged to `names`, by id. */
async function submitUntilCut(machine, names) {
  const enough = names.size + JOBS_BEFORE_A_CUT;
  async function keepSubmitting() {
    while (true) {
      const name = crypto.randomUUID();
      const id = await submitNamed(machine, name, MARK);
      assert.ok(!names.has(id), `id ${id} was given twice`);
      names.set(id, name);
      // At once after an answer, and while the other submission is under way.
      if (names.size === enough) await machine.kill();
    }
  }
  for (const { reason } of await Promise.allSettled([keepSubmitting(), keepSubmitting()])) {
    if (!(reason instanceof MachineOff)) throw reason;
  }
}

function assertRebooted({ id, state, explanation }) {
  assert.equal(state, "Failed", `job ${id}`);
  assert.match(explanation, /the machine rebooted/);
}

test("power cuts: no acknowledged job is lost or runs twice, and none cut off is Finished", async (machine) => {
  const names = new Map();
  for (let cut = 0; cut < CUTS; cut++) {
    const long = `${MARK}; [ -e /run/first-attempt ] || exit 0; touch "$NAME"; sleep infinity`;
    await machine.run("touch /run/first-attempt");
    const plain = await submitNamed(machine, `plain-${cut}`, long);
    const retried = await submitNamed(machine, `retried-${cut}`, long, { max_retries: 1 });
    const after = { depends_on_ids: [plain], auto_cancel_on_dependency_failure: true };
    const dependent = await submitNamed(machine, "dependent", MARK, after);
    await machine.waitFor(`ls /srv/marks/{plain,retried}-${cut}`);

    await submitUntilCut(machine, names);
    await machine.start();

    assert.equal((await machine.get("/health")).status, "ok");
    assertRebooted(await machine.until(plain, "Failed"));
    const attempt = await machine.until(retried, "Failed");
    assertRebooted(attempt);
    await machine.until(attempt.retried_as, "Finished");
    await machine.until(dependent, "Cancelled");
  }

  await machine.eventually("the queue to empty", async () => {
    return (await machine.get("/jobs?state=Queued,Running")).length === 0;
  });
  const starts = (await machine.run("cat /srv/marks/starts")).split("\n");
  assert.equal(new Set(starts).size, starts.length, `a job started twice: ${starts}`);
  const jobs = new Map((await machine.get("/jobs")).map((job) => [job.id, job]));
  let finished = 0;
  for (const [id, name] of names) {
    assert.ok(jobs.has(id), `job ${id} is lost`);
    if (jobs.get(id).state !== "Finished") {
      assertRebooted(jobs.get(id));
      continue;
    }
    assert.ok(starts.includes(`${id} ${name}`), `job ${id} did not run with its environment`);
    finished++;
  }
  // Beside the two long jobs, two more can be running at a cut.
  assert.ok(finished >= names.size - 2 * CUTS, `only ${finished} of ${names.size} finished`);
  console.log(`${CUTS} cuts: ${names.size} jobs acknowledged, ${finished} Finished`);
});
