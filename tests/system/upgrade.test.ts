/** The system daemon is replaced under running jobs. The machine begins with release 1.0.0. */

import assert from "node:assert/strict";
import { releasedBin } from "../support/release.ts";
import { mainPid } from "./support/jobs.ts";
import { onOneMachine } from "./support/suite.ts";

const test = onOneMachine({
  needs: ["git"],
  async setUp(machine) {
    await machine.putProgram("/opt/release/gflow", `${await releasedBin()}/gflow`);
    await machine.ssh(
      "admin",
      "sudo /opt/release/gflow install && sudo gflowd service install --system --simulate-gpus 2",
    );
  },
});

/** Starts jobs of two users. The function returned shows that the next daemon has them in hand. */
async function startJobs(machine, name) {
  const gate = machine.gate();
  const work = `echo before; echo started >>${name}; ${gate.wait}; echo after`;
  const good = await machine.submit("alice", `--name ${name} --gpus 1 --memory 200M '${work}'`);
  const bad = await machine.submit("bob", `--gpus 1 '${work}; exit 3'`);
  const endless = await machine.submit("bob", `'echo $$ >${name}.pid; exec sleep infinity'`);
  const next = await machine.submit("alice", `--gpus 2 --depends-on ${good} 'id -un'`);
  await machine.waitFor(`ls /home/{alice,bob}/${name} /home/bob/${name}.pid`);
  const before = await mainPid(machine);

  return async () => {
    assert.notEqual(await mainPid(machine), before);
    for (const id of [good, bad, endless]) assert.equal((await machine.job(id)).state, "Running");
    await machine.ssh("alice", `tmux has-session -t =${name}`);

    const isAlive = `kill -0 $(cat /home/bob/${name}.pid)`;
    await machine.run(isAlive);
    await machine.ssh("bob", `gcancel ${endless}`);
    await machine.until(endless, "Cancelled");
    await machine.waitFor(`! ${isAlive}`);

    await gate.open();
    assert.equal((await machine.until(bad, "Failed")).exit_code, 3);
    await machine.until(next, "Finished");
    const logs = await machine.ssh("alice", `gjob log ${good}; gjob log ${next}`);
    assert.equal(logs, "before\nafter\nalice");
    assert.equal(await machine.run(`cat /home/{alice,bob}/${name}`), "started\nstarted");
  };
}

test("jobs of release 1.0.0 run on through an upgrade, and through the new unit", async (machine) => {
  const checkJobs = await startJobs(machine, "upgrade");
  const runtime = async () => machine.run(`readlink /proc/${await mainPid(machine)}/exe`);
  const released = await runtime();

  await machine.ssh("admin", "sudo dist/gflow install && sudo gflowd reload");
  assert.notEqual(await runtime(), released);
  // The new daemon must work under the release's unit, until the admin writes that again.
  await machine.until(await machine.submit("alice", "true"), "Finished");
  await machine.install("--simulate-gpus 2");
  await checkJobs();
});

test("jobs run on through systemctl restart gflowd, and through a kill of the daemon", async (machine) => {
  await machine.install("--simulate-gpus 2");
  const checkJobs = await startJobs(machine, "restart");
  await machine.ssh("admin", "sudo systemctl restart gflowd");

  await machine.run(`kill -KILL ${await mainPid(machine)}`);
  await machine.waitFor("[ $(systemctl show --value -p NRestarts gflowd) = 1 ]");
  await machine.waitFor("systemctl is-active gflowd");
  await checkJobs();
});
