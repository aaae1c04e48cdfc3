/** In system mode, one user's account, programs and files cannot harm the jobs of others. */

import assert from "node:assert/strict";
import { labTest } from "../support/lab.ts";
import { eventually, isAlive } from "../support/wait.ts";

labTest("a personal daemon does not start beside a system one that will not name its GPUs", {
  config: { daemon: { allow_users: ["ann"] } },
}, async ({ box, bob }) => {
  const env = { GFLOW_DAEMON__HOST: "127.0.0.2", GFLOW_DAEMON__PORT: String(box.port) };
  await bob.refuses(["gflowd", "up", "--gpus", "0", { env }], /does not tell you which/);
});

labTest("a client whose own daemon is away does not turn to the system's", {
  executor: "process",
}, async ({ lab, box, ann }) => {
  await ann.output("true");
  const env = { GFLOW_DAEMON__HOST: "127.0.0.2", GFLOW_DAEMON__PORT: String(box.port) };
  const upOwn = () => ann.up("--simulate-gpus", "1", { env });
  const data = `${lab.home("ann")}/.local/share/gflow`;
  await ann.run("touch", `${data}/gflowd.restarting`);
  const listed = ann.run("gqueue", "-a");
  await upOwn();
  assert.equal(await listed, "No jobs found.\n");

  // Only her own daemon can tell how this job ends.
  const waited = ann.try("gbatch", "--wait", `echo >started; ${box.gate()[2]}; exit 7`);
  await box.written("started");
  await ann.run("gflowd", "down");
  await upOwn();
  box.open();
  const { code, stderr } = await waited;
  assert.equal(code, 7, stderr);
});

labTest("an account whose name is a number is not taken for that uid", {
  executor: "process",
}, async ({ lab, root, bob }) => {
  const name = (await bob.run("id", "-u")).trim();
  const line = `${name}:x:54321:54321::${lab.box.work}:/bin/sh`;
  await root.sh(`echo '${line}' >> /etc/passwd`);
  await bob.run("gqueue");
  const become = ["setpriv", "--reuid=54321", "--regid=54321", "--clear-groups"];
  const env = { HOME: lab.box.work, GFLOW_DAEMON__PORT: undefined };
  await root.run(...become, "gbatch", "--wait", "id", "-u", { env });
  assert.equal(lab.box.log(1), "54321\n");
});

labTest("when an account is gone, its running job goes on, and the rest go on hold", {
  config: { daemon: { hold_after_secs: 1 } },
  gpus: 1,
  executor: "process",
}, async ({ box, root, ann, bob }) => {
  await ann.submit("-g1", `echo >started; ${box.gate()[2]}`);
  await ann.submitAll("-g1", "--array", "1-3", "true");
  await box.written("started");
  await root.sh("sed -i /^ann:/d /etc/passwd");
  // A new daemon remembers no account.
  await root.run("gflowd", "reload");
  box.open();
  assert.match((await box.until(2, "Hold")).explanation, /account ann cannot be found/);
  assert.equal(await bob.output("-g1", "whoami"), "bob\n");
  assert.deepEqual(await box.states(), ["Finished", "Hold", "Hold", "Hold", "Finished"]);
});

const STATUS = "/var/lib/gflow/spool/$GFLOW_JOB_ID.status";

labTest("a job that empties its status file is still watched, and can be cancelled", {
  executor: "process",
}, async ({ box, ann }) => {
  const id = await ann.submit(
    `echo >started; ${box.gate()[2]}; : >${STATUS}; echo $$ >pid; exec sleep 60`,
  );
  await box.written("started");
  await box.get("/jobs");
  box.open();
  const pid = await box.written("pid");
  await ann.run("gcancel", id);
  await box.until(id, "Cancelled");
  assert.ok(!isAlive(pid));
});

labTest("a job that erases the note of its stop does not count as finished", {
  executor: "process",
}, async ({ box, ann }) => {
  const erase = `kept=$(grep -v stopping ${STATUS}); echo "$kept" >${STATUS}`;
  const id = await ann.submit(
    `trap 'echo >stopped' INT; echo >started; ${box.gate()[2]}; ${erase}`,
  );
  await box.written("started");
  await ann.run("gcancel", id);
  await box.written("stopped");
  await box.get("/jobs");
  box.open();
  await box.until(id, "Cancelled");
});

labTest("one user's hung tmux server delays nobody else", {
  executor: "tmux",
  config: { daemon: { max_cpu_jobs: 100 } },
}, async ({ box, ann, bob }) => {
  await ann.output("true");
  const server = Number(await ann.run("tmux", "display", "-p", "#{pid}"));
  Deno.kill(server, "SIGSTOP");
  const waiting = (command) =>
    box.processes().filter((pid) =>
      pid !== server && box.read(`/proc/${pid}/cmdline`)?.includes(`-u\0${command}`)
    );

  // More than the runtime has threads to wait with.
  await ann.submitAll("--array", "1-40", "true");
  await eventually("the launches to hang", () => waiting("new-session").length === 40);
  const launches = waiting("new-session");
  // A job with a name needs the list of sessions.
  const named = JSON.stringify({ command: "true", run_name: "mine" });
  const uid = (await ann.run("id", "-u")).trim();
  ann.spawn([
    ...["curl", "-s", "--parallel", "--parallel-immediate", "--json", named],
    ...["--unix-socket", `/run/gflow/${uid}.sock`, "http://localhost/jobs?n=[1-10]"],
  ]);
  await eventually("the listing to hang", () => waiting("list-sessions").length > 0);

  assert.equal(await bob.output("-n", "bobs", "whoami"), "bob\n");
  assert.ok(launches.every(isAlive), "his job ran only after hers had timed out");
  assert.equal(waiting("list-sessions").length, 1);
});
