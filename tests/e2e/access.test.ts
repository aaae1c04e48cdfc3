/** Each route against each role, and one user's load against another's requests. */

import assert from "node:assert/strict";
import { createApp } from "../../daemon/api/app.ts";
import { test } from "../support/box.ts";
import { labTest } from "../support/lab.ts";

const TOKEN = "0123456789abcdef0123";
const tomorrow = { secs_since_epoch: Math.floor(Date.now() / 1000) + 86_400, nanos_since_epoch: 0 };
const job = { command: "true", hold: true };
const GROUP = "00000000-0000-4000-8000-000000000000";

/** Who may use each route. Job 1 is ann's and has ended; job 2 is ann's and on hold. */
const ROUTES = {
  "GET /health": ["all"],
  "GET /": ["all"],
  "GET /jobs": ["all"],
  "GET /jobs/:id": ["all"],
  "GET /jobs/resolve-dependency": ["all", "?username=ann&shorthand=@"],
  "GET /jobs/:id/why": ["all"],
  "GET /compare": ["all"],
  "GET /choice": ["all"],
  "GET /events": ["all"],
  "GET /info": ["all"],
  "GET /status": ["all"],
  "GET /stats": ["all"],
  "POST /gpus/restore": ["admins", { gpu_index: 0 }],
  "POST /gpus/forget": ["admins", { gpu_index: 0 }],
  "GET /gpu-processes": ["all"],
  "GET /reservations": ["all"],
  "GET /reservations/:id": ["all"],
  "GET /quotas": ["all"],
  "GET /metrics": ["all"],
  "GET /debug/state": ["all"],
  "GET /debug/jobs/:id": ["all"],
  "GET /debug/metrics": ["all"],
  "GET /notifications": ["all"],
  "GET /openapi.json": ["all"],
  "GET /ui": ["all"],
  "GET /ui/": ["all"],
  "GET /ui/app.js": ["all"],
  "GET /ui/app.css": ["all"],
  "GET /ui/icon.svg": ["all"],
  "GET /ui/overview": ["all"],
  "GET /ui/jobs": ["all"],
  "GET /ui/jobs/:id": ["all"],
  "GET /ui/timeline": ["all"],
  "GET /ui/usage": ["all"],
  "POST /doctor": ["users", {}],
  "GET /clusters": ["all"],
  "POST /clusters/:name/check": ["users", {}],
  "POST /jobs/wait": ["users", { ids: [1] }],
  "POST /jobs": ["users", job],
  "POST /jobs/batch": ["users", [job]],
  "POST /jobs/sweep": ["users", { job, members: [{}] }],
  // It answers for each job in its body; the routes below go through the same check.
  "POST /jobs/actions": ["users", { action: "hold", ids: [] }],
  "GET /jobs/:id/log": ["owner"],
  "GET /jobs/:id/log/bytes": ["owner"],
  "GET /jobs/:id/log/content": ["owner"],
  "GET /jobs/:id/payload": ["owner"],
  "GET /jobs/:id/turn": ["owner"],
  "PATCH /jobs/:id": ["owner", { priority: 5 }],
  "POST /groups/:group/max-concurrency": ["owner", { max_concurrent: 1 }],
  "POST /jobs/redo": ["owner", { ids: [1] }],
  "POST /jobs/:id/hold": ["owner"],
  "POST /jobs/:id/release": ["owner"],
  "POST /jobs/:id/finish": ["owner"],
  "POST /jobs/:id/fail": ["owner"],
  "POST /jobs/:id/cancel": ["owner"],
  "POST /jobs/:id/requeue": ["owner"],
  "POST /jobs/:id/join": ["owner", { pid: 0, start: 0 }],
  "POST /jobs/:id/signal": ["owner", { signal: "CONT" }],
  "POST /gpus": ["admins", { allowed_indices: null }],
  "POST /gpu-processes/ignore": ["admins", { gpu_index: 0, pid: 1 }],
  "POST /gpu-processes/unignore": ["admins", { gpu_index: 0, pid: 1 }],
  "POST /pause": ["admins"],
  "POST /resume": ["admins"],
  "POST /reservations": ["admins", {
    user: "ann",
    start_time: tomorrow,
    duration_secs: 60,
    gpu_count: 1,
  }],
  "DELETE /reservations/:id": ["admins"],
  "PUT /quotas": ["admins", { scope: "user", name: "x", limits: { max_running_jobs: 1 } }],
  "DELETE /quotas": ["admins", "?scope=user&name=x"],
  "POST /notifications/test": ["admins"],
  "POST /prune": ["admins", { ended_before_ms: 0 }],
  "POST /shutdown": ["admins"],
};

Deno.test("the table of roles has every route", () => {
  const anything = new Proxy(() => {}, {
    get: (_, key) => key === "trouble" ? undefined : anything,
  });
  const routes = createApp(anything, Promise.resolve()).routes.filter(({ method }) =>
    method !== "ALL"
  );
  assert.deepEqual(
    routes.map(({ method, path }) => `${method} ${path}`).sort(),
    Object.keys(ROUTES).sort(),
  );
});

labTest(
  "each route admits its roles and no others",
  { up: false },
  async ({ lab, box, root, ann, bob, ada }) => {
    await root.up("--system", { env: { GFLOW_DAEMON__TOKEN: TOKEN } });
    await ann.output("true");
    await lab.statuses("ann", [["POST", "/jobs", { ...job, group_id: GROUP }]]);
    for (const user of [bob, ada]) await user.run("gqueue");

    const check = async (user, roles, options, except = "POST /shutdown") => {
      const routes = Object.entries(ROUTES).filter(([route, [role]]) =>
        route !== except || !roles.includes(role)
      );
      const requests = routes.map(([route, [, extra]]) => {
        const [method, path] = route.replace(":id", route.startsWith("PATCH") ? "2" : "1").replace(
          ":group",
          GROUP,
        ).split(" ");
        return typeof extra === "string" ? [method, path + extra] : [method, path, extra];
      });
      const statuses = await lab.statuses(user, requests, options);
      const refused = routes.filter((_, n) => statuses[n] === 403).map(([route]) => route);
      assert.deepEqual(
        refused,
        routes.filter(([, [role]]) => !roles.includes(role)).map(([route]) => route),
        user,
      );
      assert.ok(statuses.every((status) => status >= 200 && status < 500), `${user}: ${statuses}`);
    };
    for (const tcp of [false, true]) {
      await check("bob", ["all", "users"], { tcp });
      await check("ann", ["all", "users", "owner"], { tcp });
      await check("ada", ["all", "users", "owner", "admins"], { tcp });
    }
    await check("root", ["all", "users", "owner", "admins"]);
    await check("root", ["all"], { tcp: true });
    await check("bob", ["all"], { tcp: true, headers: [`authorization: Bearer ${TOKEN}`] });

    const annsSocket = `/run/gflow/${(await ann.run("id", "-u")).trim()}.sock`;
    assert.equal(
      (await bob.try("curl", "-s", "--unix-socket", annsSocket, "http://localhost/jobs")).code,
      7,
    );
    assert.match(
      await bob.run(
        "curl",
        "-s",
        "--unix-socket",
        "/run/gflow/public.sock",
        "http://localhost/jobs",
      ),
      /only takes POST/,
    );
    assert.equal((await box.get("/health")).status, "ok");
  },
);

labTest("one user's idle connections and stream of requests do not lock out another", {
  up: false,
  needs: ["python3"],
}, async ({ box, root, ann, bob }) => {
  await root.sh("ulimit -n 512; gflowd up --system");
  await bob.run("gqueue");
  box.write(
    "flood.py",
    `import os, socket, time
addresses = [(socket.AF_UNIX, f"/run/gflow/{os.getuid()}.sock"), (socket.AF_UNIX, "/run/gflow/public.sock"), (socket.AF_INET, ("127.0.0.1", ${box.port}))]
held = []
for n in range(900):
    family, address = addresses[n % 3]
    held.append(socket.socket(family))
    try:
        held[-1].connect(address)
        held[-1].send(b"GET /jobs HTTP/1.1\\r\\nHost: loc" if n % 2 else b"GET /jobs HTTP/1.1\\r\\nHost: localhost\\r\\n\\r\\n" * 50)
    except OSError:
        pass
open("flooded", "w").write("\\n")
time.sleep(60)
`,
  );
  bob.spawn(["/usr/bin/python3", "flood.py"]);
  await box.written("flooded");
  assert.equal(await ann.output("whoami"), "ann\n");
});

labTest("allow_users admits colleagues to a personal daemon, whose account their jobs run under", {
  up: false,
}, async ({ lab, box, ann, bob, ada }) => {
  const env = { GFLOW_DAEMON__PORT: String(box.port) };
  await ann.up({ env: { ...env, GFLOW_DAEMON__ALLOW_USERS: "bob" } });
  await ann.submit("--hold", "true");
  await bob.run("gbatch", "--wait", "whoami", { env });
  assert.equal(await bob.run("gjob", "log", "@", { env }), "ann\n");
  await bob.refuses(["gcancel", "1", { env }], /belongs to ann/);
  await bob.refuses(["gctl", "pause", { env }], /only an admin/);
  await ada.refuses(
    ["gqueue", { env }],
    /belongs to ann, and daemon.allow_users does not name ada/,
  );
  assert.deepEqual(await lab.statuses("root", [["GET", "/jobs"]], { tcp: true }), [403]);
});

test("another host needs the token, and without one the daemon does not listen for it", {
  up: false,
  needs: ["root", "unshare", "ip", "curl"],
}, async (box) => {
  // A network of the test's own, in which this machine also has an address that is not loopback.
  const result = await box.try(
    "unshare",
    "--net",
    "bash",
    "-c",
    `ip link set lo up; ip address add 192.0.2.1/32 dev lo
    export GFLOW_DAEMON__HOST=192.0.2.1
    gflowd up 2>&1
    GFLOW_DAEMON__TOKEN=${TOKEN} gflowd up > /dev/null
    for path in health jobs; do curl -s --noproxy '*' -o /dev/null -w '%{http_code}\\n' 192.0.2.1:${box.port}/$path; done
    export XDG_DATA_HOME=$PWD/elsewhere
    GFLOW_DAEMON__TOKEN=x${TOKEN} gqueue 2>&1
    GFLOW_DAEMON__TOKEN=${TOKEN} gbatch --parsable --wait true`,
  );
  assert.match(
    result.stdout,
    /^Error: daemon.host is 192.0.2.1.*token_file.*\n200\n401\nError: .*not this daemon's.*\n1\n$/,
    result.stderr,
  );
});

Deno.test("docs/api.md has every route", () => {
  const page = Deno.readTextFileSync(new URL("../../docs/api.md", import.meta.url));
  const documented = (route) =>
    route.includes(" /ui") || page.includes(`\`${route.replace(/:\w+/, "ID")}\``);
  assert.deepEqual(Object.keys(ROUTES).filter((route) => !documented(route)), []);
});
