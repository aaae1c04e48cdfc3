/** Jobs that take too much memory, on a kernel with cgroup version 2. */

import assert from "node:assert/strict";
import { MEMORY_MB } from "../support/virtual-machine.ts";
import { bystander, submit, test } from "./lab.ts";

const SHORTAGE = /out of memory: the machine, or the share of it/;

/** Shell text that takes memory, 10 MB at a time, and then runs Perl's `afterwards`. */
function taking(megabytes, afterwards = "") {
  return `perl -e 'push @held, chr(65 + @held % 26) x 1e7 while @held < ${
    megabytes / 10
  }; ${afterwards}'`;
}

/** Long polls, which leave the one core to the job. */
async function assertOutOfMemory(machine, id, pattern) {
  await machine.eventually(`job ${id} to end`, async () => {
    const request = { ids: [id], timeout_ms: 5000 };
    const { status, body } = await machine.http("POST", "/jobs/wait", request, "alice");
    assert.equal(status, 200);
    return body.done;
  });
  const { state, explanation, reason_label, cause } = await machine.job(id);
  assert.equal(state, "Failed");
  assert.match(explanation, pattern);
  assert.deepEqual([reason_label, cause.kind], ["OutOfMemory", "host_out_of_memory"]);
}

const setProperty = (machine, words) => machine.run(`systemctl set-property --runtime ${words}`);
const kernelLog = (machine) => machine.run("dmesg --read-clear");

test("memory: the kernel ends a job that goes over --memory, and no other", async (machine) => {
  const livedOn = await bystander(machine, "bob", { memory_limit_mb: 100 });
  const limit = { memory_limit_mb: 200 };
  await machine.until(await submit(machine, "alice", taking(100), limit), "Finished");
  // The script would go on without its worker, and exit with 0.
  const id = await submit(machine, "alice", `${taking(400)}; true`, limit);
  await assertOutOfMemory(machine, id, /went over its memory limit of 200/);
  assert.match(await kernelLog(machine), new RegExp(`oom_memcg=\\S*/job-${id},`));
  await livedOn();
});

test("memory: a limit too small to start in fails that job, and its owner's others run", async (machine) => {
  const id = await submit(machine, "alice", taking(100), { memory_limit_mb: 1 });
  await assertOutOfMemory(machine, id, /went over its memory limit of 1/);
  await machine.until(await submit(machine, "alice", "true"), "Finished");
});

test("memory: a job without a limit that fills the machine ends alone, and says so", async (machine) => {
  const livedOn = await bystander(machine, "bob");
  const id = await submit(machine, "alice", `${taking(100 * MEMORY_MB)}; sleep infinity`);
  await assertOutOfMemory(machine, id, SHORTAGE);
  assert.match(await kernelLog(machine), /global_oom/);
  await livedOn();
});

test("memory: one cap on the jobs' unit covers all jobs, also those with --memory", async (machine) => {
  const holder = await submit(machine, "bob", taking(120, 'open F, ">held"; sleep'));
  await machine.waitFor("[ -e /srv/marks/held ]");
  const livedOn = await bystander(machine, "bob");
  // Alone, it would fit under the cap.
  const large = (keys) => submit(machine, "alice", taking(300), keys);
  await setProperty(machine, "gflow-jobs.service MemoryMax=380M");
  try {
    for (const keys of [{}, { memory_limit_mb: 1000 }]) {
      await assertOutOfMemory(machine, await large(keys), SHORTAGE);
      assert.match(await kernelLog(machine), /oom_memcg=\S*\/gflow-jobs.service,/);
    }
    assert.equal((await machine.job(holder)).state, "Running");
    assert.equal((await machine.http("POST", `/jobs/${holder}/cancel`, {}, "bob")).status, 200);
    await machine.until(holder, "Cancelled");
    await machine.until(await large({ memory_limit_mb: 1000 }), "Finished");
  } finally {
    await setProperty(machine, "gflow-jobs.service MemoryMax=infinity");
  }
  await livedOn();
});

test("memory: systemd-oomd ends the job that thrashes, and no other", async (machine) => {
  const livedOn = await bystander(machine, "bob");
  await machine.put("/etc/systemd/oomd.conf", "[OOM]\nDefaultMemoryPressureDurationSec=2s\n");
  await machine.run(`fallocate -l 1G /swap; chmod 600 /swap; mkswap /swap; swapon /swap
    systemctl restart systemd-oomd`);
  // As Fedora has it, but for the limit: emulation is too slow to reach a high pressure.
  const watch = "ManagedOOMMemoryPressure=kill ManagedOOMMemoryPressureLimit=15%";
  await setProperty(machine, `system.slice ${watch}`);
  await setProperty(machine, "gflow-jobs.service MemoryHigh=100M");
  try {
    const touchEachPage = "for $text (@held) { vec($text, $_ * 4096, 8)++ for 0 .. 2400 }";
    const id = await submit(machine, "alice", taking(400, `while (1) { ${touchEachPage} }`));
    await assertOutOfMemory(machine, id, SHORTAGE);
    await machine.run("systemctl stop systemd-oomd.{socket,service}");
    const log = await machine.run("journalctl -o cat -u systemd-oomd");
    assert.match(log, new RegExp(`Killed \\S*/job-${id} `));
  } finally {
    await machine.run("systemctl stop systemd-oomd.{socket,service}; swapoff /swap");
    await setProperty(machine, "gflow-jobs.service MemoryHigh=infinity");
  }
  await livedOn();
});
