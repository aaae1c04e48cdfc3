/** The HTTP API, as a program of someone's own would use it. */

import assert from "node:assert/strict";
import { MAX_UNIX_SECS } from "../../daemon/contract/limits.ts";
import { test } from "../support/box.ts";
import { gpuRow } from "../support/fake-gpus.ts";
import { eventually } from "../support/wait.ts";

const submitHeld = (box, count) =>
  box.http("POST", "/jobs/sweep", {
    job: { command: "true", hold: true },
    members: Array(count).fill({}),
  });

test("a job without an environment gets its owner's login one", { up: false }, async (box) => {
  box.write(`${box.folder}/.profile`, "export FROM_PROFILE=yes\n");
  await box.up({ env: { DAEMON_ONLY: "1" } });
  const { status, body, headers } = await box.http("POST", "/jobs", {
    command: "echo $FROM_PROFILE$DAEMON_ONLY $PWD",
    run_dir: box.work,
    id: 77,
    state: "Finished",
  });
  assert.deepEqual([status, body.id, headers.has("x-request-id")], [201, 1, true]);
  await box.until(1, "Finished");
  assert.equal((await box.get("/jobs/1/log/content?tail=1")).content, `yes ${box.work}\n`);
  assert.equal((await box.get("/debug/jobs/1")).runtime_seconds, 0);
  assert.deepEqual((await box.get("/debug/metrics")).jobs_by_state, { Finished: 1 });
});

test("failures have Rust gflow's statuses and forms", async (box) => {
  await box.output("true");
  for (
    const [request, status, body] of [
      [["GET", "/jobs/9"], 404, /^$/],
      [["GET", "/jobs/x"], 400, /^The id/],
      [["POST", "/jobs/9/cancel"], 404, /^null$/],
      [["POST", "/jobs/1/hold"], 409, /^{"error":"Job 1 is Finished/],
      [["POST", "/jobs", { gpus: "two" }], 422, /^gpus: /],
      [["POST", "/jobs", {}, { "content-type": "text/plain" }], 415, /Content-Type/],
      [["POST", "/jobs", { command: "true", depends_on: 9 }], 400, /^{"error":"Dependency job 9/],
      [["POST", "/jobs/batch", []], 400, /no jobs/],
      [["PATCH", "/jobs/9", { priority: 1 }], 400, /not found/],
      [["DELETE", "/reservations/9"], 400, /^Reservation 9 not found$/],
    ]
  ) {
    const answer = await box.http(...request);
    assert.equal(answer.status, status, request.join(" "));
    assert.match(typeof answer.body === "string" ? answer.body : JSON.stringify(answer.body), body);
  }
});

test("a long list comes whole, or page by page", async (box) => {
  await submitHeld(box, 450);
  const ids = async (query) => (await box.get(`/jobs?${query}`)).map((job) => job.id);
  assert.deepEqual(await ids(""), Array.from({ length: 450 }, (_, n) => n + 1));
  assert.deepEqual([
    await ids("offset=448"),
    await ids("after_id=7&limit=2"),
    await ids("order=desc&after_id=7&limit=2"),
  ], [[449, 450], [8, 9], [6, 5]]);
  const { jobs, next_job_id, gpu_slots } = await box.get("/debug/state");
  assert.deepEqual([jobs.length, next_job_id, gpu_slots.length], [450, 451, 4]);
});

test("events follow a job from submission to its end", async (box) => {
  const events = await box.events();
  await box.submit("--hold", "-g1", "exit 3");
  await box.sh("gjob update 1 -p 1; gjob release 1");
  await eventually("the card to be free", () => events.some((event) => event.available === true));
  assert.deepEqual(
    events.slice(1).map((event) =>
      [event.type, event.new_state ?? event.exit_code ?? event.available].join(" ").trim()
    ),
    [
      "job_submitted",
      "job_updated",
      "job_state_changed Queued",
      "job_submitted",
      "job_state_changed Running",
      "gpu_availability_changed false",
      "job_execution_finished 3",
      "job_state_changed Failed",
      "job_completed",
      "gpu_availability_changed true",
    ],
  );
});

test("a reader of events that does not read is dropped, and one that does is not", async (box) => {
  const attentive = await box.events();
  const stalled = await Deno.connect({ transport: "unix", path: `${box.data}/gflowd.sock` });
  await stalled.write(new TextEncoder().encode("GET /events HTTP/1.0\r\nHost: localhost\r\n\r\n"));
  await stalled.read(new Uint8Array(1));
  const [rounds, size] = [6, 10_000];
  for (let round = 1; round <= rounds; round++) {
    await submitHeld(box, size);
    await eventually("the events", () => attentive.length === 1 + round * size);
  }
  // It ends only because the daemon has closed it.
  const received = await new Response(stalled.readable).text();
  assert.ok(!received.includes(`"job_id":${rounds * size}}`));
});

test(
  "the metrics pass promtool, and count what happened",
  { needs: ["promtool"], up: false },
  async (box) => {
    box.gpus.setRows([
      gpuRow(0, { name: 'Odd "GPU" \\ name', utilization: 50 }),
      gpuRow(1, { utilization: "[N/A]" }),
    ]);
    await box.up();
    await box.try("gbatch", "--wait", "-g1", "false");
    await box.submit("-g1", "sleep", "60");
    const text = await box.get("/metrics");
    assert.deepEqual(await box.try("promtool", "check", "metrics", { stdin: text }), {
      code: 0,
      stdout: "",
      stderr: "",
    });
    for (
      const line of [
        /^gflow_jobs_submitted_total{user="\S+"} 2$/m,
        /^gflow_jobs_failed_total{.*} 1$/m,
        /^gflow_gpus_available 1$/m,
        /^gflow_card_load_ratio{gpu="0".*} 0.5\n#/m,
        /^gflow_job_wait_seconds_count{kind="gpu"} 2$/m,
      ]
    ) {
      assert.match(text, line);
    }
    assert.match(await box.get("/metrics?mb=true"), /^gflow_memory_total_mb \d+$/m);
  },
);

test("a list in place of an object is refused, unless it is empty", async (box) => {
  await box.output("true");
  for (
    const [path, body, where] of [
      ["/jobs", [], "body"],
      ["/jobs/batch", [{ command: "true" }, ["python", "train.py"]], "1"],
      ["/jobs/sweep", { job: [{ command: "true" }], members: [{}] }, "job"],
      ["/jobs/sweep", { job: { command: "true" }, members: [[1]] }, "members.0"],
      ["/jobs/redo", { ids: [1], each: [{ id: 1, change: [{ gpus: 1 }] }] }, "each.0.change"],
      ["/jobs", { command: "true", notifications: ["ann@example.org"] }, "notifications"],
    ]
  ) {
    const { status, body: answer } = await box.http("POST", path, body);
    assert.deepEqual([status, answer], [422, `${where}: Expected an object, not a list`]);
  }
  assert.deepEqual(await box.states(), ["Finished"]);
  // That loses nothing, and release 1.0.0 took it.
  assert.equal((await box.http("POST", "/jobs", { hold: true, notifications: [] })).status, 201);
});

test("an id or a time in an answer is never beyond what a request may hold", async (box) => {
  const resolve = (id) => box.http("GET", `/jobs/resolve-dependency?shorthand=${id}`);
  assert.deepEqual((await resolve(2 ** 32 - 1)).body, { job_id: 2 ** 32 - 1 });
  assert.equal((await resolve(2 ** 32)).status, 400);

  const scheduled_at = { secs_since_epoch: MAX_UNIX_SECS, nanos_since_epoch: 4e9 };
  const { body: { id } } = await box.http("POST", "/jobs", { scheduled_at });
  assert.equal((await box.job(id)).scheduled_at.secs_since_epoch, MAX_UNIX_SECS);
});
