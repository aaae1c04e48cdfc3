/** States that earlier programs wrote: Rust gflow's, and each format of our own. */

import assert from "node:assert/strict";
import { readState } from "../../daemon/store/read-state.ts";
import { StateFiles } from "../../daemon/store/state-files.ts";
import { test } from "../support/box.ts";
import { gpuRow } from "../support/fake-gpus.ts";
import { copyFolder, FIXTURES } from "../support/stored.ts";
import { eventually, isAlive } from "../support/wait.ts";

const RUST_BIN = Deno.env.get("GFLOW_TEST_RUST_BIN");
const down = { up: false, executor: "process" };

/** Starts the daemon on a fixture. Returns the jobs as the fixture's own daemon listed them. */
async function startOn(box, fixture) {
  copyFolder(`${FIXTURES}/${fixture}`, box.data);
  await box.up();
  return JSON.parse(box.read(`${box.data}/jobs.json`));
}

/** Compares the keys that `expected` has. Times are kept to the millisecond. */
function assertSameJob(job, expected, except = []) {
  const comparable = (value) =>
    value?.secs_since_epoch ? value.secs_since_epoch * 1000 + value.nanos_since_epoch / 1e6 : value;
  for (const key of Object.keys(expected).filter((key) => !except.includes(key))) {
    const [ours, theirs] = [comparable(job[key]), comparable(expected[key])];
    if (key.endsWith("_at") && ours && theirs) assert.ok(Math.abs(ours - theirs) < 1, key);
    else assert.deepEqual({ id: job.id, [key]: ours }, { id: job.id, [key]: theirs });
  }
}

for (const release of ["0.4.10", "0.4.11", "0.4.12", "0.4.18"]) {
  test(`the state of Rust gflow ${release} is imported whole`, down, async (box) => {
    const expected = await startOn(box, `rust-${release}`);
    // Job 4 was running, and is no more. The waiting jobs depend on it.
    assert.match((await box.until(4, "Failed")).explanation, /gone when Rust gflow's state/);
    const jobs = await box.get("/jobs");
    assert.equal(jobs.length, expected.length);
    for (const [n, job] of expected.entries()) {
      const wasLive = ["Queued", "Hold", "Running"].includes(job.state);
      assertSameJob(jobs[n], job, wasLive ? ["state", "reason", "finished_at", "alive"] : []);
    }
    assert.equal(await box.submit("true"), 12);
  });
}

test(
  "a Rust job that ended within its limit keeps its result, however late the import",
  down,
  async (box) => {
    const job = { run_dir: box.work, submitted_by: "lab", time_limit: { secs: 60, nanos: 0 } };
    const started_at = { secs_since_epoch: 1_000_000, nanos_since_epoch: 0 };
    const jobs = [
      { ...job, id: 1, command: "true", state: "Running", started_at },
      { ...job, id: 2, command: "true", depends_on: 1, auto_cancel_on_dependency_failure: true },
    ];
    box.write(`${box.data}/state.json`, JSON.stringify({ version: 2, jobs, next_job_id: 3 }));
    const result = { exit_code: 0, finished_at_unix_secs: 1_000_030 };
    box.write(`${box.data}/runners/1.result.json`, JSON.stringify(result));
    await box.up();
    assert.equal((await box.until(1, "Finished")).finished_at.secs_since_epoch, 1_000_030);
    await box.until(2, "Finished");
  },
);

test("a state in format 1 opens whole, with its log and blobs", down, async (box) => {
  const expected = await startOn(box, "format-1");
  const jobs = await box.get("/jobs");
  assert.deepEqual(await box.states(), ["Finished", "Failed", "Queued", "Hold", "Cancelled"]);
  for (const [n, job] of expected.entries()) {
    assertSameJob(jobs[n], job, ["explanation", "reason_label"]);
  }
  assert.equal((await box.get("/reservations")).length, 1);
  assert.equal((await box.get("/status")).paused, true);
  const blobs = [...Deno.readDirSync(`${box.data}/blobs`)].map(({ name }) => name);
  const { entries } = await readState(new StateFiles(box.data));
  const { spec } = entries.find(([table, id]) => table === "job" && id === 3)[2];
  assert.ok(blobs.includes(spec.environment));
  assert.match(box.read(`${box.data}/blobs/${spec.payload.blob}`), /echo stored/);
});

test("a state in format 2 opens whole, with its history and shared list", down, async (box) => {
  const expected = await startOn(box, "format-2");
  const jobs = await box.get("/jobs");
  assert.equal(jobs.length, 16);
  for (const [n, job] of expected.entries()) {
    assertSameJob(jobs[n], job, ["explanation", "reason_label"]);
  }
  // Job 12 was last written to the log, and job 13 to the snapshot's history.
  for (const job of jobs.slice(11, 13)) {
    assert.deepEqual(job.depends_on_ids, [3, 4, 5, 6, 7, 8, 9, 10, 11]);
  }
});

test(
  "a state in format 1 has its indices bound to UUIDs at the first reading",
  down,
  async (box) => {
    await startOn(box, "format-1");
    await box.run("gflowd", "down");
    box.gpus.setRows([0, 2, 3].map((id, index) => gpuRow(id, { index })));
    await box.up();
    const { gpus } = await box.get("/info");
    assert.deepEqual(gpus.map(({ uuid, faulted }) => `${uuid.at(-1)} ${faulted}`), [
      "0 false",
      "1 true",
      "2 false",
      "3 false",
    ]);
  },
);

test(
  "a job that Rust gflow's daemon left running is taken over, but not while that daemon runs",
  {
    up: false,
    needs: ["tmux", RUST_BIN ? `${RUST_BIN}/gflowd` : "Rust gflow in GFLOW_TEST_RUST_BIN"],
  },
  async (box) => {
    box.configure({ daemon: { host: "127.0.0.1", port: box.port } });
    // Its jobs run in login shells, and report through whichever gcancel those find.
    box.write(`${box.folder}/.bash_profile`, `PATH=${box.env.PATH}\n`);
    const env = { USER: (await box.run("id", "-un")).trim(), SHELL: "/bin/bash" };
    const rust = box.spawn([`${RUST_BIN}/gflowd`], { env });
    const ended = rust.output();
    await eventually("Rust gflow to answer", () => box.get("/health").catch(() => false));
    box.write("job.sh", `echo $$ >>pids; ${box.gate()[2]}`);
    await box.run(`${RUST_BIN}/gbatch`, "job.sh", { env });
    await box.run(`${RUST_BIN}/gbatch`, "--depends-on", 1, "echo", "next", { env });
    box.write("unheard.sh", `echo $PPID >reporter; ${box.gate("unheard")[2]}`);
    await box.run(`${RUST_BIN}/gbatch`, "unheard.sh", { env });
    const [pid, reporter] = [await box.written("pids"), await box.written("reporter")];

    await box.refuses(["gflowd", "up"], new RegExp(`Rust gflow's daemon \\(pid ${rust.pid}\\)`));
    rust.kill();
    await ended;
    box.open("unheard");
    await eventually("job 3 to report to nobody", () => !isAlive(reporter));
    assert.match((await box.try("gflowd", "up")).stderr, /Imported 3 jobs/);
    await box.until(3, "Failed");
    await box.run("gflowd", "reload");
    assert.deepEqual(await box.states(), ["Running", "Queued", "Failed"]);
    box.open();
    await box.until(1, "Finished");
    await box.until(2, "Finished");
    assert.deepEqual([await box.written("pids"), box.log(2)], [pid, "next\n"]);
  },
);
