/** The units, checked by systemd itself and run by a real `systemd --user`. */

import assert from "node:assert/strict";
import { unitText } from "../../commands/gflowd/unit.ts";
import { BIN, test } from "../support/box.ts";
import { eventually } from "../support/wait.ts";

test(
  "systemd-analyze accepts both units",
  { up: false, needs: ["systemd-analyze"] },
  async (box) => {
    for (const system of [true, false]) {
      const command = [`${BIN}/gflow`, "gflowd", '--config=/a b/100%"$HOME.toml'];
      const path = box.write("gflowd.service", unitText(system, command, { PATH: "/a b:/c%d" }));
      const { code, stderr } = await box.try(
        "systemd-analyze",
        "verify",
        system ? "--system" : "--user",
        path,
        { env: { XDG_RUNTIME_DIR: box.work } },
      );
      assert.deepEqual([code, stderr.split("\n").filter((line) => line.includes("gflowd"))], [
        0,
        [],
      ]);
    }
  },
);

/** Starts `systemd --user` in mount, pid and cgroup namespaces of its own, and returns a box inside them. */
async function withSystemd(box, body) {
  const mount = /^\S+ (\S+) cgroup2 /m.exec(Deno.readTextFileSync("/proc/mounts"))[1];
  const own = /^0::(.*)$/m.exec(Deno.readTextFileSync("/proc/self/cgroup"))[1];
  const cgroup = `${mount}${own}/gflow-test-${box.port}`;
  Deno.mkdirSync(cgroup);
  box.env.XDG_RUNTIME_DIR = "/run/user/0";
  const inside =
    `set -e; mount -t tmpfs none /run; mkdir -p /run/systemd/system; mkdir -p -m 700 /run/user/0
    mount -t tmpfs none /var/lib/systemd; mount -t cgroup2 none /sys/fs/cgroup; /lib/systemd/systemd --user & wait`;
  const keeper = box.spawn([
    "bash",
    "-c",
    `echo $$ > ${cgroup}/cgroup.procs; exec unshare --mount --pid --cgroup --fork --kill-child --mount-proc bash -c "$0"`,
    inside,
  ]);
  try {
    const init = await eventually(
      "the namespaces",
      () => box.read(`/proc/${keeper.pid}/task/${keeper.pid}/children`)?.trim(),
    );
    const enter = [
      "nsenter",
      `--target=${init}`,
      "--mount",
      "--pid",
      "--cgroup",
      `--wd=${box.work}`,
    ];
    const inner = Object.assign(Object.create(box), {
      spawn: (words, options) => box.spawn([...enter, ...words], options),
    });
    await eventually(
      "systemd",
      async () => (await inner.try("systemctl", "--user", "show-environment")).code === 0,
    );
    await body(inner);
  } finally {
    keeper.kill("SIGKILL");
    await eventually(
      "the cgroup to go",
      async () => (await box.try("find", cgroup, "-depth", "-type", "d", "-delete")).code === 0,
    );
  }
}

test("under systemd, jobs keep their pids through a restart, a crash and a stop of the unit", {
  up: false,
  needs: ["root", "systemctl", "unshare", "nsenter", "tmux"],
}, (outer) =>
  withSystemd(outer, async (box) => {
    const systemctl = async (...words) =>
      (await box.try("systemctl", "--user", ...words, "gflowd")).stdout.trim();
    const mainPid = () => systemctl("show", "--value", "--property=MainPID");
    const installed = await box.try("gflowd", "service", "install", "--gpus", "1,2");
    assert.match(installed.stderr, /^Warning: Lingering is off.*loginctl enable-linger root\n$/);
    assert.deepEqual([await systemctl("is-enabled"), await systemctl("is-active")], [
      "enabled",
      "active",
    ]);
    assert.match(
      await box.run("gflowd", "status"),
      new RegExp(`PID: +${await mainPid()}\n.*Unit: +systemd, active`, "s"),
    );

    const id = await box.submit("-g1", "echo $CUDA_VISIBLE_DEVICES $$ > job; exec sleep 60");
    const [card, pid] = (await box.written("job")).split(" ");
    assert.equal(card, "1");

    await systemctl("restart");
    assert.equal((await box.job(id)).state, "Running");
    const crashed = await mainPid();
    await box.run("bash", "-c", `kill -9 ${crashed}`);
    // In one call: between two, the unit can go from not yet seen to have crashed to having no pid.
    await eventually("the restart", async () => {
      const facts = (await systemctl("show", "--property=ActiveState,MainPID")).split("\n");
      return facts.includes("ActiveState=active") && !facts.includes(`MainPID=${crashed}`);
    });

    box.write("a b.toml", "[daemon]\ngpu_allocation_strategy = 'random'\n");
    await box.run("gflowd", "reload", "--config", "a b.toml");
    const [info, health] = [await box.get("/info"), await box.get("/health")];
    assert.deepEqual([info.allowed_gpu_indices, info.placement, String(health.pid)], [
      [1, 2],
      "random",
      await mainPid(),
    ]);

    await box.run("gflowd", "down");
    assert.equal(await systemctl("is-active"), "inactive");
    {
      using _taken = Deno.listen({ hostname: "127.0.0.1", port: box.port });
      await box.refuses(["gflowd", "up"], /Address already in use/);
    }
    await box.up();
    assert.deepEqual([await systemctl("is-active"), (await box.job(id)).state], [
      "active",
      "Running",
    ]);

    await box.run("gflowd", "service", "uninstall");
    assert.equal(await systemctl("is-active"), "inactive");
    await box.run("bash", "-c", `kill -0 ${pid}`);
  }));

test(
  "without systemd, service install says what to use",
  { up: false, needs: ["root", "unshare"] },
  async (box) => {
    await box.refuses([
      "unshare",
      "--mount",
      "sh",
      "-c",
      "mount -t tmpfs none /run && gflowd service install",
    ], /does not run systemd. Use: gflowd up/);
  },
);
