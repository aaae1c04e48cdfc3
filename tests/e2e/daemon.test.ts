/** Starting, stopping and configuring the daemon, and who may talk to it. */

import assert from "node:assert/strict";
import { parse } from "smol-toml";
import { test } from "../support/box.ts";
import { eventually, isAlive } from "../support/wait.ts";

const down = { up: false };

test("up, status, restart, reload and down", down, async (box) => {
  assert.match(await box.run("gflowd", "status"), /^Status: Not running\n/);
  assert.match(await box.run("gflowd", "start", "--gpus", "1,2"), /^gflowd started .*4 GPUs/);
  assert.equal(await box.up(), "gflowd is already running.\n");
  assert.match(
    await box.run("gflowd", "status"),
    new RegExp(`^Status: Running\n.*PID: +${box.daemonPid()}\n`, "s"),
  );

  assert.equal(
    await box.run("gflowd", "reload", "--gpu-allocation-strategy", "random"),
    "gflowd reloaded successfully.\n",
  );
  let info = await box.get("/info");
  assert.deepEqual([info.allowed_gpu_indices, info.gpu_allocation_strategy], [[1, 2], "random"]);
  await box.run("gflowd", "restart");
  info = await box.get("/info");
  assert.deepEqual([info.allowed_gpu_indices, info.gpu_allocation_strategy], [null, "sequential"]);

  const pid = box.daemonPid();
  assert.equal(await box.run("gflowd", "stop"), "gflowd stopped.\n");
  await eventually("the daemon to exit", () => !isAlive(pid));
  assert.equal(await box.run("gflowd", "down"), "gflowd stopped.\n");
});

test("gflowd without a command runs in the foreground until SIGTERM", down, async (box) => {
  const daemon = box.spawn(["gflowd"]);
  await eventually("an answer", async () => (await box.try("gqueue")).code === 0);
  assert.equal((await box.get("/health")).pid, daemon.pid);
  daemon.kill("SIGTERM");
  assert.equal((await daemon.output()).code, 0);
});

test("up shows why the daemon could not start", down, async (box) => {
  using _taken = Deno.listen({ hostname: "127.0.0.1", port: box.port });
  await box.refuses(
    ["gflowd", "up"],
    new RegExp(`Cannot listen on localhost:${box.port}: Address already in use`),
  );
});

test(
  "a flag beats a variable, which beats --config, which beats the usual file",
  down,
  async (box) => {
    box.configure({ daemon: { gpus: [0], gpu_allocation_strategy: "random" } });
    box.write("other.toml", "[daemon]\ngpus = [1]\n");
    const allowedAfter = async (...words) => {
      await box.run("gflowd", ...words);
      const info = await box.get("/info");
      assert.equal(info.gpu_allocation_strategy, "random");
      return info.allowed_gpu_indices;
    };
    const restart = ["--config", "other.toml", "restart"];
    assert.deepEqual(await allowedAfter("up"), [0]);
    assert.deepEqual(await allowedAfter(...restart), [1]);
    assert.deepEqual(await allowedAfter(...restart, { env: { GFLOW_DAEMON_GPUS: "0,2" } }), [0, 2]);
    assert.deepEqual(await allowedAfter(...restart, { env: { GFLOW_DAEMON__GPUS: "2-3" } }), [
      2,
      3,
    ]);
    assert.deepEqual(
      await allowedAfter(...restart, "--gpus", "3", { env: { GFLOW_DAEMON__GPUS: "2" } }),
      [3],
    );
  },
);

test(
  "a config error names the file and the key, and an unknown key only warns",
  down,
  async (box) => {
    box.configure({ daemon: { gpu_poll_interval_secs: 0 } });
    await box.refuses(
      ["gflowd", "up"],
      /gflow\.toml: daemon\.gpu_poll_interval_secs must be a whole number of at least 1, not 0/,
    );
    box.write(box.configFile, "[daemon]\nhost = localhost\n");
    await box.refuses(["gqueue"], /gflow\.toml, line 2 \(host\): this is not valid TOML/);
    box.configure({ daemon: { prot: 1 } });
    await box.refuses(["gflowd", "up", "--gpus", "x"], /Invalid GPU index 'x'/);
    assert.match(
      (await box.try("gflowd", "up", { env: { GFLOW_DAEMON__PORT: "http" } })).stderr,
      /^Error: GFLOW_DAEMON__PORT must be/m,
    );
    const { code, stderr } = await box.try("gflowd", "up");
    assert.match(
      stderr,
      /^Warning: .*gflow\.toml: unknown key daemon\.prot is ignored\. Did you mean daemon\.port\?\n$/,
    );
    assert.equal(code, 0);
  },
);

test("reload with a broken config leaves the daemon running", async (box) => {
  const pid = box.daemonPid();
  box.configure({ executor: { type: "docker" } });
  await box.refuses(["gflowd", "reload"], /executor\.type must be "tmux" or "process"/);
  assert.equal((await box.get("/health")).pid, pid);
});

test(
  "init writes a config that the daemon reads, and does not replace one unasked",
  down,
  async (box) => {
    const said = await box.run(
      "gflowd",
      "init",
      "--yes",
      "--port",
      box.port,
      "--gpus",
      "0-1",
      "--timezone",
      "Asia/Tokyo",
    );
    assert.match(said, /apply this with: gflowd reload/);
    assert.equal(parse(box.read(box.configFile)).timezone, "Asia/Tokyo");
    await box.refuses(["gflowd", "init", "--yes"], /already exists.*--force/);
    assert.equal(
      (await box.try("gflowd", "up", { env: { GFLOW_DAEMON__PORT: undefined } })).stderr,
      "",
    );
    assert.deepEqual((await box.get("/info")).allowed_gpu_indices, [0, 1]);
  },
);

test("simulated GPUs are shown as such", down, async (box) => {
  assert.match(await box.up("--simulate-gpus", "3"), /3 simulated GPUs/);
  assert.match(await box.run("ginfo"), /gpu +3 +0,1,2 +idle +\(simulated\)/);
  assert.equal(await box.output("-g3", "printenv", "CUDA_VISIBLE_DEVICES"), "0,1,2\n");
  assert.deepEqual(box.gpus.calls(), []);
});

test("without a driver, jobs without GPUs still run", { gpus: null }, async (box) => {
  assert.equal(await box.output("echo", "fine"), "fine\n");
  await box.refuses(["gbatch", "-g1", "true"], /this machine has 0 GPUs/);
});

test(
  "a card with an outside process is left alone until that has gone",
  { gpus: 2, up: false },
  async (box) => {
    const outsider = box.spawn(["sleep", "60"]);
    box.gpus.addProcess(0, outsider.pid);
    await box.up("--gpu-poll-interval-secs", "1");
    assert.match(
      await box.run("ginfo"),
      new RegExp(`gpu +1 +0 +allocated +\\(unmanaged\\(pid=${outsider.pid}\\)\\)`),
    );
    assert.equal(await box.output("-g1", "printenv", "CUDA_VISIBLE_DEVICES"), "1\n");
    const wide = await box.submit("-g2", "true");
    assert.equal(await box.run("gqueue", "-f", "REASON"), "REASON\nWaitingForResources\n");
    outsider.kill();
    await box.until(wide, "Finished");
  },
);

test("identity comes from the kernel, not from $USER or the request", async (box) => {
  const me = (await box.run("id", "-un")).trim();
  await box.submit("--hold", "true", { env: { USER: "mallory" } });
  await box.http("POST", "/jobs", { command: "true", submitted_by: "mallory" });
  assert.deepEqual((await box.get("/jobs")).map((job) => job.submitted_by), [me, me]);
  assert.match(await box.run("gqueue", { env: { USER: "mallory" } }), /JobHeldUser/);
  assert.equal(Deno.statSync(`${box.data}/gflowd.sock`).mode & 0o777, 0o600);
});

test(
  "another user gets /health and nothing else",
  { needs: ["root", "setpriv", "curl"] },
  async (box) => {
    const asNobody = (path) =>
      box.run(
        "setpriv",
        "--reuid=65534",
        "--regid=65534",
        "--clear-groups",
        "curl",
        "-s",
        "--noproxy",
        "*",
        "-o",
        "/dev/null",
        "-w",
        "%{http_code}",
        `http://127.0.0.1:${box.port}${path}`,
      );
    assert.deepEqual(
      [await asNobody("/health"), await asNobody("/jobs"), await asNobody("/info")],
      ["200", "403", "403"],
    );
  },
);

test("a web page cannot borrow the user's identity", { needs: ["curl"] }, async (box) => {
  const status = (header) =>
    box.run(
      "curl",
      "-s",
      "--noproxy",
      "*",
      "-o",
      "/dev/null",
      "-w",
      "%{http_code}",
      "-H",
      header,
      `http://127.0.0.1:${box.port}/jobs`,
    );
  assert.equal(await status("Origin: http://example.test"), "403");
  assert.equal(await status("Host: example.test"), "403");
  assert.equal(await status("Host: localhost:1234"), "200");
});

test("a wrong flag, time or id gets one line that names it", async (box) => {
  await box.refuses(["gbatch", "--gpu", "1", "true"], /'--gpu'.*Did you mean --gpus\?/, 2);
  await box.refuses(["gbatch", "--time", "soon", "true"], /Invalid time format.*'soon'/);
  await box.refuses(["gbatch", "--priority", "256", "true"], /'256' for --priority.*0 to 255/, 2);
  await box.refuses(["gcancel", "seven"], /Invalid job ID 'seven'/);
  await box.refuses(["gjob", "show", "99"], /Job 99 not found/);
  await box.refuses(["gjob", "shwo", "1"], /Did you mean show\?/, 2);
  assert.deepEqual(await box.states(), []);
});
