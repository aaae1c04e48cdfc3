/** Odd requests on every route. The scheduler is paused throughout, so that no job runs. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { test } from "../support/box.ts";
import { damaged, holds, mutationsOf, NUMBERS, ODD_TEXT } from "../support/fuzz.ts";

const GROUP = "00000000-0000-0000-0000-000000000001";
const time = { secs_since_epoch: 4_000_000_000, nanos_since_epoch: 0 };
const change = {
  command: "true",
  gpus: 1,
  priority: 5,
  parameters: { a: "b" },
  time_limit: { secs: 60, nanos: 0 },
  memory_limit_mb: 10,
  gpu_memory_limit_mb: 10,
  depends_on_ids: [1],
  dependency_mode: "Any",
  max_concurrent: 2,
  max_retries: 1,
};
const job = {
  ...change,
  run_name: "name",
  run_dir: ".",
  project: "p",
  group_id: GROUP,
  scheduled_at: time,
  gpu_sharing_mode: "Shared",
  redone_from: null,
  argv: ["true"],
  script: null,
  script_content: null,
  environment: "",
  umask: 0,
  hold: false,
};
const process = { gpu_index: 0, pid: 1 };

/** Each with a body that it accepts. */
const ROUTES = [
  ["POST /jobs", job],
  ["POST /jobs/batch", [job]],
  ["POST /jobs/sweep", {
    job: { command: "true" },
    members: [{ task_id: 1, run_name: "n", parameters: {} }],
  }],
  ["POST /jobs/redo", { ids: [2], cascade: true, change }],
  ["POST /jobs/actions", { action: "release", ids: [1, 2], at: 1 }],
  ["POST /jobs/wait", { ids: [1], all: { since: 0, except: 1 } }],
  ["PATCH /jobs/ID", change],
  [`POST /groups/${GROUP}/max-concurrency`, { max_concurrent: 1 }],
  ["POST /groups/ID/max-concurrency", { max_concurrent: 1 }],
  ["POST /gpus", { allowed_indices: [0, 1] }],
  ["POST /gpu-processes/ignore", process],
  ["POST /gpu-processes/unignore", process],
  ["POST /reservations", { user: "a", start_time: time, duration_secs: 60, gpu_count: 1 }],
  ["POST /reservations", { user: "a", start_time: time, duration_secs: 60, gpu_indices: [1] }],
  ["POST /prune", { ended_before_ms: 1, dry_run: false }],
  ...["cancel", "hold", "release", "finish", "fail"].map((action) => [`POST /jobs/ID/${action}`]),
  ...["POST /pause", "DELETE /reservations/ID", "PUT /ID"].map((route) => [route]),
  ..."/ /health /info /status /stats /gpu-processes /reservations /reservations/ID /jobs /jobs/resolve-dependency /jobs/ID /jobs/ID/log /jobs/ID/log/content"
    .split(" ").map((path) => [`GET ${path}`]),
];

const QUERY_KEYS = "state user mine ids order offset limit created_after project since status " +
  "active_only username shorthand tail max_bytes at";
const inUrl = fc.constantFrom(
  ...[...NUMBERS, ...ODD_TEXT].map((text) => encodeURIComponent(text.toWellFormed())),
  ...["%", "%ff", "true", "all", "1-3", "3-1", "@~1"],
);

const request = fc.oneof(...ROUTES.map(([route, valid]) => {
  // A long poll is told not to wait, and so its text is left whole.
  const waits = route.endsWith("/wait");
  const json = mutationsOf(valid ?? {})
    .map((body) => JSON.stringify(waits ? { ...body, timeout_ms: 0 } : body));
  const broken = damaged(new TextEncoder().encode(JSON.stringify(valid ?? {})));
  const arbitrary = fc.record({
    route: fc.constant(route),
    id: fc.oneof(fc.constantFrom("1", "2", "3", "4", "5"), inUrl),
    query: fc.array(fc.tuple(fc.constantFrom(...QUERY_KEYS.split(" ")), inUrl), { maxLength: 2 }),
    body: waits ? json : fc.oneof({ weight: 6, arbitrary: json }, broken),
    key: fc.constantFrom(undefined, undefined, undefined, "again", "k".repeat(200)),
  });
  return { arbitrary, weight: valid ? 3 : 1 };
}));

test("no request gets a 500, and the state that they leave survives a crash", async (box) => {
  await box.run("gctl", "pause");
  await box.submitAll("--array", "1-4", "true");
  await box.run("gcancel", 2);
  // It keeps its connection, so that the daemon need not look up the caller for each request.
  using client = Deno.createHttpClient({});
  const statuses = new Set();
  await holds(600, request, async ({ route, id, query, body, key }) => {
    const [method, path] = route.replace("ID", id).split(" ");
    const search = query.map((pair) => pair.join("=")).join("&");
    const response = await fetch(`http://127.0.0.1:${box.port}${path}?${search}`, {
      client,
      method,
      body: method === "GET" ? undefined : body,
      headers: {
        "content-type": "application/json",
        ...key && { "idempotency-key": key },
      },
      signal: AbortSignal.timeout(20_000),
    });
    const text = await response.text();
    assert.ok(response.status < 500, text);
    statuses.add(response.status);
  });
  for (const status of [200, 201, 400, 404, 422]) assert.ok(statuses.has(status), `no ${status}`);

  const state = () => Promise.all(["/jobs", "/reservations", "/info"].map(box.get, box));
  const before = await state();
  assert.deepEqual(before[0].filter((job) => job.started_at), []);
  await box.killDaemon();
  await box.up();
  assert.equal((await box.get("/health")).status, "ok");
  assert.deepEqual(await state(), before);
  await box.run("gqueue", "-a");
});
