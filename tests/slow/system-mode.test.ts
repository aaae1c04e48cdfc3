/** One daemon for a whole lab, with real accounts. */

import assert from "node:assert/strict";
import { EXECUTORS } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { eventually, isAlive } from "../support/wait.ts";

for (const executor of EXECUTORS) {
  labTest(`a job runs as its submitter, with their groups, and outlives the daemon [${executor}]`, {
    executor,
  }, async ({ lab, box, root, ann, bob }) => {
    const id = await ann.submit(
      "-g1",
      "-n",
      "anns",
      "id -un; id -Gn; echo $HOME; echo $$ > pid; exec sleep 60",
      { env: { SECRET: "s3cr3t" } },
    );
    const pid = await box.written("pid");
    const expected = `ann\nann data\n${lab.home("ann")}\n`;
    const link = `${lab.home("ann")}/.local/share/gflow/logs/${id}.log`;
    await eventually("the log", async () => await ann.run("cat", link) === expected);
    assert.equal(await ann.run("stat", "-c", "%U", link), "ann\n");
    assert.equal(
      (await ann.try("tmux", "ls", "-F", "#S")).stdout,
      executor === "tmux" ? "anns\n" : "",
    );

    const holders = box.processes().filter((each) =>
      box.read(`/proc/${each}/environ`)?.includes("s3cr3t")
    );
    assert.deepEqual(holders, [Number(pid)]);
    assert.equal(
      (await bob.try(
        "grep",
        "-rs",
        "s3cr3t",
        "/var/lib/gflow",
        `/var/lib/gflow/spool/${id}.launch`,
      )).stdout,
      "",
    );
    assert.match(
      (await bob.try("cat", `/var/lib/gflow/logs/${id}.log`)).stderr,
      /Permission denied/,
    );

    await box.killDaemon();
    await root.up("--system");
    assert.ok(isAlive(pid));
    await ann.run("gcancel", id);
    await box.until(id, "Cancelled");
    assert.ok(!isAlive(pid));
    assert.equal(await ann.output({ stdin: "whoami" }), "ann\n");
  });
}

labTest(
  "all see the queue, but only the owner and admins touch a job or its log",
  {},
  async ({ box, ann, bob, ada }) => {
    const id = await ann.submit("echo mine; exec sleep 60");
    await eventually("output", () => box.log(id));
    const asAnn = { env: { USER: "ann", LOGNAME: "ann" } };
    assert.equal(await bob.run("gqueue", asAnn), "No jobs found.\n");
    assert.equal(await bob.run("gqueue", "-u", "all", "-f", "USER"), "USER\nann\n");
    await bob.refuses(["gcancel", id, asAnn], /Permission denied: job 1 belongs to ann/);
    await bob.refuses(["gjob", "log", id], /Permission denied/);
    assert.equal((await box.job(await bob.submit("true", asAnn))).submitted_by, "bob");

    assert.equal(await ada.run("gjob", "log", id, "--last", "1"), "mine\n");
    await ada.run("gcancel", id);
    await box.until(id, "Cancelled");
    await ada.run("gjob", "redo", id);
    assert.equal((await box.job(3)).submitted_by, "ann");
  },
);

labTest(
  "a user who wears another's marker is no part of that job",
  {},
  async ({ box, ann, bob }) => {
    const id = await ann.submit("ulimit -Sx > marker; exec sleep 60");
    const impostor = bob.spawn([
      "bash",
      "-c",
      `ulimit -Sx ${await box.written("marker")}; echo > worn; exec sleep 60`,
    ]);
    await box.written("worn");
    await ann.run("gcancel", id);
    await box.until(id, "Cancelled");
    assert.ok(isAlive(impostor.pid));
  },
);

labTest(
  "a link that a user plants at the log's place leads root nowhere",
  {},
  async ({ lab, box, ann }) => {
    const target = box.write(`${box.folder}/roots-own`, "untouched\n", 0o600);
    const logs = `${lab.home("ann")}/.local/share/gflow/logs`;
    await ann.sh(`mkdir -p ${logs}; ln -s ${target} ${logs}/1.log`);
    assert.equal(await ann.output("echo", "out"), "out\n");
    assert.deepEqual([box.read(target), Deno.statSync(target).uid], ["untouched\n", 0]);
  },
);

labTest("stopping the daemon and high priorities are for admins", {
  config: { daemon: { max_user_priority: 50 } },
}, async ({ box, root, ann, ada }) => {
  await ann.refuses(["gbatch", "-p", "51", "true"], /above 50 \(daemon.max_user_priority\)/);
  const id = await ann.submit("--hold", "-p", "50", "true");
  await ann.refuses(["gjob", "update", id, "-p", "51"], /above 50/);
  await ada.run("gjob", "update", id, "-p", "200");
  for (const change of [["-c", "env"], ["--env", "BASH_ENV=/tmp/x"], ["--chdir", "/tmp"]]) {
    await ada.refuses(["gjob", "update", id, ...change], /only ann and root may change what/);
  }

  await ann.refuses(["gflowd", "down"], /only an admin may stop the daemon/);
  await ann.refuses(["gflowd", "restart"], /only root/);
  assert.match(await ann.run("gflowd", "status"), /^Status: Running\n.*Mode: +system/s);
  const pid = box.daemonPid();
  await root.run("gflowd", "reload");
  assert.notEqual(box.daemonPid(), pid);
  await ada.run("gflowd", "down");
  await ann.refuses(["gqueue"], /The system daemon is not running/);
  await ann.refuses(["gflowd", "up", "--system"], /only root/);
});

labTest("a personal daemon needs cards of its own beside the system's", {
  config: { daemon: { gpus: [0, 1] } },
}, async ({ ann }) => {
  const port = { env: { GFLOW_DAEMON__HOST: "127.0.0.2" } };
  await ann.refuses(["gflowd", "up", port], /A system daemon runs on this machine/);
  await ann.refuses(["gflowd", "up", "--gpus", "1,2", port], /gives out GPU 1 too/);
  await ann.up("--gpus", "2,3", port);
  await ann.run("gbatch", "--wait", "-g2", "printenv", "CUDA_VISIBLE_DEVICES");
  assert.equal(await ann.run("gjob", "log", "@"), "2,3\n");
});

labTest("moved folders need no set-up either, and allow_users admits only those named", {
  config: {
    daemon: { data_dir: "/var/lib/elsewhere", socket_dir: "/run/elsewhere", allow_users: ["ann"] },
  },
}, async ({ ann, bob }) => {
  assert.equal(await ann.output("whoami"), "ann\n");
  await bob.refuses(["gqueue"], /allow_users does not name bob/);
});

labTest(
  "after A has queued 20 jobs, B gets the next free card",
  { gpus: 1 },
  async ({ box, ann, bob }) => {
    await ann.submitAll(
      "-g1",
      "--array",
      "1-20",
      "until [ -e go.$GFLOW_JOB_ID ]; do sleep 0.05; done",
    );
    const bobs = await bob.submit("-g1", "sleep", "60");
    box.write("go.1", "");
    await box.until(bobs, "Running");
    assert.equal((await box.job(2)).state, "Queued");
  },
);

labTest(
  "a memory limit holds for another user's job",
  { needs: ["python3"] },
  async ({ box, ann }) => {
    const id = await ann.submit(
      "--memory",
      "50M",
      "/usr/bin/python3",
      "-c",
      "import time; hog = b'x' * (200 << 20); time.sleep(60)",
    );
    assert.equal((await box.until(id, "Failed")).reason_label, "OutOfMemory");
  },
);
