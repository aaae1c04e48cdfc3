/** The GPU fences under systemd, with real logins. */

import assert from "node:assert/strict";
import { ALL_NODES, MAKE_NODES, OPENS, ROWS } from "../support/gpu-nodes.ts";
import { onOneMachine } from "./support/suite.ts";

const NVIDIA_SMI = `#!/bin/sh
[ "$(opens)" = ctl ] && echo 'No devices were found' && exit 6
case $1 in --query-gpu=*) echo '${ROWS.join("\n")}' ;; esac
`;
const CONFIG = "/etc/gflow/gflow.toml";
const BOTH = "[daemon]\nisolate_gpus = true\nisolate_logins = true\n";

const test = onOneMachine({
  async setUp(machine) {
    await machine.run(`set -e; ${MAKE_NODES}`);
    await machine.put("/usr/bin/opens", OPENS, { mode: "755" });
    await machine.put("/usr/bin/nvidia-smi", NVIDIA_SMI, { mode: "755" });
    await machine.put(CONFIG, BOTH);
    await machine.install();
  },
});

const loginOpens = (machine, nodes) =>
  machine.eventually(
    `a login to open ${nodes}`,
    async () => await machine.ssh("bob", "opens") === nodes,
  );

test("jobs get their own GPUs and logins none, through reloads and a stop", async (machine) => {
  const gate = machine.gate();
  const id = await machine.submit("alice", `--gpus 1 --gpu-ids 1 '${gate.wait}; opens'`);
  await machine.until(id, "Running");
  assert.equal(await machine.ssh("bob", "opens"), "ctl");
  assert.equal(await machine.ssh("bob", "grun --gpus 2 --gpu-ids 0,2 opens"), "0 2 ctl");
  // gflow started this server outside user.slice, and alice's own windows would run in it.
  await machine.ssh("alice", "tmux run-shell 'opens > ~/in-tmux'");
  assert.equal(await machine.read("/home/alice/in-tmux"), "ctl\n");

  await machine.run("systemctl daemon-reload; systemctl reload gflowd");
  const doctor = (await machine.try("gflow doctor", { user: "bob" })).stdout;
  assert.match(doctor, /^ok +fence +each job gets a fence \(cgroup v2\); logins cannot open/m);
  assert.match(doctor, /^ok +driver +gflowd's nvidia-smi shows 4 GPUs/m);

  await machine.run("systemctl stop gflowd; systemctl daemon-reexec");
  assert.equal(await machine.ssh("bob", "opens"), "ctl");
  await gate.open();
  await machine.run("systemctl start gflowd");
  await machine.until(id, "Finished");
  assert.match(await machine.read(`/var/lib/gflow/logs/${id}.log`), /^3 ctl\r?$/m);
});

test("logins get the GPUs that gflow does not schedule", async (machine) => {
  await machine.run("gctl set-gpus 0,1,2");
  await loginOpens(machine, "1 ctl");
  const { stdout } = await machine.try("gflow doctor --gpus", { user: "bob" });
  assert.match(stdout, /^ok +logins +this shell can open 1 GPU node, and gflow leaves 1 GPU/m);
  await machine.run("gctl set-gpus all");
  await loginOpens(machine, "ctl");
});

test("turning isolate_logins off, or uninstalling, gives the GPUs back", async (machine) => {
  await machine.put(CONFIG, "[daemon]\nisolate_gpus = true\n");
  await machine.ssh("admin", "sudo gflowd reload");
  assert.equal(await machine.ssh("bob", "opens"), ALL_NODES);
  assert.equal(await machine.ssh("bob", "grun opens"), "ctl");

  await machine.put(CONFIG, BOTH);
  await machine.ssh("admin", "sudo gflowd reload");
  assert.equal(await machine.ssh("bob", "opens"), "ctl");
  const said = await machine.ssh("admin", "sudo gflowd service uninstall --system");
  assert.match(said, /Logins can open all GPUs again/);
  assert.equal(await machine.ssh("bob", "opens"), ALL_NODES);
});
