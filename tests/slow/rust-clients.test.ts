/** Rust gflow's own programs, against our daemon. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";

const needs = ["GFLOW_TEST_RUST_BIN"];

/** Runs a line of shell with Rust gflow first on PATH, and returns its output without colours. */
function rust(box) {
  const bin = Deno.env.get("GFLOW_TEST_RUST_BIN");
  return async (line) => {
    const output = await box.sh(`export PATH=${bin}:$PATH USER=$(id -un); ${line}`);
    // deno-lint-ignore no-control-regex
    return output.replace(/\x1b\[[\d;]*m/g, "");
  };
}

test("its gbatch, gqueue, gjob and gcancel work", { needs }, async (box) => {
  const run = rust(box);
  assert.match(await run("gbatch --version"), /^gbatch 0\.4/);
  box.write("job.sh", "# GFLOW --gpus 2\necho on $CUDA_VISIBLE_DEVICES\n");
  assert.match(await run("gbatch -n first job.sh"), /^Submitted batch job 1 \(first\)/);
  await box.until(1, "Finished");
  assert.equal(await run("gjob log 1"), "on 0,1\n");

  await run(
    "gbatch -g 4 -t 10 -m 1G -P cv sleep 60; gbatch -d @ --param a=1,2 --max-concurrent 1 echo {a}; gbatch -g 1 --begin now+1h true",
  );
  assert.match(
    await run("gqueue"),
    /^ 2 .* R .* 4 +0,1,2,3 *\n 3 .* PD .*\(Dependency\).*\n 4 .*\n 5 .*\(BeginTime\)/m,
  );
  assert.match(await run("gqueue -t"), /├─3/);
  assert.match(
    await run("gjob hold 3; gjob update 3 -p 30 -t 5; gjob show 3"),
    /State=Hold \(H\)\n +Priority=30.*TimeLimit=00:05:00/s,
  );
  await run("gjob update 3 --clear-time-limit; gjob release 3");
  const updated = await box.job(3);
  assert.deepEqual([
    updated.time_limit,
    updated.priority,
    updated.depends_on_ids,
    updated.parameters,
  ], [null, 30, [2], { a: "1" }]);

  assert.equal(await run("gcancel 2,5"), "Job 2 cancelled.\nJob 5 cancelled.\n");
  await box.until(4, "Cancelled");
  assert.match(await run("gjob redo 1"), /Submitted batch job 6/);
  await box.until(6, "Finished");
  const { jobs } = JSON.parse(await run("gqueue -a -o json"));
  assert.deepEqual(jobs.map((job) => job.state), await box.states());
  assert.equal(jobs[2].reason, "DependencyFailed:2");
});

test("its ginfo, gctl and gstats work, also on what only we can do", {
  needs,
  up: false,
}, async (box) => {
  const run = rust(box);
  await box.up("--gpu-allocation-strategy", "topology");
  await box.submit("-g4", "--preemptible", "sleep", "60");
  await box.output("-g4", "-p", "20", "true");
  await box.try("gbatch", "--wait", "kill -9 $$");
  await box.run("gctl", "pause");
  await box.submit("--array", "1-2", "true");
  assert.match(await run("gqueue -a"), /SystemError:preempted for job 2/);
  assert.match(await run("ginfo"), /gpu +4 +0,1,2,3 +allocated +3 /);
  assert.equal(JSON.parse(await run("gstats -o json")).total_jobs, 6);

  assert.match(await run("gctl set-gpus 0,2; gctl show-gpus"), /^1\tin_use\trestricted$/m);
  assert.match(await run("gctl set-limit 5 1"), /2 jobs affected/);
  assert.match(
    await run(
      "gctl quota set --user bob --max-running-jobs 2; gctl quota list; gctl quota remove --user bob",
    ),
    /user +bob +0\/2.*Removed/s,
  );
  assert.equal(await run("gctl gpu-process list"), "No ignored GPU processes\n");
  const start = `${new Date().getUTCFullYear() + 1}-06-01T10:00:00Z`;
  const reserved = await run(
    `gctl reserve create --user bob --gpus 2 --start ${start} --duration 1h; gctl reserve list; gctl reserve get 1; gctl reserve cancel 1`,
  );
  assert.match(reserved, /ReservationID=1.*bob.*Pending.*GPUCount=2.*cancelled successfully/s);
});
