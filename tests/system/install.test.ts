import assert from "node:assert/strict";
import { ROOT } from "../../scripts/run.ts";
import { README_INSTALL } from "./support/machine.ts";
import { onOneMachine } from "./support/suite.ts";

const test = onOneMachine();

test("after the README's two sudo commands, a job sent over ssh runs as its user", async (machine) => {
  assert.ok(Deno.readTextFileSync(`${ROOT}/README.md`).includes(`\n${README_INSTALL}\n`));
  await machine.install();
  assert.equal(await machine.run("systemctl is-enabled gflowd"), "enabled");

  const id = await machine.submit("alice", `sh -c 'echo "$(id -un) of $(id -Gn) in $PWD"'`);
  await machine.until(id, "Finished");
  assert.equal(
    await machine.ssh("alice", `gjob log ${id}`),
    "alice of alice vision in /home/alice",
  );
  assert.notEqual((await machine.try(`gjob log ${id}`, { user: "bob" })).code, 0);
});

test("gflow uninstall removes the service and the program, and the data only when asked", async (machine) => {
  assert.match((await machine.try("gflow uninstall", { user: "alice" })).stderr, /Use sudo/);
  await machine.ssh("admin", "cp /usr/local/bin/gflow gflow; sudo gflow uninstall");
  const left = "find /usr/local /etc/systemd /run/gflow ! -type d | grep -E 'gflow|gbatch' || true";
  assert.equal(await machine.run(left), "");
  await machine.waitFor(
    "! systemctl list-units --plain --no-legend 'gflowd*' 'gflow-jobs*' | grep .",
  );

  const said = await machine.ssh("admin", README_INSTALL.replaceAll("dist/gflow", "./gflow"));
  assert.match(said, /For all users of this machine, use instead: gflowd service install --system/);
  assert.match(await machine.ssh("alice", "gjob log 1"), /^alice of/);
  await machine.ssh("admin", "sudo gflow uninstall --purge");
  assert.notEqual((await machine.try("ls /var/lib/gflow")).code, 0);
});
