/** The table of job options, as the API shows it. */

import assert from "node:assert/strict";
import { changeKeysOf } from "../../daemon/contract/job/input.ts";
import { ROWS } from "../../daemon/contract/job/options.ts";
import { test } from "../support/box.ts";
import { assertHas } from "../support/reading.ts";

/** For each key that an update takes: a value, and another. */
const VALUES = {
  command: ["one", "two"],
  script: ["/one.sh", "/two.sh"],
  gpus: [1, 2],
  conda_env: ["one", "two"],
  priority: [1, 2],
  parameters: [{ a: "1" }, { b: "2" }],
  time_limit: [{ secs: 60, nanos: 0 }, { secs: 90, nanos: 0 }],
  memory_limit_mb: [10, 20],
  gpu_memory_limit_mb: [10, 20],
  cpus: [1, 2],
  depends_on_ids: [[1], [1, 2]],
  dependency_mode: ["All", "Any"],
  auto_cancel_on_dependency_failure: [true, false],
  max_concurrent: [1, 2],
  max_retries: [1, 2],
  notifications: [{ emails: ["a@example.org"] }, { emails: ["b@example.org"] }],
  stop_signal: ["SIGTERM", "SIGUSR1"],
  grace_secs: [10, 20],
  no_input: [false, true],
  gpu_type: ["NVIDIA", "Test"],
  requested_gpu_ids: [[0, 1], [2, 3]],
  gpu_sharing_mode: ["Exclusive", "Shared"],
  preemptible: [false, true],
  scheduled_at: [1e9, 2e9].map((secs) => ({ secs_since_epoch: secs, nanos_since_epoch: 0 })),
  send: [["one"], ["two"]],
  fetch: [["one"], ["two"]],
  project: ["one", "two"],
  run_dir: ["/one", "/two"],
  git_commit: ["1".repeat(40), "2".repeat(40)],
  keep_session: [false, true],
};

/** These need a job of their own kind, or are shown in another form. Other tests cover them. */
const SHOWN_OTHERWISE = [
  "argv",
  "script_content",
  "run_name",
  "variables",
  "snapshot",
  "gpu_memory_auto",
  "cluster",
  "overflow",
  "ssh_agent",
];

test("an update stores each key that it takes, and leaves all others", async (box) => {
  const keys = ROWS.flatMap(([, row]) => changeKeysOf(row));
  assert.deepEqual(keys.filter((key) => !SHOWN_OTHERWISE.includes(key)), Object.keys(VALUES));
  await box.submitAll("--hold", "--array", "1-2", "true");
  for (const [key, [, value]] of Object.entries(VALUES)) {
    const job = Object.fromEntries(Object.entries(VALUES).map(([key, [first]]) => [key, first]));
    delete job[key === "script" ? "command" : "script"];
    const { id } = (await box.http("POST", "/jobs", { ...job, hold: true })).body;
    const { body } = await box.http("PATCH", `/jobs/${id}`, { [key]: value });
    assert.deepEqual([body.updated_fields, body.warnings], [[key], undefined]);
    assertHas(await box.job(id), { ...job, [key]: value });
  }
});

test("a key that a request cannot have is named in the answer", async (box) => {
  const warningsOf = async (method, path, json) => {
    const { status, body, headers } = await box.http(method, path, json);
    assert.ok(status < 300, JSON.stringify(body));
    const { warnings = [] } = [body].flat()[0];
    assert.equal(decodeURIComponent(headers.get("x-gflow-warning") ?? ""), warnings.join("\n"));
    return warnings;
  };
  const job = { command: "true", hold: true };
  const typo = "Unknown key gpu is ignored. Did you mean gpus?";
  assert.deepEqual(await warningsOf("POST", "/jobs", { ...job, gpu: 2 }), [typo]);
  assert.deepEqual(await warningsOf("POST", "/jobs/batch", [job, { ...job, gpu: 2 }]), [typo]);
  assert.deepEqual(
    await warningsOf("POST", "/jobs/sweep", { job: { ...job, "é\n": 1 }, members: [{ gpus: 1 }] }),
    ["Unknown key job.é\n is ignored.", "members.gpus cannot be given here, and is ignored."],
  );
  assert.deepEqual(await warningsOf("PATCH", "/jobs/1", { task_id: 3, conda_prefix: "/x" }), [
    "task_id cannot be given here, and is ignored.",
    "conda_prefix cannot be changed by itself, and is ignored.",
  ]);
  assert.match((await warningsOf("POST", "/gpus", { allowed: [0] }))[0], /allowed_indices\?/);
  // As Rust gflow's client does.
  assert.deepEqual(await warningsOf("POST", "/jobs", await box.job(1)), []);
});

test("the OpenAPI description has each option, and each key of a real answer", async (box) => {
  const { components: { schemas }, paths } = await box.get("/openapi.json");
  const keysOf = (name) => Object.keys(schemas[name].properties);
  for (const [, row] of ROWS) {
    for (const key of Object.keys(row.input)) assert.ok(keysOf("NewJob").includes(key), key);
  }
  assert.equal(schemas.NewJob.properties.priority.anyOf[0].maximum, 255);
  assert.ok(paths["/jobs/{id}"].patch.requestBody);
  const answer = Object.keys(await box.job(await box.submit("true")));
  assert.deepEqual(answer.filter((key) => !keysOf("Job").includes(key)), []);
  assert.deepEqual(schemas.Job.required.filter((key) => !answer.includes(key)), []);
});
