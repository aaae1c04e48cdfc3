/** The data directory is a small disk of its own. */

import assert from "node:assert/strict";
import { onOneMachine } from "./support/suite.ts";

const DATA = "/var/lib/gflow";

const test = onOneMachine({
  async setUp(machine) {
    await machine.run(`mkdir ${DATA}; mount -t tmpfs -o size=16m,mode=711 tmpfs ${DATA}`);
    await machine.install("--simulate-gpus 1");
  },
});

async function assertRefused(machine, pattern) {
  const { code, stderr } = await machine.try("NEW=$RANDOM gbatch true", { user: "bob" });
  assert.equal(code, 1);
  assert.match(stderr, /^(Warning: .*\n)?Error: .*\n$/);
  assert.match(stderr, pattern);
}

test("on a full disk a job ends well, the next waits, and the service restarts", async (machine) => {
  const gate = machine.gate();
  const running = await machine.submit("alice", `--gpus 1 '${gate.wait}'`);
  const waiting = await machine.submit("bob", "--gpus 1 'echo once >>full'");
  await machine.until(running, "Running");

  const fill = () => machine.try(`cat /dev/zero >>${DATA}/filler`);
  try {
    await fill();
    await assertRefused(machine, /No space left/);
    await machine.run("systemctl restart gflowd");
    await fill();
    await gate.open();
    await machine.until(running, "Finished");
    await machine.waitsBecause(waiting, /No space left/);
    assert.match(await machine.ssh("bob", `gjob why ${waiting}`), /No space left/);
  } finally {
    await machine.run(`rm ${DATA}/filler`);
  }
  await machine.until(waiting, "Finished");
  assert.equal(await machine.read("/home/bob/full"), "once\n");
});

test("one user's endless output leaves room for the jobs of another", async (machine) => {
  const gate = machine.gate();
  const flood = `echo first; seq 3000000; echo last; touch flooded; ${gate.wait}`;
  const loud = await machine.submit("alice", `'${flood}'`);
  await machine.waitFor("[ -e /home/alice/flooded ]");
  const quiet = await machine.submit("bob", "echo heard");
  await machine.until(quiet, "Finished");
  assert.equal(await machine.ssh("bob", `gjob log ${quiet}`), "heard");

  await gate.open();
  await machine.until(loud, "Finished");
  const words = await machine.run(`grep '[a-z]' ${DATA}/logs/${loud}.log; rm ${DATA}/logs/*`);
  assert.match(words, /^first\s+\[gflow: .*\]\s+last$/);
});

test("a job waits while the data directory is read-only, and then starts by itself", async (machine) => {
  const id = await machine.submit("alice", "--hold --max-retries 1 'echo once >>read-only'");
  // The kernel refuses to remount a disk with files open for writing, but it can be covered.
  await machine.run(`mount --bind -o ro ${DATA} ${DATA}`);
  try {
    await machine.ssh("alice", `gjob release ${id}`);
    await machine.waitsBecause(id, /Read-only file system/);
    await assertRefused(machine, /Read-only file system/);
  } finally {
    await machine.run(`umount --lazy ${DATA}`);
  }
  await machine.until(id, "Finished");
  assert.equal(await machine.read("/home/alice/read-only"), "once\n");
});

test("started on a read-only disk, the service shows the jobs and changes none", async (machine) => {
  const id = await machine.submit("alice", "--hold --name kept true");
  try {
    await machine.run("systemctl stop gflowd");
    // The tmux pane of a launch that failed can hold a file there for some seconds.
    await machine.waitFor(`mount -o remount,ro ${DATA}`);
    await machine.run("systemctl start gflowd");
    assert.match(await machine.ssh("alice", "gqueue"), /kept/);
    await assertRefused(machine, /read-only/i);
    assert.equal((await machine.try(`gjob release ${id}`, { user: "alice" })).code, 1);
    assert.equal((await machine.http("GET", "/health")).status, 503);
  } finally {
    await machine.run(`mount -o remount,rw ${DATA}; systemctl restart gflowd`);
  }
  await machine.ssh("alice", `gjob release ${id}`);
  await machine.until(id, "Finished");
});

const SLOW_DISK = `[Unit]
DefaultDependencies=no

[Service]
Type=oneshot
ExecStart=sh -c 'until [ -e /run/disk-is-ready ]; do sleep 0.1; done'
`;

test("jobs whose directory is mounted late wait for it, and let others pass", async (machine) => {
  await machine.put("/etc/systemd/system/slow-disk.service", SLOW_DISK);
  await machine.put(
    "/etc/fstab",
    "/srv/disk /data none bind,nofail,x-systemd.requires=slow-disk.service",
  );
  await machine.run(
    `install -d -o alice /srv/disk/alice; mkdir /data; mount --bind /srv/disk /data`,
  );
  const inData = async (words) =>
    Number(await machine.ssh("alice", `cd /data/alice; gbatch --parsable ${words}`));
  const first = await inData("--hold --gpus 1 --max-retries 1 'echo first >>ran'");
  const second = await inData(`--depends-on ${first} 'echo second >>ran'`);
  // The small disk is in memory, so its files move to one that survives the reboot.
  await machine.run(`systemctl stop gflowd; cp -a ${DATA} /tmp/data; umount --lazy ${DATA}
    cp -a /tmp/data/. ${DATA}`);

  await machine.reboot({ wait: false });
  await machine.run("systemctl start gflowd ssh systemd-user-sessions");
  await machine.ssh("alice", `gjob release ${first}`);
  const reason = /directory \/data\/alice cannot be entered/;
  await machine.waitsBecause(first, reason);
  assert.match(await machine.ssh("alice", `gjob why ${first}`), reason);
  assert.match(await machine.ssh("alice", "gqueue"), /LaunchFailed/);
  for (const user of ["bob", "alice"]) {
    await machine.until(await machine.submit(user, "--gpus 1 true"), "Finished");
  }

  await machine.run("touch /run/disk-is-ready");
  await machine.until(second, "Finished");
  assert.equal((await machine.job(first)).retried_as, null);
  assert.equal(await machine.read("/data/alice/ran"), "first\nsecond\n");
});
