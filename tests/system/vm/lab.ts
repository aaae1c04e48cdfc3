/** The one virtual machine of these tests. Clients start slowly there, so the tests use the API. */

import assert from "node:assert/strict";
import { onOneMachine } from "../support/suite.ts";
import { VirtualMachine } from "../support/virtual-machine.ts";

export const test = onOneMachine({
  kind: VirtualMachine,
  async setUp(machine) {
    // One emulated core cannot launch many jobs at once.
    await machine.put("/etc/gflow/gflow.toml", "[daemon]\nmax_cpu_jobs = 4\n");
    await machine.run("gflowd service install --system");
    await machine.run("install -d -m 1777 /srv/marks; sync");
  },
});

/** Submits shell text, with any other keys of a job. Returns the id. */
export async function submit(machine, user, command, keys = {}) {
  const job = { command, run_dir: "/srv/marks", ...keys };
  const { status, body } = await machine.http("POST", "/jobs", job, user);
  assert.equal(status, 201, JSON.stringify(body));
  return body.id;
}

/** Starts a job that only waits. The function returned shows that it and the daemon have lived on. */
export async function bystander(machine, user, keys) {
  const { pid } = await machine.get("/health");
  const gate = `/srv/marks/gate-${crypto.randomUUID()}`;
  await machine.run(`mkfifo -m 666 ${gate}`);
  const id = await submit(machine, user, `cat ${gate}`, keys);
  await machine.until(id, "Running");
  return async () => {
    await machine.until(id, "Running");
    await machine.run(`echo >${gate}`);
    await machine.until(id, "Finished");
    assert.equal((await machine.get("/health")).pid, pid, "the daemon was restarted");
  };
}
