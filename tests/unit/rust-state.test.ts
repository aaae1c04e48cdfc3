/** Layouts of Rust gflow's state that the fixtures lack, and the keeping of the original. */

import assert from "node:assert/strict";
import { encode } from "@msgpack/msgpack";
import { storeTest, submission } from "../support/stored.ts";

const at = (secs) => ({ secs_since_epoch: secs, nanos_since_epoch: 0 });

/** With the keys of release 0.3.8. */
const oldJob = (id, state) => ({
  id,
  script: null,
  command: `echo ${id}`,
  gpus: 1,
  conda_env: null,
  run_dir: "/tmp/lab",
  priority: 10,
  depends_on: id > 1 ? 1 : null,
  task_id: null,
  run_name: null,
  state,
  gpu_ids: null,
  started_at: null,
  finished_at: state === "Finished" ? at(1000) : null,
});
const [first, second] = [oldJob(1, "Finished"), oldJob(2, "Queued")];

const JSON_LAYOUTS = {
  "a list of jobs": { jobs: [first, second], state_path: "/tmp/lab/state.json", next_job_id: 3 },
  "jobs by id": { jobs: { 2: second, 1: first }, next_job_id: 3 },
  "version 1, and a counter that lags": { version: 1, jobs: [first, second], next_job_id: 1 },
};

for (const [layout, state] of Object.entries(JSON_LAYOUTS)) {
  storeTest(`a state.json with ${layout} is imported`, async (folder) => {
    folder.write("state.json", JSON.stringify(state));
    const { states, jobs, state: { settings } } = await folder.open();
    assert.deepEqual(states, ["Finished", "Queued"]);
    assert.equal(jobs[0].status.finishedAt, 1_000_000);
    assert.deepEqual([jobs[1].spec.payload.text, jobs[1].spec.dependsOn], ["echo 2", [1]]);
    assert.equal(settings.nextJobId, 3);
  });
}

const RESERVATIONS = {
  arrays: [3, [], "", 1, [0, 2], [
    [4, "lab", { indices: [2] }, [100, 0], [60, 0], "Pending", [50, 0], null],
  ], 5],
  maps: {
    version: 4,
    next_job_id: 1,
    allowed_gpu_indices: [0, 2],
    reservations: [{
      id: 4,
      user: "lab",
      gpu_spec: { indices: [2] },
      start_time: at(100),
      duration: { secs: 60, nanos: 0 },
      status: "Pending",
      created_at: at(50),
    }],
  },
};

for (const [form, rust] of Object.entries(RESERVATIONS)) {
  storeTest(`reservations and allowed GPUs are imported from ${form}`, async (folder) => {
    folder.write("state.msgpack", encode(rust));
    const { reservations, allowedGpus, settings } = (await folder.open()).state;
    const { user, gpus, startAt, endAt } = reservations.get(4);
    assert.deepEqual([user, gpus, startAt, endAt], ["lab", [2], 100_000, 160_000]);
    assert.deepEqual([allowedGpus, settings.nextReservationId], [[0, 2], 5]);
  });
}

storeTest("the jobs of Rust gflow's recovery journal join those of its state", async (folder) => {
  const scheduler = { version: 4, jobs: [oldJob(2_000_000_000, "Finished")] };
  folder.write("state.json", JSON.stringify({ jobs: [first, second] }));
  folder.write("state.journal.jsonl", JSON.stringify({ ts: 1, kind: "snapshot", scheduler }));
  assert.deepEqual((await folder.open()).ids, [1, 2, 2_000_000_000]);
});

storeTest("a state with one unreadable job is not imported in part", async (folder) => {
  folder.write("state.json", JSON.stringify({ jobs: [first, { ...second, state: "Asleep" }] }));
  const { store: { trouble }, ids } = await folder.open();
  assert.match(trouble.detail, /job number 2 has a bad value for state/);
  assert.deepEqual([ids, folder.names().includes("state.msgpack")], [[], false]);
});

storeTest("a version above 4 is taken for newer, not for damaged", async (folder) => {
  folder.write("state.msgpack", encode({ version: 5, jobs: 7 }));
  assert.match((await folder.open()).store.trouble.state_backup, /\.backup\.\d+$/);
});

for (const [release, name] of [["0.4.10", "state.json"], ["0.4.18", "state.msgpack"]]) {
  storeTest(`${name} is kept, and imported only once`, `rust-${release}`, async (folder) => {
    const original = folder.read(name);
    const imported = await folder.open();
    assert.match(imported.warnings.join(), /Imported 11 jobs/);
    const copy = folder.names().find((each) => each.startsWith(`${name}.rust.`));
    assert.deepEqual(folder.read(copy), original);
    imported.record(submission(12));
    const again = await folder.open();
    assert.deepEqual([again.ids.length, again.warnings], [12, []]);
  });
}
