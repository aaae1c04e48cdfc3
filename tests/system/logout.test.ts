/** Jobs and their shared memory, when their owner logs out. */

import assert from "node:assert/strict";
import { configureLogind, loggedOut } from "./support/jobs.ts";
import { onOneMachine } from "./support/suite.ts";

const SHARES_MEMORY = `echo weights > /dev/shm/$1; cat /proc/self/cgroup > $1.ready
until [ -e $1.open ]; do sleep 0.1; done; cat /dev/shm/$1`;

const test = onOneMachine({ setUp: (machine) => machine.put("/opt/shares.sh", SHARES_MEMORY) });

/** Submits a job in a login that first runs `before`, and that ends once the job has its file. */
async function submitAndLogOut(machine, user, name, before = ":") {
  const submit = `gbatch --parsable sh /opt/shares.sh ${name}`;
  const wait = `until [ -e ${name}.ready ]; do sleep 0.1; done`;
  return Number(await machine.ssh(user, `${before}; ${submit}; ${wait}`));
}

test("a user unit turns lingering on, holds its jobs through a logout, and is undone", async (machine) => {
  await configureLogind(machine, "RemoveIPC=yes", "KillUserProcesses=yes");
  await machine.ssh("admin", "sudo dist/gflow install");
  // This machine has no polkit, so only root may turn lingering on.
  const refused = await machine.try("gflowd service install", { user: "bob" });
  assert.match(refused.stderr, /Lingering is off.*sudo loginctl enable-linger bob/);
  await loggedOut(machine, "bob");
  await machine.run("loginctl enable-linger bob");
  await machine.ssh("bob", "systemctl --user start gflowd");

  const id = await submitAndLogOut(machine, "bob", "own");
  await machine.waitFor(`[ "$(loginctl show-user --value -p State bob)" = lingering ]`);
  const cgroup = await machine.read("/home/bob/own.ready");
  assert.match(cgroup, new RegExp(`user@\\d+.service/.*/gflow-jobs.service/job-${id}$`, "m"));
  await machine.ssh("bob", `systemctl --user reload gflowd; grun true; touch own.open`);
  assert.equal(await machine.ssh("bob", `gjob wait ${id} >&2; gjob log ${id}`), "weights");
  await machine.ssh("bob", "gflowd service uninstall");
  await machine.run("loginctl disable-linger bob");

  assert.match(await machine.ssh("root", "gflowd service install"), /Turned lingering on for root/);
  assert.match(await machine.ssh("root", "gflowd service uninstall"), /Turned lingering off/);
  assert.equal(await machine.run("ls /var/lib/systemd/linger"), "");
});

for (const setting of ["yes", "no"]) {
  test(`a job survives a logout with RemoveIPC and KillUserProcesses at ${setting}`, async (machine) => {
    await configureLogind(machine, `RemoveIPC=${setting}`, `KillUserProcesses=${setting}`);
    await machine.install();
    // Alice's job is shown by a tmux server of her login, and Bob's by one that gflow starts.
    const logins = { alice: "tmux kill-server || :; sleep 0.2; tmux new -d", bob: ":" };
    await Promise.all(
      Object.entries(logins).map(async ([user, before]) => {
        const name = `${user}-${setting}`;
        const id = await submitAndLogOut(machine, user, name, before);
        const keepsLogin = user === "alice" && setting === "no";
        if (keepsLogin) await machine.run("loginctl terminate-user alice");
        await loggedOut(machine, user);
        await machine.run(`touch ~${user}/${name}.open`);
        await machine.until(id, "Finished");
        assert.match(await machine.read(`/var/lib/gflow/logs/${id}.log`), /^weights$/m);
      }),
    );
  });
}
