/** daemon.isolate_gpus against the real kernel, in a system daemon without systemd. */

import assert from "node:assert/strict";
import { GpuDevices } from "../../daemon/execute/fence/devices.ts";
import { findHierarchy } from "../../daemon/execute/fence/hierarchy.ts";
import { gpusToShow } from "../../daemon/execute/visible-gpus.ts";
import { removeDeviceFilter } from "../../daemon/os/device-filter.ts";
import { test } from "../support/box.ts";
import { addGpus, ALL_NODES, informationOf, OPENS } from "../support/gpu-nodes.ts";
import { labTest } from "../support/lab.ts";
import { eventually } from "../support/wait.ts";

const ON = { daemon: { isolate_gpus: true } };
const TELLS = 'echo "$(opens) / $CUDA_VISIBLE_DEVICES / $GFLOW_GPU_IDS"';
const V2_MOUNTS = "$(findmnt -nt cgroup2 -o TARGET)";
const hasV1 = / - cgroup .*\bdevices\b/.test(Deno.readTextFileSync("/proc/self/mountinfo"));

function fenceTest(name, { before = ":", config = ON, executor = "process" }, body) {
  labTest(name, { up: false, config, executor }, async (lab) => {
    await addGpus(lab);
    await lab.root.sh(before);
    await lab.root.up("--system");
    await body(lab);
    // Time for the daemon to remove the last cgroup, which no later one would.
    await lab.root.run("gflowd", "down");
  });
}

const gatedTells = (box, name) => `${box.gate(name)[2]}; ${TELLS}; cat /proc/self/cgroup`;
const firstLine = (text) => text.split(/\r?\n/)[0];

async function awaitRemoval(cgroups) {
  const name = /(?:^0:|devices):\/(gflow-\d+)/m.exec(cgroups)[1];
  const found = () =>
    [...Deno.readDirSync(`/sys/fs/cgroup`), { name: "." }].some((hierarchy) => {
      try {
        return Deno.statSync(`/sys/fs/cgroup/${hierarchy.name}/${name}`);
      } catch {
        return false;
      }
    });
  await eventually("the fence's cgroup to go", () => !found());
}

// Not `needs`, since no package can give that to a CI machine.
if (!hasV1) Deno.test.ignore("fences on cgroup v1 (needs its devices controller)", () => {});

for (const version of hasV1 ? ["v2", "v1"] : ["v2"]) {
  const before = version === "v1" ? `umount ${V2_MOUNTS}` : ":";
  const executor = version === "v1" ? "process" : "tmux";

  fenceTest(`a job opens only its own GPUs [${version}]`, { before, executor }, async (lab) => {
    const { ann, root } = lab;
    const tells = async (user, ...flags) => firstLine(await user.output(...flags, TELLS));
    assert.equal(await tells(ann, "--gpus", 1, "--gpu-ids", 1), "3 ctl / 0 / 1");
    assert.equal(await tells(ann, "--gpus", 2, "--gpu-ids", "0,3"), "1 2 ctl / 0,1 / 0,3");
    assert.equal(await tells(ann), "ctl /  / ");
    assert.equal(await tells(root, "--gpus", 1, "--gpu-ids", 2, "--memory", "1G"), "0 ctl / 0 / 2");
    assert.equal(await ann.run("grun", "--gpus", 1, "--gpu-ids", 3, TELLS), "1 ctl / 0 / 3\n");
    assert.equal(await ann.run("opens"), `${ALL_NODES}\n`);
    const { stdout } = await ann.try("gflow", "doctor");
    assert.match(
      stdout,
      new RegExp(`^ok +fence +each job gets a fence \\(cgroup ${version}\\)$`, "m"),
    );
  });

  fenceTest(`srun --jobid goes behind the job's fence [${version}]`, { before }, async (lab) => {
    const { ann, box } = lab;
    const id = await ann.submit("--gpus", 1, "--gpu-ids", 1, ...box.gate());
    await box.until(id, "Running");
    assert.equal(
      await ann.run("gflow", "srun", "--jobid", id, "sh", "-c", TELLS),
      "3 ctl / 0 / 1\n",
    );
    box.open();
    await box.until(id, "Finished");
  });

  fenceTest(`a fence outlives its daemon and its setting [${version}]`, { before }, async (all) => {
    const { ann, root, box, lab } = all;
    const submit = (name, gpu) =>
      ann.submit("--gpus", 1, "--gpu-ids", gpu, "--memory", "1G", gatedTells(box, name));
    const [first, second] = [await submit("first", 0), await submit("second", 1)];
    await box.until(second, "Running");
    await box.killDaemon();
    box.open("first");
    await eventually("the first job's answer", () => box.log(first).includes("0::"));
    assert.equal(firstLine(box.log(first)), "2 ctl / 0 / 0");

    await root.up("--system");
    assert.match((await ann.try("gflow", "doctor")).stdout, /^ok +fence/m);
    lab.configure({});
    await root.run("gflowd", "reload");
    assert.doesNotMatch((await ann.try("gflow", "doctor")).stdout, /^\w+ +fence/m);
    box.open("second");
    await box.until(second, "Finished");
    assert.equal(firstLine(box.log(second)), "3 ctl / 0 / 1");
    for (const id of [first, second]) await awaitRemoval(box.log(id));
  });
}

fenceTest("a job waits while its GPU's minor is unknown", {}, async ({ ann, root, box }) => {
  await root.sh(`mv ${informationOf(1)} /proc/driver/kept`);
  const id = await ann.submit("--gpus", 1, "--gpu-ids", 1, TELLS);
  const reason = /GPU fence cannot be set up: cannot read \/proc\/driver\/nvidia\/gpus\/0000:1a/;
  await eventually("the reason", async () => reason.test((await box.job(id)).explanation));
  const { stdout, code } = await ann.try("gflow", "doctor");
  assert.match(stdout, /^PROBLEM +fence +a job on GPU 1 cannot be fenced/m);
  assert.equal(code, 1);
  await root.sh(`mv /proc/driver/kept ${informationOf(1)}`);
  await box.until(id, "Finished");
  assert.equal(box.log(id), "3 ctl / 0 / 1\n");
});

fenceTest("grun waits while no cgroup can be made", {}, async ({ ann, root, box }) => {
  await root.sh(`mount -o remount,bind,ro ${V2_MOUNTS}`);
  const grun = ann.try("grun", "--gpus", 1, TELLS);
  await eventually("the reason", async () => {
    const [job] = await box.get("/jobs");
    return job?.state === "Queued" && /fence cannot be set up: Read-only/.test(job.explanation);
  });
  assert.doesNotMatch((await ann.try("gflow", "doctor")).stdout, /^ok +fence/m);
  await root.sh(`mount -o remount,bind,rw ${V2_MOUNTS}`);
  const { code, stdout, stderr } = await grun;
  assert.deepEqual([code, stdout], [0, "2 ctl / 0 / 0\n"], stderr);
  assert.match(stderr, /job 1 waits.*fence cannot be set up/);
});

fenceTest("a job from before the fence is named", { config: {} }, async (all) => {
  const { ann, root, box, lab } = all;
  const id = await ann.submit("--gpus", 1, "--gpu-ids", 2, gatedTells(box, "old"));
  await box.until(id, "Running");
  lab.configure(ON);
  assert.match((await root.try("gflowd", "reload")).stderr, /Job 1 began before/);
  assert.match((await ann.try("gflow", "doctor")).stdout, /^warning +fence +job 1 began before/m);
  assert.match(await ann.run("gjob", "why", id), /has no GPU fence/);
  box.open("old");
  await box.until(id, "Finished");
  assert.equal(firstLine(box.log(id)), `${ALL_NODES} / 2 / 2`);
});

fenceTest("srun's tasks count from 0, and share the job's fence", {}, async ({ ann, box }) => {
  await box.until(await ann.submit("--gpus", 2, ...box.gate()), "Running");
  const task = 'echo "$SLURM_PROCID: $(opens) / $CUDA_VISIBLE_DEVICES / $SLURM_JOB_GPUS"';
  box.write("job.sh", `#!/bin/sh\nsrun -n 2 --gpus-per-task 1 sh -c '${task}' | sort\n`);
  await ann.run("gflow", "sbatch", "--wait", "--gpus=2", "--output=out", "job.sh");
  assert.equal(box.read("out"), "0: 0 1 ctl / 0 / 2,3\n1: 0 1 ctl / 1 / 2,3\n");
  box.open();
  await box.until(1, "Finished");
});

test("a personal daemon refuses the keys", { up: false }, async (box) => {
  for (const key of ["isolate_gpus", "isolate_logins"]) {
    box.configure({ daemon: { [key]: true } });
    await box.refuses(["gflowd", "up"], new RegExp(`${key} needs root.*only in the system daemon`));
  }
});

labTest("isolate_logins is refused without the unit, and the daemon stays", {}, async (all) => {
  all.lab.configure({ daemon: { isolate_logins: true } });
  await all.root.refuses(["gflowd", "reload"], /isolate_logins needs .* systemd unit/);
  assert.equal((await all.box.get("/status")).isolate_logins, false);
});

test("a slice gets its GPU's node and its own two capabilities", {
  up: false,
  needs: ["root", "unshare"],
}, async (box) => {
  const CAPS = 240;
  const names = [
    "gpu0/gi1",
    "gpu2/gi1",
    "gpu2/gi1/ci0",
    "gpu2/gi1/ci1",
    "gpu2/gi2",
    "gpu2/gi2/ci0",
  ];
  const table = names.map((name, n) => `${name}/access ${n + 3}\n`).join("");
  box.write("proc/driver/nvidia-caps/mig-minors", `config 1\nmonitor 2\n${table}`);
  box.write(
    "proc/devices",
    `Character devices:\n239 nvidia-caps-imex-channels\n${CAPS} nvidia-caps\n`,
  );
  box.write(informationOf(0).slice(1), "Device Minor: \t 2\n");
  box.write("opens", OPENS, 0o755);
  const devices = new GpuDevices(box.path("proc"));
  const slice = (gpuInstance, computeInstance) => (
    { index: 4, busId: "00000000:0A:00.0", slice: { parent: 0, gpuInstance, computeInstance } }
  );
  await assert.rejects(devices.allBut([slice(undefined, 0)]), /no device for the MIG slice/);
  const onSlice = { gpuIds: [4], gpuUuids: ["MIG-a"] };
  assert.deepEqual(gpusToShow({ cards: [slice(1, 1)] }, onSlice, true), ["MIG-a"]);

  const hierarchy = findHierarchy();
  const cgroup = `${hierarchy.root}/gflow-test-${crypto.randomUUID()}`;
  const script = `mount -t tmpfs none /dev; mknod /dev/nvidia0 c 195 0; mknod /dev/nvidia2 c 195 2
    for n in 4 5 6 7 8; do mknod /dev/nvidia-cap$n c ${CAPS} $n; done
    echo 0 > ${cgroup}/cgroup.procs; LC_ALL=C ./opens`;
  const opens = () => box.run("unshare", "--mount", "--propagation=private", "sh", "-ec", script);
  try {
    hierarchy.deny(cgroup, await devices.allBut([slice(1, 1)]));
    assert.equal(await opens(), "-cap4 -cap6 2\n");
    hierarchy.deny(cgroup, await devices.allBut([slice(2, 0)]));
    assert.equal(await opens(), "-cap7 -cap8 2\n");
    removeDeviceFilter(cgroup);
    assert.equal(await opens(), "-cap4 -cap5 -cap6 -cap7 -cap8 0 2\n");
  } finally {
    Deno.removeSync(cgroup);
  }
});
