import assert from "node:assert/strict";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { BIN, test } from "../support/box.ts";

async function connect(box) {
  const client = new Client({ name: "test", version: "1" });
  const env = { ...box.env, FROM_SERVER: "yes" };
  await client.connect(
    new StdioClientTransport({
      command: `${BIN}/gflow`,
      args: ["mcp", "serve"],
      env,
      cwd: box.work,
    }),
  );
  return {
    client,
    async call(name, input = {}) {
      const { isError, content, structuredContent } = await client.callTool({
        name,
        arguments: input,
      });
      assert.ok(!isError, content[0].text);
      assert.deepEqual(JSON.parse(content[0].text), structuredContent);
      return structuredContent;
    },
    async fails(name, input, pattern) {
      const { isError, content } = await client.callTool({ name, arguments: input });
      assert.ok(isError);
      assert.match(content[0].text, pattern);
    },
    [Symbol.asyncDispose]: () => client.close(),
  };
}

test(
  "the MCP server lists its tools with the daemon down, and ends with its input",
  { up: false },
  async (box) => {
    await using mcp = await connect(box);
    const { tools } = await mcp.client.listTools();
    assert.equal(tools.length, 20);
    const destructive = tools.filter((tool) => tool.annotations.destructiveHint);
    assert.deepEqual(destructive.map((tool) => tool.name), [
      "submit_jobs",
      "cancel_job",
      "update_job",
      "redo_job",
    ]);
    await mcp.fails("get_health", {}, /gflowd up/);
    await mcp.fails("submit_jobs", { jobs: [{ command: "true" }] }, /gflowd up/);
    assert.equal(await box.run("gflow", "mcp", "serve", { stdin: "" }), "");
  },
);

test("an MCP client previews, submits, reads, triages and redoes jobs", async (box) => {
  await using mcp = await connect(box);
  const { call, fails } = mcp;
  const jobs = [
    { command: "echo {n} $FROM_SERVER; pwd; exit {n}", param: ["n=0,3"], run_name: "n{n}" },
    { command: "true", gpus: 99 },
  ];
  const stored = () => box.sh(`find ${box.data} -type f ! -name '*.log' -printf '%p %s\\n' | sort`);
  const before = await stored();
  const preview = await call("preview_submit_jobs", { jobs });
  assert.deepEqual(preview.jobs.map(({ ok }) => ok), [true, true, false]);
  assert.equal((await box.http("POST", "/jobs?dry_run=true", { command: "true" })).status, 200);
  assert.equal((await box.http("POST", "/pause?dry_run=true")).status, 400);
  assert.equal((await box.http("POST", "/jobs?dry_run=1", { command: "true" })).status, 400);
  assert.equal(await stored(), before);

  const { results } = await call("submit_jobs", { jobs });
  assert.deepEqual(results.map(({ job_id }) => job_id), [1, 2, null]);
  assert.equal(results[2].error, preview.jobs[2].error);
  const { ended } = await call("wait_for_jobs", { job_ids: [1, 2] });
  assert.deepEqual(ended.map(({ state }) => state), ["Finished", "Failed"]);
  const log = async (input) => (await call("get_job_log", { job_id: 1, ...input })).text;
  assert.equal(await log({ first_lines: 1 }), "0 yes\n");
  assert.equal(await log({ tail_lines: 1 }), `${box.work}\n`);
  assert.equal(await log({ max_bytes: 5 }), "work\n");
  const compared = await call("compare_jobs", { job_ids: [1, 2], sort: "id", reverse: true });
  assert.deepEqual(compared.jobs.map(({ id, state }) => [id, state]), [[2, "Failed"], [
    1,
    "Finished",
  ]]);
  assert.equal(await log({ first_lines: 2, max_bytes: 4 }), "0 ye");
  const triage = await call("triage_job", { job_id: 2 });
  assert.equal(triage.exit_status, 3);
  assert.match(triage.log_excerpt, /^3 yes/);
  const page = await call("list_jobs", { limit: 1, state: null });
  assert.deepEqual([page.jobs[0].id, page.next_offset], [2, 1]);
  assert.equal((await call("get_stats")).failed_jobs, 1);
  assert.equal((await call("redo_job", { job_id: 2, priority: 7 })).new_job_id, 3);
  assert.equal((await call("get_job", { job_id: 3 })).priority, 7);
  await fails("get_job_log", { job_id: 99 }, /Job 99 not found/);
  await fails("submit_jobs", { jobs: [{ command: "true", gpu: 1 }] }, /gpu/);
  await fails("submit_jobs", { jobs: [{ command: "true", param: ["n=1:1001"] }] }, /Split it/);
});

test(
  "an MCP client explains, changes, waits for and cancels a queued job",
  { gpus: 1 },
  async (box) => {
    await using mcp = await connect(box);
    const { call, fails } = mcp;
    await box.until(await box.submit("--gpus", 1, ...box.gate()), "Running");
    box.write("sub/run.sh", "true\n");
    await call("submit_jobs", {
      jobs: [{ script: "run.sh", run_dir: "sub", gpus: 1, time_limit_secs: 60 }],
    });
    const job_id = 2;
    assert.equal((await call("get_health")).pid, box.daemonPid());
    assert.equal((await call("get_info")).gpus.length, 1);
    assert.equal((await call("list_reservations")).count, 0);
    const pressure = await call("get_queue_pressure");
    assert.deepEqual([
      pressure.available_gpus,
      pressure.queued_jobs,
      pressure.users[0].requested_gpus,
    ], [[], 1, 2]);
    assert.equal((await call("explain_job", { job_id })).cards[0].jobs[0].id, 1);

    const change = { job_id, priority: 3, clear_time_limit: true, gpus: null };
    assert.equal((await call("preview_update_job", change)).after.priority, 3);
    assert.equal((await box.job(job_id)).priority, 10);
    assert.equal((await call("preview_update_job", { job_id, gpus: 99 })).ok, false);
    assert.deepEqual((await call("update_job", change)).updated_fields, ["priority", "time_limit"]);
    await fails("update_job", { ...change, time_limit_secs: 5 }, /clear_time_limit/);
    await call("hold_job", { job_id });
    const waited = await call("wait_for_jobs", { job_ids: [job_id], timeout_secs: 0 });
    assert.deepEqual([waited.done, waited.pending[0].state], [false, "Hold"]);
    const wait = { name: "wait_for_jobs", arguments: { job_ids: [job_id] } };
    await assert.rejects(mcp.client.callTool(wait, { signal: AbortSignal.timeout(100) }));
    assert.deepEqual(await call("release_job", { job_id }), { job_id, released: true });
    await call("cancel_job", { job_id });
    assert.deepEqual(await box.states(), ["Running", "Cancelled"]);
  },
);

test("a job for a cluster puts no pressure on this machine's cards", {
  gpus: 1,
  config: { clusters: { hpc: { command: "false" } } },
}, async (box) => {
  await box.until(await box.submit("--cluster", "hpc", "-g", 8, "true"), "Running");
  await box.submit("--cluster", "hpc", "-g", 8, "-d", 1, "true");
  await box.until(await box.submit("-g", 1, ...box.gate()), "Running");
  await using mcp = await connect(box);
  const pressure = await mcp.call("get_queue_pressure");
  assert.deepEqual([pressure.running_allocated_gpus, pressure.queued_requested_gpus], [1, 0]);
});
