/** What a shutdown does to running jobs. */

import assert from "node:assert/strict";
import { SLOW_DISK } from "./support/slow-disk.ts";
import { onOneMachine } from "./support/suite.ts";

/** It needs two seconds to save, and then exits with 0. A second run finds the checkpoint. */
const TRAINER = `import os, signal, socket, sys, time
checkpoint = "/mnt/my-results/" + sys.argv[1]
if os.path.exists(checkpoint):
    sys.exit(0)
def save(number, frame):
    time.sleep(2)
    with open(checkpoint, "w") as file:
        file.write(signal.Signals(number).name)
    sys.exit(0)
signal.signal(signal.SIGINT, save)
signal.signal(signal.SIGTERM, save)
open(sys.argv[1] + ".ready", "w").close()
time.sleep(600)
`;

const test = onOneMachine({
  async setUp(machine) {
    await machine.put("/opt/train.py", TRAINER);
    // Nothing orders a nofail disk after any service.
    await machine.put("/etc/systemd/system/slow.service", SLOW_DISK);
    await machine.run(`mkdir -m 777 /srv/disk; mkdir /mnt/my-results; touch /run/disk-ready
      echo '/srv/disk /mnt/my-results none bind,nofail,x-systemd.requires=slow.service 0 0' >> /etc/fstab
      systemctl daemon-reload; mount /mnt/my-results`);
    await machine.install("--simulate-gpus 4");
  },
});

async function train(machine, user, name, flags = "") {
  const id = await machine.submit(user, `--gpus 1 ${flags} python3 /opt/train.py ${name}`);
  await machine.waitFor(`[ -e ~${user}/${name}.ready ]`);
  return id;
}

/** Returns the job, which must have ended before the machine was off. */
async function failedByReboot(machine, id, offAt) {
  const job = await machine.until(id, "Failed");
  assert.match(job.explanation, /the machine rebooted/);
  assert.ok(job.finished_at.secs_since_epoch <= offAt / 1000, "the downtime is charged");
  return job;
}

async function powerCycle(machine) {
  await machine.stop();
  const offAt = Date.now();
  await machine.start({ wait: false });
  await machine.waitFor("systemctl is-active --quiet gflowd && systemctl is-active --quiet ssh");
  return offAt;
}

test("at a reboot jobs save, fail, and are retried or requeued", async (machine) => {
  await machine.ssh("bob", "tmux new -d");
  await machine.put("/opt/train.sbatch", "#!/bin/sh\nexec python3 /opt/train.py requeued\n");
  const plain = await train(machine, "alice", "plain");
  const retried = await train(machine, "bob", "retried", "--max-retries 1 --stop-signal TERM");
  const requeued = Number(
    await machine.ssh("alice", "gflow sbatch --parsable --requeue /opt/train.sbatch"),
  );
  await machine.waitFor("[ -e ~alice/requeued.ready ]");
  const afterPlain = await machine.submit("alice", `--depends-on ${plain} true`);
  const afterRetried = await machine.submit("bob", `--depends-on ${retried} true`);

  const offAt = await powerCycle(machine);
  assert.equal(
    await machine.run("cd /srv/disk; grep . plain retried requeued"),
    "plain:SIGINT\nretried:SIGTERM\nrequeued:SIGTERM",
  );
  assert.equal((await failedByReboot(machine, plain, offAt)).exit_code, 0);
  await machine.until(afterPlain, "Cancelled");
  // Without the disk, the new attempts would start from nothing.
  await machine.waitsBecause((await machine.job(retried)).retried_as, /is not mounted yet/);
  await machine.until(await machine.submit("admin", "true"), "Finished");
  await machine.run("touch /run/disk-ready");
  for (const id of [retried, requeued]) {
    const { retried_as } = await failedByReboot(machine, id, offAt);
    await machine.until(retried_as, "Finished");
  }
  await machine.until(afterRetried, "Finished");
});

test("jobs get their stop signal also if the daemon is down, or is a user's", async (machine) => {
  const id = await train(machine, "alice", "unwatched");
  await machine.run("systemctl stop gflowd; loginctl enable-linger bob");
  await machine.put("/home/bob/own.toml", "[daemon]\nport = 59001\nsimulate_gpus = 1\n");
  await machine.ssh("bob", "gflowd --config own.toml service install");
  const own = await machine.submit("bob", "--config own.toml python3 /opt/train.py own");
  await machine.waitFor("[ -e ~bob/own.ready ]");
  await machine.put("/home/admin/own.toml", "[daemon]\nport = 59002\nsimulate_gpus = 1\n");
  await machine.ssh("admin", "gflowd --config own.toml up");
  const loose = await machine.submit("admin", "--config own.toml python3 /opt/train.py loose");
  await machine.waitFor("[ -e ~admin/loose.ready ]");
  // A user's units cannot be ordered before the unmounting of a nofail disk.
  await machine.run("umount /mnt/my-results; sed -i 's/,nofail[^ ]*//' /etc/fstab");
  await machine.run("systemctl daemon-reload; mount /mnt/my-results");

  const offAt = await powerCycle(machine);
  assert.equal(
    await machine.run("cd /srv/disk; grep . unwatched own"),
    "unwatched:SIGINT\nown:SIGINT",
  );
  await failedByReboot(machine, id, offAt);
  await machine.waitFor("[ -S ~bob/.local/share/gflow/gflowd.sock ]");
  assert.match(await machine.ssh("bob", `gjob --config own.toml why ${own}`), /machine rebooted/);
  // Without a unit there is no grace period, but the job is not Finished either.
  const why = `gflowd --config own.toml up; gjob --config own.toml why ${loose}`;
  assert.match(await machine.ssh("admin", why), /is Failed.*machine rebooted/);
});
