/** Webhooks and mail, against servers on loopback. */

import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { SMTPServer } from "smtp-server";
import { test } from "../support/box.ts";
import { gpuRow } from "../support/fake-gpus.ts";
import { receiver } from "../support/receivers.ts";
import { eventually } from "../support/wait.ts";

const OPTIONS = { up: false, executor: "process", gpus: 1 };
const OUT_OF_MEMORY = "echo torch.OutOfMemoryError: CUDA out of memory. mine$((6*7)); exit 1";

function start(box, targets) {
  box.configure({ executor: { type: "process" }, notifications: { enabled: true, ...targets } });
  return box.up();
}

test(
  "webhooks get each event, signed, and a failure's cause without its log",
  OPTIONS,
  async (box) => {
    await using hook = receiver();
    const chats = ["slack", "discord", "ntfy"].map((format) => ({
      url: `${hook.url}/${format}`,
      format,
      events: ["JOB_FAILED"],
    }));
    await start(box, {
      webhooks: [
        { url_file: box.write("url", `${hook.url}/all\n`, 0o600), secret: "key" },
        { url: `${hook.url}/others`, filter_users: ["someone-else"] },
        ...chats,
      ],
    });
    await box.submit(
      "-g1",
      "--hold",
      "--max-retries",
      "1",
      "--name",
      "<!channel>@everyone```",
      OUT_OF_MEMORY,
    );
    await box.run("gjob", "update", "1", "--priority", "3");
    await box.run("gjob", "release", "1");
    await box.submit("true");
    await box.run("gcancel", await box.submit("--hold", "true"));
    await box.run(
      "gctl",
      "reserve",
      "create",
      "--user",
      "root",
      "--gpus",
      "1",
      "--start",
      "2099-01-01 10:00",
      "--duration",
      "1h",
    );
    await box.run("gctl", "reserve", "cancel", "1");
    const events =
      "scheduler_online job_submitted job_updated job_released job_started job_completed " +
      "job_cancelled gpu_available reservation_created reservation_cancelled";
    for (const event of events.split(" ")) await hook.got("/all", `"event":"${event}"`);

    const { body, headers } = await hook.got("/all", "retried_as");
    assert.equal(
      headers.get("x-gflow-signature-256"),
      `sha256=${createHmac("sha256", "key").update(body).digest("hex")}`,
    );
    assert.match(JSON.parse(body).job.cause.summary, /memory/i);
    assert.doesNotMatch((await hook.got("/slack", "runs again")).body, /<!|@everyone/);
    const discord = JSON.parse((await hook.got("/discord", "failed")).body);
    assert.deepEqual([discord.content.match(/`/g).length, discord.allowed_mentions], [6, {
      parse: [],
    }]);
    assert.equal((await hook.got("/ntfy", "failed")).headers.get("priority"), "high");
    assert.ok(!hook.seen.some(({ path, body }) => path === "/others" || body.includes("mine42")));
  },
);

test("a failed delivery is retried, and the trial names no secret", OPTIONS, async (box) => {
  await using hook = receiver((path, seen) =>
    path === "/flaky"
      ? new Response(null, { status: seen.length === 1 ? 500 : 200 })
      : new Response(null, { status: 307, headers: { location: "/elsewhere" } })
  );
  const closed = receiver();
  await closed[Symbol.asyncDispose]();
  const quiet = { events: ["job_held"], max_retries: 0 };
  await start(box, {
    webhooks: [{ url: `${hook.url}/flaky` }, { url: `${hook.url}/hush`, ...quiet }, {
      url: `${closed.url}/hush?hush`,
      ...quiet,
    }],
  });
  await eventually("the retry", () => hook.seen.length === 2);
  const { code, stdout } = await box.try("gctl", "notify", "test");
  assert.match(stdout, /^webhook 1 .*: ok\n.*HTTP 307.*\n.*connection was refused\n$/);
  assert.equal(code, 1);
  await box.run("gjob", "hold", await box.submit("-g1", "--begin", "now+1hour", "true"));
  const log = () => box.read(`${box.data}/gflowd.log`);
  await eventually("the warning", () => log().includes("job_held to webhook 3"));
  assert.doesNotMatch(stdout + log(), /hush/);
  assert.ok(!hook.seen.some(({ path }) => path === "/elsewhere"));
});

test(
  "a flood at a stuck target loses no failure and delays no other target",
  OPTIONS,
  async (box) => {
    const gate = Promise.withResolvers();
    await using hook = receiver(async (path) => {
      if (path === "/stuck") await gate.promise;
      return new Response();
    });
    try {
      await start(box, {
        webhooks: [{ url: `${hook.url}/stuck`, max_backlog: 1000 }, {
          url: `${hook.url}/well`,
          events: ["job_failed"],
        }],
      });
      await box.submit("--hold", "--array", "1-3000", "true");
      await box.submit("false");
      await hook.got("/well", "job_failed");
    } finally {
      gate.resolve();
    }
    await hook.got("/stuck", "job_failed");
    assert.equal(box.read(`${box.data}/gflowd.log`).match(/notices are dropped/g).length, 1);
    assert.match(
      await box.get("/metrics"),
      /dropped_total{target="webhook 1",reason="backlog"} 200[01]$/m,
    );
    await box.killDaemon();
  },
);

test(
  "only mail to a job's own address quotes its log, and its name adds no header",
  OPTIONS,
  async (box) => {
    const mails = new Map();
    const server = new SMTPServer({
      disabledCommands: ["STARTTLS"],
      allowInsecureAuth: true,
      disableReverseLookup: true,
      closeTimeout: 100,
      onAuth: ({ password }, _, done) =>
        done(password === "p@ss" ? null : new Error("no"), { user: 1 }),
      async onData(stream, { envelope }, done) {
        const text = (await Array.fromAsync(stream)).join("").replaceAll("=\r\n", "");
        mails.set(envelope.rcptTo.map(({ address }) => address).join(), text);
        done();
      },
    });
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    try {
      const at = `127.0.0.1:${server.server.address().port}`;
      const from = "gflow@lab.test";
      await start(box, {
        emails: [
          { smtp_url: `smtp://u:p%40ss@${at}`, from, to: ["all@lab.test"], events: ["job_failed"] },
          { smtp_url: `smtp://u:wrong@${at}`, from },
        ],
      });
      await box.submit(
        "--notify-email",
        "me@lab.test",
        "--name",
        "a\r\nBcc: x@lab.test",
        OUT_OF_MEMORY,
      );
      await eventually("both mails", () => mails.size === 2);
      assert.match(mails.get("me@lab.test"), /^Subject: .*Job.1[^]*mine42/m);
      assert.doesNotMatch(mails.get("me@lab.test"), /^Bcc/m);
      assert.doesNotMatch(mails.get("all@lab.test"), /mine42/);
      assert.match(
        (await box.try("gctl", "notify", "test")).stdout,
        /^mail 1 .*: ok\nmail 2 .*user name or password\n$/,
      );
    } finally {
      await new Promise((resolve) => server.close(resolve));
    }
  },
);

test(
  "bad events and addresses are refused, and mail that cannot go is warned of",
  {},
  async (box) => {
    const mail = ["gbatch", "--hold", "--notify-email"];
    await box.refuses([...mail, "me", "true"], /not a mail address/, 2);
    await box.refuses([...mail, "a@b.c", "--notify-on", "failed", "true"], /mean job_failed/, 2);
    assert.match((await box.try(...mail, "a@b.c", "true")).stderr, /No mail will be sent/);
    const job = { command: "true", notifications: { emails: ["a@b.c\nBcc: d@e.f"] } };
    assert.equal((await box.http("POST", "/jobs", job)).status, 400);
    await box.refuses(["gctl", "notify", "test"], /notifications.enabled/);
    box.configure({
      notifications: { webhooks: [{ url: "http://127.0.0.1/", events: ["job_helt"] }] },
    });
    await box.refuses(["gflowd", "reload"], /"job_held", not "job_helt"/);
    box.configure({ notifications: { webhooks: ["http://127.0.0.1/hush"] } });
    await box.refuses(["gflowd", "reload"], /must be a table\n/);
  },
);

test("an idle card and a time-out are told of", OPTIONS, async (box) => {
  await using hook = receiver();
  box.gpus.setRows([gpuRow(0)]);
  box.configure({
    executor: { type: "process" },
    daemon: { gpu_poll_interval_secs: 1, idle_gpu_secs: 1 },
    notifications: { enabled: true, webhooks: [{ url: `${hook.url}/all` }] },
  });
  await box.up();
  await box.submit("-g1", "sleep", "60");
  await box.submit("--time", "00:00:01", "sleep", "60");
  assert.deepEqual(JSON.parse((await hook.got("/all", "job_gpu_idle")).body).idle.gpus, [0]);
  assert.equal(JSON.parse((await hook.got("/all", "job_timeout")).body).job.reason, "TimeLimit");
});

test("init asks for a webhook, and keeps its URL out of the config file", {
  ...OPTIONS,
  needs: ["script"],
}, async (box) => {
  await using hook = receiver();
  const init = `gflowd init --advanced --force --host localhost --port ${box.port} --gpus 0 ` +
    "--gpu-allocation-strategy random --timezone UTC";
  const child = new Deno.Command("script", {
    args: ["-qec", init, "/dev/null"],
    env: { ...box.env, TERM: "xterm" },
    clearEnv: true,
    stdin: "piped",
    stdout: "piped",
  }).spawn();
  let screen = "";
  const shown = child.stdout.pipeThrough(new TextDecoderStream()).pipeTo(
    new WritableStream({ write: (text) => void (screen += text) }),
  );
  const keys = child.stdin.getWriter();
  const answers = {
    Executor: "process",
    codes: "",
    Require: "",
    Webhook: `${hook.url}/hush`,
    format: "",
  };
  try {
    for (const [question, answer] of Object.entries(answers)) {
      await eventually(question, () => screen.includes(question));
      await keys.write(new TextEncoder().encode(`${answer}\r`));
    }
  } finally {
    await keys.close();
  }
  await Promise.all([shown, child.status]);
  assert.doesNotMatch(box.read(box.configFile), /hush/);
  assert.equal(Deno.statSync(`${box.configFile}.webhook`).mode & 0o777, 0o600);
  await box.up();
  assert.match(await box.run("gctl", "notify", "test"), /: ok\n$/);
});

test(
  "doctor warns of a target whose last delivery failed, until one works",
  OPTIONS,
  async (box) => {
    let status = 404;
    await using hook = receiver(() => new Response(null, { status }));
    await start(box, { webhooks: [{ url: `${hook.url}/hush`, events: ["job_failed"] }] });
    const doctor = async () => (await box.try("gflow", "doctor")).stdout;
    await box.submit("false");
    await eventually("the drop", () => box.read(`${box.data}/gflowd.log`).includes("HTTP 404"));
    const said = await doctor();
    assert.match(said, /last notification did not reach webhook 1 .*HTTP 404/);
    assert.doesNotMatch(said, /hush/);
    status = 200;
    await box.run("gctl", "notify", "test");
    assert.doesNotMatch(await doctor(), /notification/);
  },
);
