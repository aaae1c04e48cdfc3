/** Choosing GPUs, and reservations. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { assertHas, cells, facts } from "../support/reading.ts";

test("set-gpus and gpu-process decide which cards jobs get", { up: false }, async (box) => {
  box.gpus.addProcess(2, Deno.pid);
  await box.up();
  assert.equal(
    await box.run("gctl", "set-gpus", "1-2"),
    "GPU restriction updated: only GPUs [1, 2] will be used\n",
  );
  assert.equal(
    await box.run("gctl", "show-gpus"),
    `0\tavailable\trestricted\n1\tavailable\n2\tin_use\tunmanaged(pid=${Deno.pid})\n3\tavailable\trestricted\n`,
  );
  const id = await box.submit("-g", 2, "true");
  assert.equal((await box.job(id)).state, "Queued");
  const process = ["--gpu", 2, "--pid", Deno.pid];
  await box.run("gctl", "gpu-process", "ignore", ...process);
  assert.deepEqual((await box.until(id, "Finished")).gpu_ids, [1, 2]);
  assert.equal(await box.run("gctl", "gpu-process", "list"), `gpu=2\tpid=${Deno.pid}\n`);
  await box.run("gctl", "gpu-process", "unignore", ...process);
  assert.equal(await box.run("gctl", "gpu-process", "list"), "No ignored GPU processes\n");
  assert.match(await box.run("gctl", "set-gpus", "all"), /^GPU restriction removed/);
});

const create = (
  start,
  flags,
) => ["gctl", "reserve", "create", "--start", start, "--duration", "1h30m", ...flags.split(" ")];

test("reservations are made, listed, charted and cancelled in the configured zone", {
  config: { timezone: "Asia/Shanghai" },
}, async (box) => {
  const reserve = (...words) => box.run("gctl", "reserve", ...words);
  assert.equal(
    await box.run(...create("2099-02-01 14:00", "--user alice --gpus 2")),
    "Reservation created successfully.\n  ReservationID=1\n",
  );
  await box.run(...create("2099-02-01 14:00", "--user bob --gpu-spec 0,2 --timezone UTC"));
  assert.deepEqual(cells(await reserve("list")), [
    ["ID", "USER", "GPUS", "START", "END", "STATUS"],
    ["1", "alice", "2", "2099-02-01 14:00:00", "2099-02-01 15:30:00", "Pending"],
    ["2", "bob", "[0,2]", "2099-02-01 22:00:00", "2099-02-01 23:30:00", "Pending"],
  ]);
  const chart = await reserve(
    "list",
    "--timeline",
    "--from",
    "2099-02-01 12:00",
    "--to",
    "2099-02-02 00:00",
  );
  const [alice, bob] = chart.match(/^#\d.*/gm).map((line) => line.indexOf("░"));
  assert.ok(0 < alice && alice < bob, chart);
  assert.match(await reserve("list", "--timeline", "--range", "-2h:+6h"), /None in this time/);
  const spring = "--from 2099-03-07 --to 2099-03-11 --timezone America/New_York";
  await box.run(...create("2099-03-08 12:00", "--user carol --gpus 1"));
  assert.match(await reserve("list", ...spring.split(" ")), /03-08 00:00 +03-09 00:00/);
  const refused = [
    ["2099-02-01T06:30:00Z", "--gpus 3", /Conflict with reservation 1/],
    ["2099-02-01 14:10", "--gpus 1", /hour or half hour/],
    ["2001-02-01 14:00", "--gpus 1", /in the past/],
    ["2099-03-08 02:30", "--gpus 1 --timezone America/New_York", /daylight saving time skips it/],
    ["2099-11-01 01:30", "--gpus 1 --timezone America/New_York", /ambiguous.*-04:00 or .*-05:00/],
    ["2099-02-01 14:00", "--gpus 1 --timezone Mars", /Unknown time zone/],
  ];
  await Promise.all(
    refused.map(([start, flags, why]) => box.refuses(create(start, `--user eve ${flags}`), why)),
  );
  assert.equal(await reserve("cancel", 2), "Reservation 2 cancelled successfully.\n");
  assertHas(facts(await reserve("get", 2)), {
    User: "bob",
    GPUIndices: "0,2",
    Duration: "1h 30m",
    Status: "Cancelled",
  });
  assert.equal(
    await reserve("list", "--user", "bob", "--status", "pending"),
    "No reservations found.\n",
  );
});

test("a job that would run into another user's reservation waits, and a short one runs", async (box) => {
  const tomorrow = new Date(Date.now() + 86_400_000).toISOString().replace(/:.*/, ":00:00Z");
  await box.run(...create(tomorrow, "--user alice --gpus 4"));
  await box.submit("-g", 1, "-t", "2d", "true");
  await box.output("-g", 1, "-t", "1h", "true");
  assert.equal((await box.job(1)).state, "Queued");
  await box.run("gctl", "reserve", "cancel", 1);
  await box.until(1, "Finished");
});
