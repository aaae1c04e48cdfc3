/** gqueue, ginfo and gstats. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { parse as parseYaml } from "yaml";
import { assertHas, cells } from "../support/reading.ts";

/** Jobs 1 to 5: finished, failed, running, queued and held. */
async function oneOfEach(box) {
  await box.submit("-n", "e", "--wait", "true");
  await box.try("gbatch", "-n", "d", "--wait", "false");
  await box.submit("-n", "c", "-g", 2, ...box.gate());
  await box.submit("-n", "b", "-g", 4, "-p", 5, "-t", "2h", "-m", "64M", "-P", "ml", "true");
  await box.submit("-n", "a", "--hold", "true");
}

test("gqueue filters, sorts, limits and groups", async (box) => {
  await oneOfEach(box);
  const cases = {
    "-u all": "345",
    "-a": "12345",
    "-c": "12",
    "-s running,pd": "34",
    "-a -s F": "2",
    "--job 1,4-5": "145",
    "-N a,c": "35",
    "-P ml": "4",
    "--since 2020-01-01": "345",
    "--since 2999-01-01": "",
    "-u nobody": "",
    "-a -r name": "54321",
    "-r state": "453",
    "-r gpus": "534",
    "-r priority": "435",
    "-r time": "453",
    "-n 2": "34",
    "-n -1": "5",
    "-a -n 2": "12",
    "-a -n -2": "45",
  };
  await Promise.all(
    Object.entries(cases).map(async ([flags, ids]) => {
      const { jobs } = JSON.parse(await box.run("gqueue", "-o", "JSON", ...flags.split(" ")));
      assert.equal(jobs.map(({ id }) => id).join(""), ids, flags);
    }),
  );
  assert.match(
    await box.run("gqueue", "-n", -1),
    /^Showing last 1 of 3 jobs \(use --all or -n 0 to show all\)\n\n JOBID/,
  );
  assert.deepEqual((await box.run("gqueue", "-ag")).match(/^\w+ \(1\)(?=\n─{60}\n)/gm), [
    "Running (1)",
    "Queued (1)",
    "Hold (1)",
    "Finished (1)",
    "Failed (1)",
  ]);
  await box.refuses(["gqueue", "-s", "sleeping"], /sleeping/);
});

test("gqueue, ginfo and gstats print their tables and formats", async (box) => {
  assert.equal(
    await box.run("gqueue", "-o", "csv"),
    "id,name,state,time,gpus,user,submitted_at,reason\n",
  );
  await oneOfEach(box);
  assert.deepEqual(cells((await box.run("gqueue")).replace(/\d\d:\d\d:\d\d/, "00:00:00")), [
    ["JOBID", "NAME", "ST", "TIME", "NODES", "NODELIST(REASON)"],
    ["3", "c ○", "R", "00:00:00", "2", "0,1"],
    ["4", "b", "PD", "-", "4", "(WaitingForResources)"],
    ["5", "a", "H", "-", "0", "(JobHeldUser)"],
  ]);
  assert.deepEqual(
    cells(await box.run("gqueue", "-j", "4,5", "-f", "TIMELIMIT,MEMORY,PROJECT,REASON")).slice(1),
    [["02:00:00", "64M", "ml", "WaitingForResources"], ["UNLIMITED", "-", "-", "JobHeldUser"]],
  );
  assert.equal(await box.sh("gqueue -j 1 -f ST | tail -n 1"), "CD\n");
  assert.match(
    await box.run("gqueue", "-o", "csv"),
    /^3,c,Running,[\d:]+,"\[0,1\]",[^,]+,[\dT:-]+Z,-$/m,
  );
  assert.equal(
    await box.run("gqueue", "-o", "csv", "-f", "id,name,nodelist"),
    'JOBID,NAME,NODELIST(REASON)\n3,c,"0,1"\n4,b,(WaitingForResources)\n5,a,(JobHeldUser)\n',
  );
  assert.match(await box.run("gqueue", "-l", "-o", "csv"), /^id,.*,reason,START,.*,NOTE\n3,c,/);
  assert.equal(
    (await box.try("gqueue", "-o", "json", "-f", "ST")).stderr,
    "Warning: --format has no effect with -o json\n",
  );
  assertHas(parseYaml(await box.run("gqueue", "-o", "yaml")).jobs[1], {
    id: 4,
    name: "b",
    state: "Queued",
    time: "-",
    gpus: [],
    project: "ml",
    memory_mb: 64,
    time_limit: "02:00:00",
    reason: "WaitingForResources",
  });
  assert.deepEqual(cells(await box.run("ginfo")), [
    ["PARTITION", "GPUS", "NODES", "STATE", "JOB(REASON)"],
    ["gpu", "2", "2,3", "idle"],
    ["gpu", "2", "0,1", "allocated", "3 (c)"],
  ]);

  assertHas(JSON.parse(await box.run("gstats", "-u", "all", "-o", "json")), {
    total_jobs: 5,
    completed_jobs: 1,
    failed_jobs: 1,
    running_jobs: 1,
    queued_jobs: 1,
    jobs_with_gpus: 2,
    success_rate: 50,
  });
  assert.match(
    await box.run("gstats", "-t", "2999-01-01", "-o", "csv"),
    /^metric,value\ntotal_jobs,0\n.*avg_wait_secs,\n.*total_gpu_hours,0\.00\n.*success_rate,0\.0\n$/s,
  );
  assert.match(await box.run("gstats", "-a"), /Total Jobs: +5\n.*Success Rate: +50\.0%/s);
});

test("odd names keep JSON valid and tables aligned, and never reach the terminal raw", async (box) => {
  const names = ['say "hi"', "two\nlines", "实验一", "\x1b[2Jred"];
  for (const name of names) await box.submit("--hold", "-n", name, "-P", name, "echo", name);
  assert.deepEqual(
    JSON.parse(await box.run("gqueue", "-o", "json")).jobs.map((job) => job.project),
    names,
  );
  const table = await box.run("gqueue", "-f", "NAME,PROJECT,COMMAND,ST");
  const starts = table.trimEnd().split("\n").map((line) =>
    line.replace(/\p{Script=Han}/gu, "xx").lastIndexOf(" ")
  );
  assert.deepEqual(starts, Array(5).fill(starts[0]));
  assert.ok(
    !(table + await box.run("gjob", "show", 4) + await box.run("gqueue", "-o", "yaml")).includes(
      "\x1b",
    ),
  );
  const refusedInYaml = "a\x7f\x85\x9b\u2028\uffff\tb";
  await box.submit("--hold", "-P", refusedInYaml, "true");
  const yaml = await box.run("gqueue", "-j", 5, "-o", "yaml");
  assert.match(yaml, /^[ -~\n]*$/);
  assert.equal(parseYaml(yaml).jobs[0].project, refusedInYaml);
});

test("gqueue --watch redraws as jobs change", async (box) => {
  const watcher = box.spawn(["gqueue", "-w", "--interval", 1]);
  let seen = "";
  for await (const text of watcher.stdout.pipeThrough(new TextDecoderStream())) {
    if (seen === "") await box.submit("--hold", "-n", "newcomer", "true");
    if ((seen += text).includes("newcomer")) break;
  }
  assert.match(seen, /No jobs found.*newcomer/s);
});

test("gstats counts the GPUs that were in use at once, and times are local", async (box) => {
  await box.submit("-g", 2, "--wait", "true");
  await box.submit("-g", 1, "--array", "1-2", ...box.gate());
  await box.submit("-g", 1, "--shared", "--gpu-memory", "1G", "--array", "1-2", ...box.gate());
  for (const id of [2, 3, 4, 5]) await box.until(id, "Running");
  const busy = new Set((await box.get("/jobs?state=Running")).flatMap((job) => job.gpu_ids));
  const id = await box.submit("-g", 4, "--begin", "2099-01-31T22:00Z", "true");
  assert.match(await box.run("gstats"), new RegExp(`Peak GPU Usage: +${busy.size}\\n`));

  const inTokyo = { env: { TZ: "Asia/Tokyo" } };
  for (const command of ["why", "show", "log", "attach"]) {
    const { stdout, stderr } = await box.try("gjob", command, id, inTokyo);
    assert.match(stdout + stderr, /not start before 2099\/02\/01-07:00:00\./, command);
  }
  assert.match((await box.job(id)).explanation, /2099-01-31T22:00:00Z/);
  const { since } = JSON.parse(await box.run("gstats", "-t", "today", "-o", "json", inTokyo));
  assert.equal((since + 9 * 3600) % 86_400, 0);
});
