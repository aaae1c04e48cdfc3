/** Many notices at once, targets that refuse them, and notices of the machine's faults. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { upWithMounts } from "../support/processes.ts";
import { mailServer, receiver } from "../support/receivers.ts";
import { eventually } from "../support/wait.ts";

const OPTIONS = { up: false, executor: "process", gpus: 1 };
const OUT_OF_MEMORY = "echo torch.OutOfMemoryError: CUDA out of memory. mine$((6*7)); exit 1";

function configure(box, targets, daemon = {}) {
  const notifications = { enabled: true, ...targets };
  box.configure({ executor: { type: "process" }, daemon, notifications });
}

const daemonLog = (box) => box.read(`${box.data}/gflowd.log`);
const allEnded = (box) =>
  eventually(
    "all ends",
    async () => /^gflow_jobs_queued 0$[^]*^gflow_jobs_running 0$/m.test(await box.get("/metrics")),
  );
const allSent = (box) =>
  eventually(
    "an empty backlog",
    async () => !/^gflow_notices_waiting\S* \S* [1-9]/m.test(await box.get("/metrics")),
  );

test("a batch is one message unless asked otherwise", OPTIONS, async (box) => {
  await using smtp = await mailServer();
  await using hook = receiver();
  const events = ["job_failed"];
  configure(box, {
    emails: [{ ...smtp.target, to: ["all@lab.test"], events }],
    webhooks: [
      { url: `${hook.url}/json`, events },
      { url: `${hook.url}/chat`, format: "slack", events },
      { url: `${hook.url}/each`, format: "slack", events, merge_secs: 0 },
    ],
  });
  await box.up();
  await box.submit("--array", "1-30", "--notify-email", "me@lab.test", OUT_OF_MEMORY);
  await allEnded(box);
  await allSent(box);
  const counts = ["/json", "/chat", "/each"].map((path) =>
    hook.seen.filter((each) => each.path === path).length
  );
  assert.deepEqual([smtp.to("me@lab.test").length, smtp.to("all@lab.test").length, ...counts], [
    1,
    1,
    30,
    1,
    30,
  ]);
  assert.match(
    smtp.to("me@lab.test")[0],
    /Array 1 of \S+ ended on \S+ 30 failed[^]*Jobs 1-30 .*memory[^]*mine42/i,
  );
  assert.doesNotMatch(
    smtp.to("all@lab.test")[0] + (await hook.got("/chat", "30 failed")).body,
    /mine42/,
  );

  await box.submit("--array", "1-5", "--notify-each", "--notify-email", "each@lab.test", "true");
  const slurm = (types, user) =>
    box.run(
      "gflow",
      "sbatch",
      "-a",
      "1-4",
      `--mail-type=${types}`,
      `--mail-user=${user}`,
      "--wrap=true",
    );
  await slurm("END,ARRAY_TASKS", "tasks@lab.test");
  await slurm("BEGIN,END", "whole@lab.test");
  await slurm("FAIL", "none@lab.test");
  await allEnded(box);
  await allSent(box);
  const users = ["each", "tasks", "whole", "none"];
  assert.deepEqual(users.map((user) => smtp.to(`${user}@lab.test`).length), [5, 4, 2, 0]);
  await box.refuses(["gbatch", "--notify-each", "true"], /needs --notify-email/, 2);
});

test("a long sweep tells its first failure, and sums up across a crash", OPTIONS, async (box) => {
  await using smtp = await mailServer();
  configure(box, { emails: [{ ...smtp.target, merge_secs: 1 }] });
  await box.up();
  const script = "until [ -e {lr}.open ]; do sleep 0.05; done; [ {lr} = c ]";
  await box.submit("--param", "lr=a,b,c", "--notify-email", "me@lab.test", script);
  box.open("a");
  await smtp.got("me@lab.test", /Sweep 1 of \S+ has failures[^]*Job 1 .* failed/);
  box.open("b");
  await box.until(2, "Failed");
  await allSent(box);
  assert.equal(smtp.to("me@lab.test").length, 1);
  await box.killDaemon();
  await box.up();
  box.open("c");
  await smtp.got("me@lab.test", /ended on \S+ 2 failed, 1 completed/);

  await box.run("gjob", "redo", "1");
  await smtp.got("me@lab.test", /^Subject: .*Job 4 .* failed/m);
});

test("a flood of single jobs is merged, and a reload loses none of it", OPTIONS, async (box) => {
  await using smtp = await mailServer();
  await using hook = receiver();
  const webhooks = [{
    url: `${hook.url}/chat`,
    format: "ntfy",
    events: ["job_cancelled"],
    merge_secs: 2,
  }];
  configure(box, { emails: [smtp.target], webhooks });
  await box.up();
  const job = {
    command: "true",
    hold: true,
    run_dir: box.work,
    notifications: { emails: ["me@lab.test"] },
  };
  await box.http("POST", "/jobs/batch", Array(20).fill(job));
  for (let id = 1; id <= 20; id++) await box.http("POST", `/jobs/${id}/cancel`);
  await eventually(
    "the merged chat",
    () => hook.seen.some(({ body }) => /\b20 (of|\()/.test(body)),
  );
  assert.ok(hook.seen.length < 10);
  assert.equal(smtp.to("me@lab.test").length, 3);
  await box.run("gflowd", "reload");
  await smtp.got("me@lab.test", /17 job_cancelled[^]*Jobs 4-20 of \S+ were cancelled/);
});

test("a rate limit is obeyed and loses nothing, also over a reload", OPTIONS, async (box) => {
  const taken = { "/secs": [], "/date": [] };
  const blockedUntil = {};
  const early = [];
  await using hook = receiver((path, seen) => {
    const { at, body } = seen.at(-1);
    if (path === "/gone") return new Response(null, { status: 429 });
    if (at < blockedUntil[path]) early.push(path);
    if (taken[path].length === 5 && !blockedUntil[path]) {
      blockedUntil[path] = Math.ceil(at / 1000 + 2) * 1000;
      const secs = Math.ceil((blockedUntil[path] - at) / 1000);
      const after = path === "/secs" ? secs : new Date(blockedUntil[path]).toUTCString();
      return new Response(null, { status: 429, headers: { "retry-after": after } });
    }
    taken[path].push(JSON.parse(body).job.id);
    return new Response();
  });
  const targets = (...paths) => ({
    max_concurrent_deliveries: 1,
    webhooks: paths.map((path) => ({
      url: hook.url + path,
      events: ["job_submitted"],
      max_retries: 0,
    })),
  });
  configure(box, targets("/gone", "/secs", "/date"));
  await box.up();
  const ids = await box.submitAll("--hold", "--array", "1-40", "true");
  await eventually("both limits", () => daemonLog(box).match(/after HTTP 429/g)?.length === 3);
  configure(box, targets("/date", "/secs"));
  await box.run("gflowd", "reload");
  await allSent(box);
  assert.deepEqual([taken, early], [{ "/secs": ids, "/date": ids }, []]);
  assert.match(daemonLog(box), /Dropped 40 unsent for webhook 1/);
  assert.match(await box.get("/metrics"), /reason="removed"} 40$/m);
});

test("permanent errors are not retried, and each drop is said", OPTIONS, async (box) => {
  await using smtp = await mailServer((address, tried) => {
    if (address.startsWith("nobody")) return 550;
    if (address === "later@lab.test" && tried.filter((each) => each === address).length === 1) {
      return 451;
    }
  });
  await using hook = receiver((path) => new Response(null, { status: Number(path.slice(1)) }));
  const rules = { events: ["job_submitted"], max_retries: 1 };
  const lists = [["nobody@lab.test"], ["later@lab.test"], ["nobody2@lab.test", "ok@lab.test"]];
  configure(box, {
    webhooks: [404, 408, 500].map((status) => ({ url: `${hook.url}/${status}`, ...rules })),
    emails: lists.map((to) => ({ ...smtp.target, to, ...rules })),
  });
  await box.up();
  await box.submit("--hold", "--array", "1-2", "true");
  await allSent(box);
  const tries = (path) => hook.seen.filter((each) => each.path === path).length;
  assert.deepEqual(["/404", "/408", "/500"].map(tries), [2, 4, 4]);
  assert.equal(smtp.tried.filter((address) => address === "nobody@lab.test").length, 1);
  assert.deepEqual([smtp.to("later@lab.test").length, smtp.to("ok@lab.test").length], [1, 1]);
  const dropped = (await box.get("/metrics")).match(/(?<=dropped_total).* [1-9]\d*$/gm);
  assert.deepEqual(dropped, [
    '{target="webhook 1",reason="refused"} 2',
    '{target="webhook 2",reason="failed"} 2',
    '{target="webhook 3",reason="failed"} 2',
    '{target="mail 1",reason="refused"} 2',
    '{target="mail 3",reason="refused"} 2',
  ]);
  await box.run("gflowd", "down");
  for (const line of [/1 more to webhook 1 .*404/, /mail 1 .*SMTP 550/, /refused nobody2@/]) {
    assert.match(daemonLog(box), line);
  }
});

test("a failed launch and the hold after it are told, and no start", OPTIONS, async (box) => {
  await using smtp = await mailServer();
  await using hook = receiver();
  configure(box, { emails: [smtp.target], webhooks: [{ url: `${hook.url}/all` }] }, {
    hold_after_secs: 1,
  });
  await box.up();
  const run_dir = box.path("away");
  Deno.mkdirSync(run_dir);
  const notifications = { emails: ["me@lab.test"] };
  await box.http("POST", "/jobs", { command: "true", gpus: 1, hold: true, run_dir, notifications });
  Deno.removeSync(run_dir);
  await box.run("gjob", "release", "1");
  const { job, launch, text } = JSON.parse((await hook.got("/all", "job_launch_failed")).body);
  assert.deepEqual([job.state, job.started_at, launch.scope, launch.directory], [
    "Queued",
    undefined,
    "directory",
    run_dir,
  ]);
  assert.match(`${text} ${launch.problem}`, /could not start.*away/);
  await smtp.got("me@lab.test", /problem: .*away[^]*affects the jobs of[^]*start by themselves/);
  await smtp.got("me@lab.test", /went on hold[^]*because .*away.*gjob release 1/);
  assert.match(JSON.parse((await hook.got("/all", "job_held")).body).job.explanation, /away/);
  await allSent(box);
  assert.ok(!hook.seen.some(({ body }) => /job_started|gpu_available/.test(body)));
});

test(
  "a job that a reboot cut off is told so",
  { ...OPTIONS, needs: ["root", "unshare"] },
  async (box) => {
    await using smtp = await mailServer();
    configure(box, { emails: [smtp.target] });
    await box.up();
    await box.submit("--notify-email", "me@lab.test", "echo $$ $PPID > pids; exec sleep 60");
    await box.written("pids");
    await box.until(1, "Running");
    await box.killDaemon();
    for (const pid of box.read("pids").trim().split(" ").reverse()) {
      Deno.kill(
        Number(pid),
        "SIGKILL",
      );
    }
    const bootId = box.write("boot_id", `${crypto.randomUUID()}\n`);
    await upWithMounts(box, `mount --bind ${bootId} /proc/sys/kernel/random/boot_id`);
    await smtp.got("me@lab.test", /was cut off by a reboot[^]*the machine rebooted/);
  },
);
