/** gflow doctor tries things through the daemon, and never says ok to a fault of the machine. */

import assert from "node:assert/strict";
import { test, testBoth } from "../support/box.ts";
import {
  smallDisk,
  upWithRefusingTmux,
  withFailingSyncs,
  withoutDescriptors,
} from "../support/faults.ts";
import { labTest } from "../support/lab.ts";
import { eventually } from "../support/wait.ts";

const TOKEN = "0123456789abcdef0123";

async function doctorSays(box, code, ...patterns) {
  const result = await box.try("gflow", "doctor");
  for (const pattern of patterns) assert.match(result.stdout, pattern, result.stderr);
  assert.equal(result.code, code, result.stdout);
  return result.stdout;
}

const filesIn = (box) =>
  box.sh(`cd ${box.data}; find . -not -path './helpers*' -not -path './spool/[12].*' | sort`);

testBoth("the trial job needs no id or turn, and leaves nothing behind", {
  gpus: 1,
  config: { daemon: { max_cpu_jobs: 1 } },
}, async (box) => {
  for (const gpus of [0, 1]) {
    await box.until(await box.submit("-g", gpus, ...box.gate()), "Running");
  }
  await box.run("gctl", "pause");
  const before = await filesIn(box);
  const asked = [1, 2, 3].map(() => box.http("POST", "/doctor", {}));
  await doctorSays(
    box,
    0,
    /^ok +launch +a trial job of \S+ in \S+work ran to its end$/m,
    /^ok +state +readable.*a trial write was synced$/m,
    /^ok +tmux /m,
  );
  for (const { body } of await Promise.all(asked)) {
    assert.equal(body.findings.find(({ topic }) => topic === "launch").level, "ok");
  }
  assert.equal(await filesIn(box), before);
  assert.doesNotMatch((await box.try("tmux", "list-sessions")).stdout, /doctor/);

  const { body } = await box.http("POST", "/doctor", { directory: "/no/such $(place)" });
  assert.match(JSON.stringify(body), /"problem".*such \$\(place\) cannot be entered/);
  assert.match(await box.get("/metrics"), /^gflow_launch_faults 0$/m);
  assert.equal((await box.http("POST", "/doctor", { directory: "here" })).status, 422);
  assert.equal(await filesIn(box), before);

  for (const name of ["spool/-7.status", "logs/-7.log"]) box.write(`${box.data}/${name}`, "");
  await box.run("gflowd", "restart");
  assert.doesNotMatch(await filesIn(box), /-7\./);
  assert.equal(await box.submit("true"), 3);
});

test("doctor names a refusing tmux, a missing directory, a hold and a broken runner", {
  executor: "tmux",
  up: false,
}, async (box) => {
  await upWithRefusingTmux(box);
  await doctorSays(box, 0, /^warning +tmux .*tmux failed: no room/m);

  await box.sh("mkdir gone; cd gone; gbatch --hold true; cd ..; rmdir gone; gjob release 1");
  await eventually(
    "the fault",
    async () => /cannot be entered/.test((await box.job(1)).explanation),
  );
  const said = await doctorSays(box, 1, /^PROBLEM +launch +jobs of .*gone cannot be entered/m);
  assert.doesNotMatch(said, /^ok +launch/m);

  await box.run("gflowd", "restart", { env: { GFLOW_DAEMON__HOLD_AFTER_SECS: "1" } });
  await box.until(1, "Hold");
  box.write(`${box.data}/helpers/runner.sh`, "exit 1\n");
  await doctorSays(
    box,
    1,
    /^warning +jobs +gflow put 1 job of .* on hold.*gone.*\n.*gjob release 1$/m,
    /^PROBLEM +launch +a trial job .*its runner ended before the job began/m,
  );
});

test("doctor sees failing syncs, the daemon's failures and a lack of descriptors", {
  needs: ["root", "strace", "prlimit"],
}, async (box) => {
  await box.output("true");
  await withFailingSyncs(box, async () => {
    await doctorSays(box, 1, /^PROBLEM +state +a trial write .*Input\/output error/m);
    await box.refuses(["gbatch", "true"], /Input\/output error/);
    const said = await doctorSays(box, 1, /^PROBLEM +daemon +Writing the state failed/m);
    assert.doesNotMatch(said, /^ok +(state|daemon)/m);
  });
  await box.output("true");
  await doctorSays(box, 0);

  const pid = box.daemonPid();
  const open = [...Deno.readDirSync(`/proc/${pid}/fd`)].length;
  await box.run("prlimit", `--pid=${pid}`, `--nofile=${open + 6}:`);
  await doctorSays(box, 1, /^PROBLEM +daemon +gflowd has \d+ files open/m);
  await withoutDescriptors(box, async () => {
    const said = await doctorSays(box, 1, /^PROBLEM +daemon .*files open, and its limit is 3$/m);
    assert.doesNotMatch(said, /is not running/);
  });
});

test("doctor and why name the job whose log fills the disk", {
  up: false,
  gpus: 1,
  executor: "process",
  needs: ["root", "unshare", "nsenter"],
}, async (box) => {
  const inside = await smallDisk(box);
  await inside("gflowd up");
  const fill = `cat /dev/zero >>${box.data}/logs/1.log; echo >${box.path("full")}`;
  await box.submit("-g1", `${box.gate()[2]}; ${fill}`);
  await box.submit("-g1", "true");
  box.open();
  await box.written("full");
  const named = /the log of job 1 of \S+ takes 2M/;
  await eventually("why to name it", async () => named.test(await box.run("gjob", "why", 2)));
  const said = await inside("gflow doctor; true");
  assert.match(said, /PROBLEM +disk .*the log of job 1 of .*\n.*truncate -s 0 \S+1\.log/);
  assert.match(said, /^PROBLEM +state +no job can start/m);
  assert.match(await inside("gflowd down; gflow doctor; true"), /the log of job 1 takes/);
});

test("doctor sees that the data directory's disk is not mounted", {
  up: false,
  needs: ["root", "unshare"],
}, async (box) => {
  const fstab = box.write("etc/fstab", `/dev/sdz1 ${box.folder}/.local ext4 defaults 0 2\n`);
  const layers = `lowerdir=${fstab.replace("/fstab", "")}:/etc`;
  const script = `mount -t overlay none -o ${layers} /etc; gflowd up; gflow doctor`;
  const { stdout, stderr } = await box.try("unshare", "--mount", "sh", "-c", script);
  assert.match(stderr, /which \/etc\/fstab lists but is not mounted/);
  assert.match(stdout, /^PROBLEM +disk +\S+\.local is in \/etc\/fstab but is not mounted/m);
});

labTest("beside a system daemon, doctor examines that one, as the caller", {
  config: {
    daemon: { gpus: [0, 1], token: TOKEN, token_user: "ann" },
    notifications: { enabled: true, webhooks: [{ url_file: "/no/such/file" }] },
  },
}, async ({ lab, box, root, ann, bob }) => {
  assert.match(box.read(`${box.data}/gflowd.log`), /WARN.*all users can read the token in \/etc/);
  const submitWithToken = () =>
    lab.statuses("bob", [["POST", "/jobs", { command: "true", hold: true }]], {
      tcp: true,
      headers: [`authorization: Bearer ${TOKEN}`],
    });
  assert.deepEqual(await submitWithToken(), [401]);
  const exposed = /^PROBLEM +token +all users can read the token in \/etc\/gflow\/gflow.toml/m;
  await doctorSays(root, 1, /^ok +state +readable, in \/var\/lib\/gflow;/m, exposed, /url_file/);
  const toBob = await doctorSays(bob, 1, /^ok +launch +a trial job of bob /m, /^PROBLEM +notify/m);
  assert.doesNotMatch(toBob, RegExp(`url_file|${TOKEN}`));
  assert.equal(await bob.sh("find ~ -name 'gflow*' -not -path '*/.cache/*'"), "");

  const file = box.write("token", TOKEN, 0o600);
  lab.configure({ daemon: { gpus: [0, 1], token_file: file, token_user: "ann" } });
  await root.run("gflowd", "reload");
  assert.deepEqual(await submitWithToken(), [201]);
  Deno.chmodSync(file, 0o644);
  assert.deepEqual(await submitWithToken(), [401]);

  await ann.up("--gpus", "2", {
    env: { GFLOW_DAEMON__HOST: "127.0.0.2", GFLOW_DAEMON__PORT: `${box.port}` },
  });
  await root.run("gctl", "set-gpus", "1,2");
  const personal = /^PROBLEM +daemons +ann runs a personal gflowd .*both give out GPU 2$/m;
  await doctorSays(root, 1, personal, /^PROBLEM +token .*work\/token/m);

  await root.run("gflowd", "down");
  await doctorSays(
    root,
    1,
    /sudo gflowd up --system/,
    /readable, in \/var\/lib\/gflow$/m,
    /ann runs/,
  );
  await doctorSays(bob, 1, /^warning +state +cannot tell/m, /^warning +launch +cannot tell/m);
});
