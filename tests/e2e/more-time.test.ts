/** gjob update on a running job. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { eventually } from "../support/wait.ts";

const WARNED = "trap 'echo warned' USR1; echo up; while :; do sleep 0.1; done";

test("a running job's new limit, signal and warning hold without the daemon", async (box) => {
  const sbatch = async (...words) =>
    Number(await box.run("gflow", "sbatch", "--parsable", ...words, "--wrap", WARNED));
  /** Sets the limit to that many seconds from now, and is quicker than a command. */
  async function endIn(id, secs) {
    const used = (await box.get(`/debug/jobs/${id}`)).runtime_seconds + 1;
    const time_limit = { secs: used + secs, nanos: 0 };
    assert.equal((await box.http("PATCH", `/jobs/${id}`, { time_limit })).status, 200);
  }
  const plain = await box.submit("-t", "1h", "trap 'echo saved; exit' USR2; sleep 99 & wait");
  await box.run("gjob", "update", plain, "--time", "2h", "--stop-signal", "USR2", "--grace", "5s");
  await box.refuses(["gjob", "update", plain, "-p", 1], /while it runs: --time, /);
  const sooner = await sbatch("--signal=B:USR1@60");
  const later = await sbatch("-t1", "--signal=B:USR1@57");
  await endIn(later, 3600);
  await eventually("both scripts", () => box.log(later) && box.log(sooner));
  await endIn(sooner, 63);

  await box.killDaemon();
  assert.equal(box.log(sooner), "up\n");
  await eventually("the warning", () => box.log(sooner) === "up\nwarned\n");
  assert.equal(box.log(later), "up\n", "the old time of its warning has passed");
  assert.match(box.read(`${box.data}/spool/${plain}.job`), /SIGUSR2/);

  await box.up();
  await box.refuses(["gjob", "update", plain, "--time", "2s"], /already run for.*gcancel/);
  await endIn(sooner, 61);
  await endIn(plain, 1);
  await eventually("a second warning", () => box.log(sooner) === "up\nwarned\nwarned\n");
  await box.until(plain, "Timeout");
  assert.match(box.log(plain), /saved/);
});

labTest("only an admin gives a job time that is reserved", {}, async ({ ann, ada }) => {
  const id = await ann.submit("-g1", "--gpu-ids", "0", "-t", "1h", "sleep", "60");
  const start = new Date((Math.ceil(Date.now() / 3600_000) + 2) * 3600_000).toISOString();
  const reservation = "reserve create --user ada --gpu-spec 0 --duration 1h --start".split(" ");
  await ada.run("gctl", ...reservation, start);
  await ann.refuses(
    ["gjob", "update", id, "-t", "4h"],
    /reservation 1 of ada.* is 0[23]:\d\d:\d\d\./,
  );
  await ann.run("gjob", "update", id, "-t", "2h");
  const { code, stderr } = await ada.try("gjob", "update", id, "--clear-time-limit");
  assert.match(stderr, /Job 1 can now run into reservation 1 of ada/);
  assert.equal(code, 0);
});
