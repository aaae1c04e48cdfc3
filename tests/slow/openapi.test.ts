/** The daemon's answers against its OpenAPI description. */

import assert from "node:assert/strict";
import * as v from "valibot";
import { OPERATIONS } from "../../daemon/api/openapi/operations.ts";
import { ROOT } from "../../scripts/run.ts";
import { test } from "../support/box.ts";

const DESCRIBED = Object.assign({}, ...Object.values(OPERATIONS));
const SEED = Deno.env.get("GFLOW_FUZZ_SEED") ?? "1";
const EXAMPLES = 15 * Number(Deno.env.get("GFLOW_FUZZ_SCALE") ?? 1);

/** Schemathesis is not told of these paths, and so tries no other method on them either. */
const WITHHELD = {
  "/resume": "lets jobs start",
  "/shutdown": "stops the daemon",
  "/doctor": "starts a trial job, even on a paused daemon",
  "/notifications/test": "sends messages",
  "/events": "never ends",
};

/** These succeed only with a job that runs, a cluster, or a GPU that is broken, missing or in use. */
const OUT_OF_REACH = [
  "POST /jobs/{id}/finish",
  "POST /jobs/{id}/fail",
  "POST /jobs/{id}/signal",
  "POST /jobs/{id}/join",
  "POST /clusters/{name}/check",
  "POST /gpus/restore",
  "POST /gpus/forget",
  "POST /gpu-processes/ignore",
  "POST /gpu-processes/unignore",
];

const CHECKS = [
  "not_a_server_error",
  "status_code_conformance",
  "content_type_conformance",
  "response_headers_conformance",
  "response_schema_conformance",
  "negative_data_rejection",
];

/** Parsing drops the keys that a schema does not have, so one that is not described shows too. */
function assertFits(route, answer) {
  assert.deepEqual(v.parse(DESCRIBED[route].answer, answer), answer);
}

/** Jobs that have ended in several ways, with logs and metrics, and some that wait. */
async function seed(box) {
  await box.run("gbatch", "--wait", "-g1", "--param", "lr=1,2", "echo loss={lr}; echo loss=nan");
  await box.try("gbatch", "--wait", "--project", "p", "echo 'CUDA out of memory'; exit 1");
  await box.submit("--hold", "--time", "5", "-", { stdin: "#!/bin/sh\ntrue\n" });
  await box.submit("--depends-on", "4", "true");
  await box.submitAll("--hold", "--array", "1-3", "true");
  for (const days of [1, 2, 3]) {
    const secs_since_epoch = Math.floor(Date.now() / 1000) + days * 86_400;
    await box.http("POST", "/reservations", {
      user: "ann",
      start_time: { secs_since_epoch, nanos_since_epoch: 0 },
      duration_secs: 60,
      ...days === 1 ? { gpu_count: 1 } : { gpu_indices: [1] },
    });
  }
  await box.run("gctl", "quota", "set", "--default-user", "--max-running-jobs", "100");
}

/**
 * Starts the daemon anew behind two locks, each enough by itself: it is paused, and there is a file
 * in place of the directory in which every launch begins.
 */
async function lock(box) {
  await box.sh("gctl pause; gflowd down");
  await box.up();
  Deno.removeSync(`${box.data}/spool`, { recursive: true });
  box.write(`${box.data}/spool`, "");
}

// No webhook, mail server or cluster is in the config, and a request cannot name one.
test("schemathesis finds no fault, on a daemon that cannot start a job", {
  needs: ["GFLOW_TEST_SCHEMATHESIS"],
  executor: "process",
}, async (box) => {
  await seed(box);
  await lock(box);
  // On any other daemon, these would start at once.
  for (const _ of [1, 2]) await box.submit("touch", "started");
  const jobs = await box.get("/jobs");
  const started = (all) => all.filter((job) => job.started_at).map((job) => job.id);
  const logs = () => Array.from(Deno.readDirSync(`${box.data}/logs`), ({ name }) => name).sort();
  const [pid, logsBefore] = [box.daemonPid(), logs()];
  const events = await box.events();

  const description = await box.get("/openapi.json");
  for (const path of Object.keys(WITHHELD)) {
    assert.ok(description.paths[path], path);
    delete description.paths[path];
  }
  const { code, stdout, stderr } = await box.spawn([
    Deno.env.get("GFLOW_TEST_SCHEMATHESIS"),
    "run",
    box.write("openapi.json", JSON.stringify(description)),
    `--url=http://127.0.0.1:${box.port}`,
    `--checks=${CHECKS}`,
    "--phases=examples,coverage,fuzzing",
    `--seed=${SEED}`,
    `--max-examples=${EXAMPLES}`,
    "--max-redirects=0",
    "--request-timeout=20",
    "--generation-database=none",
    "--generation-with-security-parameters=false",
    "--suppress-health-check=all",
    "--no-shrink",
    "--no-color",
  ], {
    env: {
      SCHEMATHESIS_HOOKS: `${ROOT}/tests/support/schemathesis_hooks.py`,
      PYTHONDONTWRITEBYTECODE: "1",
      SEEDED_JOBS: String(jobs.length),
      SEEDED_GROUP: jobs.findLast((job) => job.group_id).group_id,
      ANSWERS_FILE: box.path("answers"),
    },
  }).output();
  const report = new TextDecoder().decode(stdout) + new TextDecoder().decode(stderr);

  const { paused, pid: pidAfter } = await box.get("/status");
  assert.deepEqual([paused, pidAfter], [true, pid]);
  assert.deepEqual(started(await box.get("/jobs")), started(jobs));
  assert.deepEqual(events.filter((event) => event.new_state === "Running"), []);
  assert.deepEqual([logs(), box.read("started")], [logsBefore, undefined]);
  assert.equal(code, 0, report);
  for (const job of await box.get("/jobs?insight=true")) assertFits("GET /jobs/:id", job);

  const answers = box.read("answers");
  const routes = Object.entries(description.paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`)
  );
  const neverDone = routes.filter((route) => !answers.includes(`${route} 20`));
  assert.deepEqual(neverDone.filter((route) => !OUT_OF_REACH.includes(route)), []);
});

test("answers about running jobs have the keys that are described, and no others", async (box) => {
  async function check(route, { id, query = "", body } = {}) {
    const [method, path] = route.replace(":id", id).split(" ");
    const { status, body: answer } = await box.http(method, path + query, body);
    assert.equal(status, 200, `${route}: ${JSON.stringify(answer)}`);
    assertFits(route, answer);
  }

  await seed(box);
  const running = await box.submitAll(
    "-g2",
    "--time",
    "60",
    "--array",
    "1-2",
    "echo loss=1; sleep 600",
  );
  for (const id of running) await box.until(id, "Running");
  const waiting = await box.submit("-g1", "true");
  const everything = { query: "?ids=1-20&insight=true&series=true&shorthand=@" };
  for (const [route, { answer }] of Object.entries(DESCRIBED)) {
    if (!route.startsWith("GET ") || !("kind" in answer)) continue;
    for (const id of route.includes(":id") ? [1, 3] : [undefined]) {
      await check(route, { id, ...everything });
    }
  }
  for (const id of [4, 5, waiting, ...running]) await check("GET /jobs/:id/why", { id });
  await check("GET /jobs/:id/payload", { id: 4 });
  await check("GET /debug/jobs/:id", { id: running[0] });
  await check("POST /jobs/:id/signal", { id: running[0], body: { signal: "CONT" } });
  await check("POST /jobs/:id/finish", { id: running[0] });
  await check("POST /jobs/:id/fail", { id: running[1] });
  await check("POST /jobs/wait", { body: { ids: running } });
  await check("POST /doctor", { body: {} });
  for (const path of ["/notifications/test", "/resume", "/shutdown"]) await check(`POST ${path}`);
});
