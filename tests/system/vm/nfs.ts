/** Alice's home is on an NFS server, in the same machine, which stops answering for a while. */

import assert from "node:assert/strict";
import { bystander, submit, test } from "./lab.ts";

const HOME = "/home/alice";

async function mountHome(machine) {
  await machine.put("/etc/exports", "/srv/nfs 127.0.0.1(rw,root_squash,fsid=0,no_subtree_check)\n");
  await machine.put("/etc/nfs.conf", "[nfsd]\nthreads=2\nvers3=n\ngrace-time=10\nlease-time=10\n");
  // With attributes cached, the outage would be noticed up to a minute later.
  await machine.run(`
    cp -a ${HOME} /srv/nfs
    systemctl start nfs-server
    mount -t nfs -o vers=4.2,hard,actimeo=0,timeo=50 127.0.0.1:/ ${HOME}`);
}

const stopServer = (machine) => machine.run("rpc.nfsd 0");
const startServer = (machine) => machine.run("exportfs -r; rpc.nfsd");

test("NFS: in an outage its jobs wait and say why, others go on, and all run later", async (machine) => {
  await mountHome(machine);
  const inHome = (name, keys) =>
    submit(machine, "alice", `echo ${name} >>ran`, { run_dir: HOME, ...keys });
  await machine.until(await inHome("before"), "Finished");
  const livedOn = await bystander(machine, "bob");
  // It is in the middle of its work when the server goes.
  const work = `until [ -e /srv/marks/outage ]; do sleep 1; done; echo running >${HOME}/result`;
  const running = await submit(machine, "alice", work, { run_dir: HOME });
  await machine.until(running, "Running");

  await stopServer(machine);
  const waiting = [];
  try {
    await machine.run("touch /srv/marks/outage");
    // More than can run at once.
    for (const name of ["a", "b", "c", "d"]) waiting.push(await inHome(name, { max_retries: 1 }));
    const after = { depends_on_ids: [waiting[0]], auto_cancel_on_dependency_failure: true };
    const dependent = await inHome("dependent", after);
    for (const id of waiting) await machine.waitsBecause(id, /home\/alice does not answer/);
    waiting.push(dependent);

    await machine.until(await submit(machine, "bob", "true"), "Finished");
    assert.match(await machine.ssh("bob", `gjob why ${waiting[0]}`), /alice does not answer/);
    // Only the link to its log, which is in the home directory, has to do with the server.
    const elsewhere = await submit(machine, "alice", "true");
    await machine.until(elsewhere, "Finished");
    assert.match(await machine.read(`/var/lib/gflow/logs/${elsewhere}.log`), /has no link to/);
    await livedOn();
    assert.equal((await machine.job(running)).state, "Running");
  } finally {
    await startServer(machine);
  }

  for (const id of [running, ...waiting]) await machine.until(id, "Finished");
  assert.equal(await machine.run("sort /srv/nfs/ran | xargs"), "a b before c d dependent");
  assert.equal(await machine.read("/srv/nfs/result"), "running\n");
  await machine.run(`umount --lazy ${HOME}`);
});
