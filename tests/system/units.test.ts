/** The system units: cgroups, reload, and what installing and uninstalling change. */

import assert from "node:assert/strict";
import { gated, mainPid } from "./support/jobs.ts";
import { onOneMachine } from "./support/suite.ts";

const JOBS = "/system.slice/gflow-jobs.service";
const LIST_ETC = "find /etc/systemd | sort";
let filesBefore;
let installOutput;

const test = onOneMachine({
  async setUp(machine) {
    filesBefore = await machine.run(LIST_ETC);
    installOutput = await machine.install();
  },
});

async function processesIn(machine, cgroup) {
  const pids = await machine.run(`cat /sys/fs/cgroup${cgroup}/cgroup.procs`);
  return machine.run(`ps -o args= -p ${pids.replaceAll("\n", ",")}`);
}

async function startGated(machine, name) {
  const id = await machine.submit("alice", gated(name));
  await machine.until(id, "Running");
  return id;
}

async function finish(machine, id, name) {
  await machine.run(`touch ~alice/${name}.open`);
  await machine.until(id, "Finished");
}

test("each job has its own cgroup, and the daemon's unit holds only the daemon", async (machine) => {
  const id = await startGated(machine, "cgroup");
  const inside = await processesIn(machine, `${JOBS}/job-${id}`);
  for (const part of [/relay\.pl/, /runner\.sh/, /cgroup\.open/]) assert.match(inside, part);
  assert.equal(
    await machine.run("cat /sys/fs/cgroup/system.slice/gflowd.service/cgroup.procs"),
    await mainPid(machine),
  );
  const server = await machine.ssh("alice", "cat /proc/$(tmux display -p '#{pid}')/cgroup");
  assert.match(server, new RegExp(`^0::${JOBS}/user-\\d+$`, "m"));

  // A container may not lower this score, so a higher one shows that jobs do not inherit it.
  await machine.run(`echo 500 > /proc/${await mainPid(machine)}/oom_score_adj`);
  const own = "grep -h '^0' /proc/self/cgroup /proc/self/oom_score_adj";
  assert.equal(await machine.ssh("alice", `grun ${own}`), `0::${JOBS}/job-${id + 1}\n0`);
  await machine.until(await machine.submit("bob", own), "Finished");
  assert.equal(await machine.ssh("bob", `gjob log ${id + 2}`), `0::${JOBS}/job-${id + 2}\n0`);

  await finish(machine, id, "cgroup");
  await machine.waitFor(`! ls -d /sys/fs/cgroup${JOBS}/job-*`);
});

test("--memory holds, and a tmux server that a job leaves stays out of the daemon's unit", async (machine) => {
  const hog = await machine.submit("alice", `--memory 30M perl -e '$x = "x" x 2**27; sleep 60'`);
  assert.equal((await machine.until(hog, "Failed")).reason_label, "OutOfMemory");

  await machine.until(await machine.submit("alice", "tmux -L own new -d"), "Finished");
  await machine.waitFor(`grep -q . /sys/fs/cgroup${JOBS}/left/cgroup.procs`);
  await machine.ssh("alice", "tmux -L own kill-server");
});

test("jobs run on through a reload, a restart and a stop of the daemon", async (machine) => {
  const id = await startGated(machine, "reload");
  const pid = await mainPid(machine);
  await machine.put("/etc/gflow/gflow.toml", "[daemon]\ngpu_allocation_strategy = 'random'\n");
  await machine.run("systemctl reload gflowd");
  assert.equal((await machine.get("/info")).placement, "random");

  await machine.put("/etc/gflow/gflow.toml", "[daemon\n");
  assert.notEqual((await machine.try("systemctl reload gflowd")).code, 0);
  assert.equal((await machine.get("/info")).placement, "random");
  await machine.run("rm /etc/gflow/gflow.toml");
  assert.equal(await mainPid(machine), pid);

  const other = await startGated(machine, "reaped");
  await machine.run("systemctl reload gflowd");
  await finish(machine, other, "reaped");
  await machine.waitFor(`! ps -o state= --ppid ${pid} | grep Z`);

  await machine.run("systemctl restart gflowd; systemctl stop gflowd; systemctl start gflowd");
  assert.notEqual((await machine.try("systemctl restart gflow-jobs")).code, 0);
  await finish(machine, id, "reload");
});

test("a personal daemon is refused while the system unit is stopped", async (machine) => {
  await machine.run("systemctl stop gflowd");
  for (const command of ["gflowd up", "gflowd up --gpus 0"]) {
    const { code, stderr } = await machine.try(command, { user: "bob" });
    assert.equal(code, 1);
    assert.match(stderr, /^Error: .*system daemon, which is stopped.*sudo gflowd up/);
  }
  await machine.ssh("admin", "sudo gflowd up");
});

test("a unit without its companions still runs jobs, and a reload adds them", async (machine) => {
  await machine.run("cd /etc/systemd/system; rm -r gflowd.service.d; systemctl daemon-reload");
  await machine.run("systemctl restart gflowd");
  assert.match(await machine.journal(), /older gflow. Fix: sudo gflowd reload/);
  const before = await startGated(machine, "before");

  const { stderr } = await machine.try("sudo gflowd reload", { user: "admin" });
  assert.match(stderr, /^Wrote .*gflowd.service.d/);
  const after = await startGated(machine, "after");
  assert.match(await processesIn(machine, `${JOBS}/job-${after}`), /after\.open/);
  await finish(machine, before, "before");
  await finish(machine, after, "after");
});

test("install prints what it changes, and uninstall undoes it but leaves jobs running", async (machine) => {
  const added = await machine.run("find /etc/systemd -type f -name '*gflow*'");
  assert.equal(added.split("\n").length, 4);
  for (const path of added.split("\n")) assert.ok(installOutput.includes(path), path);

  const id = await startGated(machine, "uninstall");
  const uninstall = () => machine.ssh("admin", "sudo gflowd service uninstall --system");
  assert.match(await uninstall(), /still run in gflow-jobs.service/);
  assert.equal(await machine.run(LIST_ETC), filesBefore);
  await machine.install();
  await finish(machine, id, "uninstall");

  await uninstall();
  assert.equal(await machine.run(LIST_ETC), filesBefore);
  assert.equal(await machine.run("systemctl list-units --no-legend 'gflow*'"), "");
  const property = "/org/freedesktop/login1 org.freedesktop.login1.Manager RemoveIPC";
  assert.equal(
    await machine.run(`busctl get-property org.freedesktop.login1 ${property}`),
    "b true",
  );
});
