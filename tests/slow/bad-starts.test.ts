/** What would keep gflow from starting, or a job from calling it, works or is said in one line. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { smallDisk } from "../support/faults.ts";
import { labTest } from "../support/lab.ts";

const hook = (url_file) => ({ notifications: { enabled: true, webhooks: [{ url_file }] } });

test("a reload that could not succeed leaves the old daemon running", async (box) => {
  const pid = box.daemonPid();
  const refuses = async (command, pattern, env = {}) => {
    await box.refuses(["gflowd", command, { env }], RegExp(`${pattern}.*left as it is`));
    assert.equal((await box.get("/status")).pid, pid);
  };
  box.configure(hook(box.path("url")));
  await refuses("reload", "url_file names: No such file");
  box.configure({ daemon: { token_file: box.path("token") } });
  await refuses("restart", "Cannot read daemon.token_file");
  box.write("token", "short", 0o600);
  await refuses("reload", "16 or more characters");
  box.configure({ daemon: { host: "0.0.0.0" } });
  await refuses("reload", "other machines can reach");
  box.configure(hook(box.write("url", "http://127.0.0.1:1/", 0o600)));
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  await refuses("reload", "already in use", { GFLOW_DAEMON__PORT: `${taken.addr.port}` });

  Deno.removeSync(box.path("url"));
  await box.run("gflowd", "down");
  const { code, stderr } = await box.try("gflowd", "up");
  assert.match(stderr, /^Warning: A target gets no notifications: .*url_file/);
  assert.equal(code, 0);
  assert.equal(await box.output("echo", "runs"), "runs\n");
  assert.match((await box.try("gctl", "notify", "test")).stdout, /failed: .*url_file/);
});

labTest("a reload does not start a second system daemon", {}, async ({ lab, box, root }) => {
  const { pid } = await box.get("/health");
  lab.configure({ daemon: { data_dir: "/var/lib/other" } });
  await root.refuses(["gflowd", "reload"], /runs in \/var\/lib\/gflow, but daemon.data_dir is now/);
  lab.configure({ daemon: { socket_dir: lab.home("ann") } });
  await root.refuses(["gflowd", "restart", "--system"], /must belong to root.*left as it is/);
  assert.equal((await box.get("/health")).pid, pid);
});

test("on a noexec data directory, jobs still have srun, module and the rest", {
  up: false,
  needs: ["root", "unshare", "nsenter"],
}, async (box) => {
  const inside = await smallDisk(box);
  await inside("gflowd up");
  box.write(
    "job.sh",
    `#!/bin/bash -e
    srun echo step; module load cuda; scontrol show hostnames a,b; nohup echo gqueue`,
  );
  box.write("nohup.sh", "nohup echo in the log");
  for (const option of ["noexec", "exec"]) {
    await inside(`mount -o remount,${option} ${box.data}; cd ${box.work}
      gflow sbatch --wait -o out job.sh; true`);
    assert.match(box.read("out"), /^step\n.*'module load cuda' does nothing.\na\nb\ngqueue\n$/);
    const log = await inside(`cd ${box.work}; gbatch --wait nohup.sh >/dev/null; gjob log @`);
    assert.equal(log, "in the log\n");
    assert.match(await inside("gflow doctor; true"), /^ok +launch/m);
  }
});

test("a soft limit on memory is the job's and not gflow's, and a hard one is named", async (box) => {
  const soft = "ulimit -S -v 4000000 -d 300000";
  const show = "ulimit -S -v; ulimit -S -d";
  box.write("job.sh", `#!/bin/bash -e\n${show}; gqueue >/dev/null; srun bash -c '${show}'`);
  await box.sh(`${soft}; gflowd restart; gflow sbatch --wait -o out job.sh`);
  assert.equal(box.read("out"), "4000000\n300000\n".repeat(2));
  await box.refuses(["bash", "-c", "ulimit -v 33554432; gqueue"], /ulimit -v is 32768 MB.*-S -v/);
  await box.refuses(["bash", "-c", "ulimit -d 204800; gqueue"], /ulimit -d is 200 MB/);
});
