/** Jobs that start containers, under a system daemon, with real Docker and real rootless Podman. */

import assert from "node:assert/strict";
import { quoteWord } from "../../daemon/contract/text/shell-text.ts";
import { gpuRow } from "../support/fake-gpus.ts";
import { setUpEngines } from "./support/engines.ts";
import { onOneMachine } from "./support/suite.ts";

const SHOW = `echo sees $(ls /gpus) cuda=\${CUDA_VISIBLE_DEVICES-unset}`;
/** It goes on for a second after the signal, and would notice a second one. */
const SAVES = `trap 'echo signal >>/work/$1; stop=1' INT TERM; echo ready >/work/$1
until [ "$stop" ]; do sleep 0.1 & wait; done; for n in 1 2 3 4 5; do sleep 0.2 & wait; done; echo saved >>/work/$1`;
const WORK = "-v /opt/work:/work";
const HAS_BOTH = "sees GPU-fake-2 GPU-fake-3";

const test = onOneMachine({
  async setUp(machine) {
    await setUpEngines(machine);
    await machine.putProgram(
      "/usr/local/bin/nvidia-smi",
      `${import.meta.dirname}/../support/nvidia-smi`,
    );
    await machine.put("/usr/local/bin/gpus", [0, 1, 2, 3].map((n) => gpuRow(n)).join("\n"));
    await machine.run("touch /usr/local/bin/{apps,fixed-apps}; install -d -m 777 /opt/work");
    await machine.put("/opt/work/show", SHOW);
    await machine.put("/opt/work/saves", SAVES);
    await machine.put("/etc/gflow/gflow.toml", "[daemon]\ngpu_poll_interval_secs = 1\n");
    await machine.install();
  },
});

function submit(machine, flags, text, user = "alice") {
  return machine.submit(user, `${flags} bash -c ${quoteWord(text)}`);
}

async function logOf(machine, id) {
  return (await machine.read(`/var/lib/gflow/logs/${id}.log`)).replaceAll("\r", "");
}

/** Runs each command in one job, which has GPUs 2 and 3, and compares what its container prints. */
async function expectSeen(machine, rows, flags = "--gpus 2 --gpu-ids 2,3") {
  const lines = rows.map(([command]) => `${command} ${WORK} tiny sh /work/show </dev/null | cat`);
  const id = await submit(machine, flags, lines.join("\n"));
  await machine.until(id, "Finished");
  const log = await logOf(machine, id);
  assert.deepEqual(log.match(/^sees.*/gm), rows.map(([, seen]) => seen), log);
  return log;
}

const running = (machine, client) => machine.ssh("alice", `${client} ps --format '{{.Names}}'`);

for (const client of ["docker", "podman"]) {
  const run = `${client} run --rm`;

  test(`${client}: a container gets the job's GPUs, however it asks`, async (machine) => {
    const python = `python3 -c 'import os, subprocess, sys
subprocess.run(sys.argv[1:], env={"PATH": os.environ["PATH"]}, stderr=subprocess.DEVNULL)'`;
    const both = [
      `${run} --gpus all`,
      `${run} --gpus=1 --gpus '"device=0,1"'`,
      `${client} --log-level error container run -i --name 'all' --rm --gpus device=0`,
      `${run} --device nvidia.com/gpu=all`,
      `${run} --device=nvidia.com/gpu=0 --device /dev/null:/dev/other`,
      `${python} ${run} --gpus all`,
      `f() { ${client} start -a $(${client} create "$@"); }; f --rm --gpus all`,
      ...client === "podman" ? [] : [
        `${run} --gpus 'all,"capabilities=compute,utility"'`,
        `${run} --runtime=nvidia`,
        `${run} --runtime nvidia -ie NVIDIA_VISIBLE_DEVICES=0,1`,
      ],
    ];
    const log = await expectSeen(machine, [
      ...both.map((command) => [command, `${HAS_BOTH} cuda=unset`]),
      [run, "sees cuda=unset"],
    ]);
    assert.match(log, /gets the job's GPUs \(GPU-fake-2,GPU-fake-3\), in place of --gpus all\./);
    assert.equal(log.match(/^\[gflow:/gm).length, both.length, log);
  });

  test(`${client}: CUDA_VISIBLE_DEVICES means the same GPUs inside`, async (machine) => {
    const all = `${run} --gpus all`;
    const log = await expectSeen(machine, [
      [`${all} -e CUDA_VISIBLE_DEVICES`, `${HAS_BOTH} cuda=0,1`],
      [`${all} --env=CUDA_VISIBLE_DEVICES=$CUDA_VISIBLE_DEVICES`, `${HAS_BOTH} cuda=0,1`],
      [`CUDA_VISIBLE_DEVICES=3 ${all} -eCUDA_VISIBLE_DEVICES`, `${HAS_BOTH} cuda=1`],
      [`${all} -e CUDA_VISIBLE_DEVICES=1`, `${HAS_BOTH} cuda=1`],
      [`${all} -e CUDA_VISIBLE_DEVICES=`, `${HAS_BOTH} cuda=`],
      [`env | grep ^CUDA >vars; ${all} --env-file vars`, `${HAS_BOTH} cuda=0,1`],
      [`${all} --device /dev/null:/dev/a --privileged=false`, `${HAS_BOTH} cuda=unset`],
      [`${all} --privileged`, `${HAS_BOTH} cuda=GPU-fake-2,GPU-fake-3`],
    ]);
    assert.match(log, /CUDA_VISIBLE_DEVICES is '0,1' in the container, not '2,3'/);
    assert.match(log, /With --privileged the container can open other jobs' GPUs/);
  });

  test(`${client}: a job without GPUs gives none, and the rest arrives unchanged`, async (machine) => {
    const asks = ["--gpus all", "--device nvidia.com/gpu=all"];
    if (client === "docker") asks.push("--runtime nvidia");
    const log = await expectSeen(
      machine,
      asks.map((ask) => [`${run} ${ask}`, "sees cuda=unset"]),
      "",
    );
    assert.match(log, /gets no GPU, because the job has none/);

    const inside = `sh -c 'echo "$name $mode" "$@"; exit 7' - --gpus 'a  b'`;
    const id = await submit(machine, "", `name=a mode=b ${run} -e name -e mode tiny ${inside}`);
    assert.equal((await machine.until(id, "Failed")).exit_code, 7);
    assert.equal(await logOf(machine, id), "a b --gpus a  b\n");
  });

  test(`${client}: a container hears the stop signal once, and has time to save`, async (machine) => {
    const ways = { attached: "", terminal: "-it", detached: "-d", user: "--user 2001" };
    await Promise.all(
      Object.entries(ways).map(async ([way, flags]) => {
        const name = `${client}-${way}`;
        const rest = way === "detached" ? "; sleep 1000" : "";
        const id = await submit(
          machine,
          "",
          `${run} ${flags} ${WORK} --name ${name} tiny sh /work/saves ${name}${rest}`,
        );
        await machine.waitFor(`[ -s /opt/work/${name} ]`);
        await machine.ssh("alice", `gcancel ${id}`);
        await machine.until(id, "Cancelled");
        const log = await logOf(machine, id);
        assert.equal(
          await machine.read(`/opt/work/${name}`),
          "ready\nsignal\nsaved\n",
          `${name}: ${log}`,
        );
        assert.match(log, new RegExp(`cancelled, so gflow sent SIGINT to container ${name}\\.`));
        assert.doesNotMatch(log, /failed|cannot|stopped|SIGTERM/);
      }),
    );
    assert.equal(await running(machine, client), "");
  });

  test(`${client}: a deaf container counts as the job's, and goes before the next job, across a restart`, async (machine) => {
    const flags = "--gpus 1 --gpu-ids 1";
    const id = await submit(
      machine,
      `${flags} --grace 1`,
      `${client} run --gpus all --user 77 --name deaf tiny sleep 1000`,
    );
    await machine.eventually(
      "the container",
      async () => await running(machine, client) === "deaf",
    );
    const pid = await machine.ssh("alice", `${client} inspect --format '{{.State.Pid}}' deaf`);
    await machine.run(
      `systemctl restart gflowd; echo 'GPU-fake-1, ${pid}, 900, python' >>/usr/local/bin/apps`,
    );
    await machine.eventually(
      "its memory to count",
      async () => (await machine.job(id)).usage?.peak_gpu_memory_mb === 900,
    );

    const next = await submit(machine, flags, `[ ! -e /proc/${pid} ]`, "bob");
    await machine.ssh("alice", `gcancel ${id}`);
    await machine.until(next, "Finished");
    assert.match(
      await logOf(machine, id),
      /grace period was over, so gflow stopped container deaf/,
    );
    // Its files are still there.
    await machine.ssh("alice", `${client} rm deaf`);
  });

  test(`${client}: what -d leaves is stopped, and no other container is`, async (machine) => {
    const sleeper = `${client} run -d --stop-signal KILL`;
    await machine.ssh("alice", `${sleeper} --rm --name by-hand tiny sleep 1000`);
    const id = await submit(
      machine,
      "--gpus 1",
      `${sleeper} --restart always --name left tiny sleep 1000`,
    );
    await machine.until(id, "Finished");
    assert.equal(await running(machine, client), "by-hand");
    const log = await logOf(machine, id);
    assert.match(log, /--restart always is left out/);
    assert.match(log, /ended and left container left running, so gflow stopped it/);
    await machine.ssh("alice", `${client} rm -f left by-hand`);
  });
}

test("a container that Docker has not yet listed as running gets the stop signal", async (machine) => {
  await machine.run("touch /opt/work/late-start");
  try {
    const start = `docker run --rm -d ${WORK} --name late tiny sh /work/saves late`;
    const id = await submit(machine, "", start);
    await machine.waitFor("[ -s /opt/work/late ]");
    await machine.ssh("alice", `gcancel ${id}`);
    await machine.until(id, "Cancelled");
    assert.match(await logOf(machine, id), /cancelled, so gflow sent SIGINT to container late\./);
    assert.equal(await machine.read("/opt/work/late"), "ready\nsignal\nsaved\n");
  } finally {
    await machine.run("rm /opt/work/late-start");
  }
});

test("Podman's own processes are not taken for a job's leftovers", async (machine) => {
  await machine.ssh("alice", "podman system migrate");
  const id = await submit(machine, "", "podman run --rm tiny echo done");
  await machine.until(id, "Finished");
  assert.equal(await logOf(machine, id), "done\n");
});

test("a user who may not use Docker gets its error, and gflow has no more rights", async (machine) => {
  const id = await submit(machine, "--gpus 1", "docker run --rm tiny true", "bob");
  await machine.until(id, "Failed");
  assert.match(await logOf(machine, id), /gflow cannot ask docker .*permission denied/);
});

test("another user's process does not become a job's by wearing its marker", async (machine) => {
  const gate = machine.gate();
  const start = "docker run --rm tiny true; ulimit -Sx >/opt/work/marker";
  const id = await submit(machine, "--gpus 1 --gpu-ids 0", `${start}; ${gate.wait}`);
  await machine.waitFor("[ -s /opt/work/marker ]");
  const scope = `systemd-run --user --scope --quiet --unit docker-${"a".repeat(64)}`;
  const sleeper = "unshare --map-root-user sleep 1000 &>/dev/null </dev/null & echo $!";
  await machine.run("loginctl enable-linger bob");
  const pid = await machine.ssh("bob", `ulimit -Sx $(</opt/work/marker); ${scope} ${sleeper}`);
  await machine.waitFor(`grep -q docker-a /proc/${pid}/cgroup && grep -q sleep /proc/${pid}/comm`);
  await machine.run(`echo 'GPU-fake-3, ${pid}, 900, python' >>/usr/local/bin/apps`);
  await machine.waitFor(`ginfo | grep -q ${pid}`);
  await gate.open();
  assert.notEqual((await machine.until(id, "Finished")).usage?.peak_gpu_memory_mb, 900);
  await machine.ssh("bob", `kill ${pid}`);
});

test("a job keeps its GPUs while its container runs and the engine does not answer", async (machine) => {
  const gate = machine.gate();
  await machine.run("ln -s /run/docker.sock /opt/work/engine");
  const start =
    "docker -H unix:///opt/work/engine run -d --rm --stop-signal KILL --name away tiny sleep 1000";
  const id = await submit(machine, "--gpus 1", `${start}; touch /opt/work/away; ${gate.wait}`);
  await machine.waitFor("[ -e /opt/work/away ]");
  await machine.run("rm /opt/work/engine");
  await gate.open();
  await machine.waitFor(`grep -q 'keeps its GPUs until sleep' /var/lib/gflow/logs/${id}.log`);
  assert.equal((await machine.job(id)).state, "Running");
  await machine.run("ln -s /run/docker.sock /opt/work/engine");
  await machine.until(id, "Finished");
  assert.equal(await running(machine, "docker"), "");
});

test("grun, a docker that is podman, and a noexec data directory", async (machine) => {
  const show = `docker run --rm --gpus all ${WORK} tiny sh /work/show`;
  const { stdout, stderr } = await machine.try(`grun --gpus 2 --gpu-ids 2,3 ${show}`, {
    user: "alice",
  });
  assert.equal(stdout, `${HAS_BOTH} cuda=unset\n`);
  assert.match(stderr, /The container gets the job's GPUs/);

  await machine.put("/usr/local/bin/docker", '#!/bin/sh\nexec podman "$@"\n', { mode: "755" });
  await expectSeen(machine, [["docker run --rm --gpus all", `${HAS_BOTH} cuda=unset`]]);
  await machine.run("rm /usr/local/bin/docker");

  await machine.run("mount --bind -o noexec /var/lib/gflow/helpers /var/lib/gflow/helpers");
  await expectSeen(machine, [["docker run --rm --gpus all", `${HAS_BOTH} cuda=unset`]]);
  await machine.run(
    "test -L /var/lib/gflow/helpers/containers/docker/docker && umount /var/lib/gflow/helpers",
  );
});

test("daemon.manage_containers = false leaves containers alone", async (machine) => {
  await machine.run(
    "echo 'manage_containers = false' >>/etc/gflow/gflow.toml; systemctl restart gflowd",
  );
  const all = "sees GPU-fake-0 GPU-fake-1 GPU-fake-2 GPU-fake-3 cuda=unset";
  assert.doesNotMatch(await expectSeen(machine, [["docker run --rm --gpus all", all]]), /gflow/);
  await machine.run("sed -i /manage_containers/d /etc/gflow/gflow.toml; systemctl restart gflowd");
});
