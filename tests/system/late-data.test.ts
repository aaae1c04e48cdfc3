/** A data directory on a disk that is mounted late, or not at all. */

import assert from "node:assert/strict";
import { SLOW_DISK } from "./support/slow-disk.ts";
import { onOneMachine } from "./support/suite.ts";

const test = onOneMachine({
  async setUp(machine) {
    await machine.put("/etc/systemd/system/slow.service", SLOW_DISK);
    await machine.put("/etc/gflow/gflow.toml", "[daemon]\ndata_dir = '/lab-data/gflow'\n");
    await machine.run(`mkdir /srv/disk /lab-data; touch /run/disk-ready
      echo '/srv/disk /lab-data none bind,nofail,x-systemd.requires=slow.service 0 0' >> /etc/fstab
      systemctl daemon-reload; mount /lab-data`);
    await machine.install();
    await machine.until(await machine.submit("alice", "echo first"), "Finished");
  },
});

async function hasItsHistory(machine) {
  await machine.waitFor("systemctl is-active --quiet gflowd");
  assert.equal(await machine.ssh("alice", "gjob log 1"), "first");
}

test("at boot the unit waits for the disk of the data directory", async (machine) => {
  await machine.reboot({ wait: false });
  await machine.waitFor("systemctl is-active --quiet gflow-jobs ssh");
  assert.match(await machine.run("systemctl list-jobs"), /gflowd.service +start +waiting/);
  await machine.run("touch /run/disk-ready");
  await hasItsHistory(machine);
  assert.equal(await machine.run("systemctl show --value --property=NRestarts gflowd"), "0");
});

test("without its disk the daemon refuses, and systemd tries until the disk is back", async (machine) => {
  await machine.run("gflowd down; umount /lab-data");
  const { code, stderr } = await machine.try("gflowd up");
  assert.equal(code, 1);
  assert.match(stderr, /is on \/lab-data, which \/etc\/fstab lists but is not mounted/);
  await machine.put("/opt/own.toml", "[daemon]\ndata_dir = '/lab-data/own'\nsimulate_gpus = 1\n");
  const own = await machine.try("gflowd --config /opt/own.toml up", { user: "bob" });
  assert.match(own.stderr, /is not mounted/);

  await machine.try("systemctl start gflowd");
  // By default systemd gives up after five starts.
  await machine.waitFor(`[ "$(systemctl show --value --property=NRestarts gflowd)" -gt 5 ]`);
  assert.equal(await machine.run("ls -A /lab-data"), "");
  await machine.run("mount /lab-data");
  await hasItsHistory(machine);
});

test("a daemon that a disk is mounted over is started again on that disk", async (machine) => {
  await machine.run("gflowd down; umount /lab-data; : > /etc/fstab; systemctl daemon-reload");
  await machine.run("gflowd up");
  assert.deepEqual(await machine.get("/jobs"), []);
  await machine.run("mount --bind /srv/disk /lab-data");
  await machine.waitFor(`[ "$(systemctl show --value --property=NRestarts gflowd)" -gt 0 ]`);
  await hasItsHistory(machine);
});
