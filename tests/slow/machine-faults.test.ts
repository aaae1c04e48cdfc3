/** A fault of the machine makes jobs wait and say why. It never fails one. */

import assert from "node:assert/strict";
import { test, testBoth } from "../support/box.ts";
import {
  daemonLog,
  smallDisk,
  upWithRefusingTmux,
  withFailingSyncs,
  withoutDescriptors,
} from "../support/faults.ts";
import { upWithMounts } from "../support/processes.ts";
import { eventually, isAlive } from "../support/wait.ts";

const explained = (box, id, pattern) =>
  eventually(
    `job ${id} to say ${pattern}`,
    async () => pattern.test((await box.job(id)).explanation),
  );

testBoth("jobs whose directory is away wait, say why, and let others pass", async (box) => {
  const events = await box.events();
  await box.sh(`mkdir nfs; cd nfs; gbatch --hold -g4 --max-retries 2 --array 1-3 'echo x >>ran'
    gbatch --depends-on 1 true; cd ..; mv nfs away; gjob release 1-3`);
  await explained(box, 1, /directory \S+nfs cannot be entered. It starts by itself/);
  assert.equal(await box.output("-g4", "echo", "passed"), "passed\n");
  assert.deepEqual(await box.states(), ["Queued", "Queued", "Queued", "Queued", "Finished"]);
  const { stdout, stderr } = await box.try("gqueue");
  assert.match(stdout, /LaunchFailed/);
  assert.match(stderr, /^Warning: Job 1 \(and 2 more\): .*nfs cannot be entered.*\n$/);
  assert.match(await box.run("gjob", "why", 2), /nfs cannot be entered/);
  assert.match(await box.get("/metrics"), /^gflow_launch_faults 1$/m);
  const typesOf = (id) =>
    events.filter(({ job_id }) => job_id === id).map((each) => each.new_state ?? each.type);
  assert.ok(typesOf(1).includes("job_launch_failed"));
  assert.ok(!typesOf(1).includes("Running"));

  await box.sh("mv away nfs");
  for (const id of [1, 2, 3, 4]) await box.until(id, "Finished");
  assert.equal(box.read("nfs/ran"), "x\nx\nx\n");
  assert.equal((await box.states()).length, 5);
  assert.match(await box.get("/metrics"), /^gflow_launch_faults 0$/m);
});

test("a directory that stays away leaves its jobs on hold, with the reason", {
  config: { daemon: { hold_after_secs: 1 } },
}, async (box) => {
  await box.sh("mkdir gone; cd gone; gbatch --hold true; cd ..; rmdir gone; gjob release 1");
  await box.until(1, "Hold");
  assert.match(await box.run("gjob", "why", 1), /is on hold\.\ngflow put it on hold, because /);
  await box.run("gflowd", "restart");
  assert.match((await box.job(1)).explanation, /gone cannot be entered.*gjob release 1$/);
  await box.sh("mkdir gone; gjob release 1");
  await box.until(1, "Finished");
});

test("jobs run without a session while tmux refuses to start one", {
  executor: "tmux",
  up: false,
}, async (box) => {
  await upWithRefusingTmux(box);
  assert.equal(await box.output("test -t 1 && echo on a terminal"), "on a terminal\n");
  assert.match(await box.run("gjob", "why", 1), /no tmux session, because tmux failed: no room/);
});

test("a launch that fails on one of gflow's own files names their directory", async (box) => {
  const spool = `${box.data}/spool`;
  Deno.renameSync(spool, `${spool}.away`);
  const id = await box.submit("true");
  await explained(box, id, /because gflow cannot use \S+\/spool: No such file or directory\./);
  Deno.renameSync(`${spool}.away`, spool);
  await box.until(id, "Finished");
});

test("while the daemon has no file descriptors, a job keeps its state and its GPU", {
  gpus: 1,
  needs: ["prlimit"],
}, async (box) => {
  await box.submit("-g1", `echo $$ >pid; ${box.gate()[2]}`);
  await box.submit("-g1", "echo >second");
  const pid = await box.written("pid");
  await withoutDescriptors(box, async () => {
    const warning = /Watching job 1 failed: Too many open files/;
    await eventually("the daemon to notice", () => warning.test(daemonLog(box)));
  });
  assert.deepEqual(await box.states(), ["Running", "Queued"]);
  assert.ok(isAlive(pid));
  box.open();
  await box.until(1, "Finished");
  await box.until(2, "Finished");
  await eventually("/health to be clear", async () => !(await box.get("/health")).problems);
});

test("while syncs fail, nothing is acknowledged, and /health says so", {
  needs: ["strace", "root"],
}, async (box) => {
  await box.submit(`echo >started; ${box.gate()[2]}`);
  await box.written("started");
  await box.until(1, "Running");
  await withFailingSyncs(box, async () => {
    await box.refuses(["gbatch", "true"], /Input\/output error.*Nothing was changed/);
    box.open();
    await eventually("the end to wait", () => /cannot be recorded yet/.test(daemonLog(box)));
    const { status, problems } = await box.get("/health");
    assert.equal(status, "degraded");
    assert.match(problems.join(), /Writing the state failed: Input\/output error/);
  });
  await box.until(1, "Finished");
  await box.killDaemon();
  await box.up();
  assert.deepEqual(await box.states(), ["Finished"]);
});

test("a daemon whose data directory is mounted over writes nothing there", {
  up: false,
  needs: ["root", "unshare", "nsenter"],
}, async (box) => {
  await box.up();
  await box.output("echo", "real");
  await box.sh(`gflowd down; mv ${box.data} disk; cp -a disk before`);
  const inside = await smallDisk(box);
  await inside("gflowd up");
  const pid = (await box.get("/health")).pid;
  await box.output("true");
  await inside(`mount --bind ${box.path("disk")} ${box.data}`);
  await assert.rejects(box.http("POST", "/jobs", { command: "true" }));
  await eventually("the daemon to exit", () => !isAlive(pid));
  await box.run("diff", "-r", "disk", "before");
});

test("a time limit does not count a suspend", { needs: ["root", "unshare"] }, async (box) => {
  await box.submit("--time", "60", `echo >started; ${box.gate()[2]}`);
  await box.written("started");
  await box.run("gflowd", "down");
  // The uptime goes on in a suspend, and the monotonic clock does not.
  const uptime = box.write(
    "uptime",
    `${parseInt(box.read("/proc/uptime")) + 8 * 3600} 0
`,
  );
  await upWithMounts(box, `mount --bind ${uptime} /proc/uptime`);
  assert.equal(await box.output("true"), "");
  const { state, reason_label } = await box.job(1);
  assert.deepEqual([state, reason_label], ["Running", null]);
});

const COUNT = "seq -f 'line %07g'";
const GAP = /\n\[gflow: (\d+) bytes of output are missing here, because (.*)\.\]\n/;

testBoth("at max_log_size a log keeps its start and its end, and --follow goes on", {
  config: { daemon: { max_log_size: "64K" } },
  needs: ["perl"],
}, async (box) => {
  const id = await box.submit(`${COUNT} 1 4000; ${box.gate()[2]}; ${COUNT} 4001 90000`);
  const follower = box.spawn(["sh", "-c", `gjob log ${id} --follow >followed`]);
  await eventually("the follower", () => box.read("followed")?.includes("line 0003990"));
  box.open();
  const { notes } = await box.until(id, "Finished");
  const log = box.log(id);
  const [mark, missing, why] = GAP.exec(log);
  assert.ok(log.length <= 2 ** 16, `${log.length} bytes`);
  assert.match(log, /^line 0000001\n.*line 0090000\n$/s);
  assert.equal(log.length - mark.length + Number(missing), 90_000 * 13);
  assert.match(why, /max_log_size/);
  assert.match(notes[0].text, /Part of the job's log is missing/);
  await follower.output();
  assert.match(box.read("followed"), /line 0004000\n.*are missing here.*line 0090000\n$/s);
});

test("no log takes the last of the disk", {
  up: false,
  needs: ["root", "unshare", "nsenter", "perl"],
}, async (box) => {
  const inside = await smallDisk(box);
  box.data = inside.root + box.data;
  await inside("gflowd up");
  await box.submit(`${COUNT} 1 400000; echo >printed; ${box.gate()[2]}`);
  await box.written("printed");
  assert.equal(await box.output("echo", "others go on"), "others go on\n");
  box.open();
  await box.until(1, "Finished");
  assert.match(box.log(1), /^line 0000001\n.*the disk was nearly full.*line 0400000\n$/s);
  assert.match(await box.run("gjob", "why", 1), /would have filled the disk/);
});
