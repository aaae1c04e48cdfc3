/** Overflow to a cluster that shares no files, over a real sshd. Each story has its own. */

import assert from "node:assert/strict";
import { Box, testIfPresent } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { Site, SITE_NEEDS } from "../support/site.ts";
import { eventually } from "../support/wait.ts";

const MIB = 2 ** 20;
const PATIENCE_MS = 90_000;
const ENDED = ["Finished", "Failed", "Cancelled", "Timeout"];

const send = (box, ...words) => box.submit("--cluster", "hpc", ...words);

function untilJob(box, id, what, holds) {
  let job;
  return eventually(`job ${id} ${what}`, async () => {
    job = await box.get(`/jobs/${id}?insight=true`);
    if (holds(job)) return job;
    assert.ok(!ENDED.includes(job.state), `It is ${job.state}.`);
  }, PATIENCE_MS).catch((error) => {
    throw new Error(`Job ${id} ${what}: ${error.message} ${job?.explanation}\n${box.log(id)}`);
  });
}
const ended = (box, id, state = "Finished") =>
  untilJob(box, id, `to be ${state}`, (job) => job.state === state);
const labelled = (box, id, label) =>
  untilJob(box, id, `to be ${label}`, (job) => label.test(job.reason_label));
const soon = (what, probe) => eventually(what, probe, PATIENCE_MS);

function assertBetween(mib, least, most) {
  assert.ok(mib > least && mib < most, `${mib} MiB were sent, and not ${least} to ${most}`);
}

async function outputThere(box, ...words) {
  const id = await send(box, ...words);
  await ended(box, id);
  return box.log(id);
}

/** Makes rsync slow while the file `slow` exists, so that a transfer can be caught half-way. */
function throttle(box) {
  const limit = `$([ -e ${box.folder}/slow ] && echo --bwlimit=600)`;
  box.write(`${box.tools}/rsync`, `#!/bin/sh\nexec /usr/bin/rsync ${limit} "$@"\n`, 0o755);
  return {
    on: () => box.write(`${box.folder}/slow`, ""),
    off: () => Deno.removeSync(`${box.folder}/slow`),
  };
}

const hasLargeFile = async (box, folder, mib) =>
  (await box.try("find", folder, "-type", "f", "-size", `+${mib}M`)).stdout !== "";

const STORIES = {
  async "prepare here, train there, evaluate here, through cuts and crashes"({ box, node, up }) {
    const slow = throttle(box);
    box.write(".gitignore", "data\nout\n");
    box.write("prepare.sh", "mkdir data; head -c 8M /dev/urandom > data/set\n");
    box.write(
      "train.sh",
      `test ! -e ${box.configFile}
      echo ran >> ${node.workdir}/runs; echo "epoch 1 by $(id -un)"
      ${node.gate}
      mkdir out; tac data/set > out/model; echo "epoch 2"`,
    );
    await up();
    slow.on();
    const prepare = await box.submit("prepare.sh");
    const train = await send(
      box,
      ...["-d", prepare, "-g", 1, "--send", "data", "--fetch", "out/*"],
      ...["bash", "-e", "train.sh"],
    );
    const evaluate = await box.submit("-d", train, "tac data/set | cmp - out/model && echo good");

    // While the data is on its way.
    await soon("half of the data", () => hasLargeFile(box, node.site.path(node.workdir), 4));
    assert.match(await box.run("gqueue", "-j", train), / PD .*hpc \(Sending\)/);
    await box.output("true");
    await box.killDaemon();
    await box.up();
    await node.cut();
    await labelled(box, train, /Unreachable/);
    slow.off();
    await node.start();
    await soon("the log so far", () => box.log(train)?.includes("epoch 1 by carol"));
    assertBetween(node.traffic(), 8, 11);

    // While it runs, and ends unseen.
    await node.cut();
    await labelled(box, train, /Unreachable/);
    await box.killDaemon();
    node.open();
    slow.on();
    await node.start();
    await box.up();

    // While its results are on their way.
    const incoming = `${box.work}/.${node.folders()[0]}`;
    await soon("half of the model", () => hasLargeFile(box, incoming, 4));
    assert.equal((await box.job(train)).reason_label, "Fetching");
    await node.cut();
    await labelled(box, train, /Unreachable/);
    await box.killDaemon();
    assert.equal(box.read("out/model"), undefined);
    assert.equal(node.folders().length, 1);
    const before = node.traffic();
    slow.off();
    await node.start();
    await box.up();

    await ended(box, evaluate);
    assert.equal(box.log(evaluate), "good\n");
    assert.equal(box.log(train), "epoch 1 by carol\nepoch 2\n");
    assert.equal(Deno.readTextFileSync(node.site.path(`${node.workdir}/runs`)), "ran\n");
    await soon("its directory to go", () => node.folders().length === 0);
    assertBetween(node.traffic() - before, 0.5, 5.5);
    assert.doesNotMatch(await box.run("ls", "-A"), /gflow/);
  },

  async "a sweep sends its code once, and a later job only what has changed"({ box, node, up }) {
    await up();
    await box.sh("head -c 4M /dev/urandom > weights; echo one > version");
    const words = ["--cluster", "hpc", "--param", "n=1:3", "--max-concurrent", 2];
    const ids = await box.submitAll(
      ...words,
      "echo {n} $(cat version); echo x >> weights",
    );
    for (const [n, id] of ids.entries()) {
      await ended(box, id);
      assert.match(box.log(id), new RegExp(`^${n + 1} one\n`));
    }
    const first = node.traffic();
    assertBetween(first, 4, 6);
    box.write("version", "two\n");
    assert.equal(await outputThere(box, "cat version; wc -c < weights"), `two\n${4 * MIB}\n`);
    assertBetween(node.traffic() - first, 0, 1);
  },

  async "what one job does to its inputs does not reach the next"({ box, up }) {
    await up();
    box.write(".gitignore", "data\n");
    box.write("data/set", "whole\n");
    const words = ["--send", "data", "--send", "absent", "cat data/set; echo more >> data/set"];
    for (const _ of [1, 2]) {
      assert.match(await outputThere(box, ...words), /^whole\n\[gflow: --send 'absent' matched no/);
    }
  },

  async "a job has the cluster's environment and paths, and only named variables"(
    { box, node, up },
  ) {
    await node.site.sh(`mkdir /home/carol/sets; echo theirs > /home/carol/sets/a`);
    await up({
      setup: "module load tools\nexport FROM_SETUP=yes MINE=setup",
      env: ["BY_CONFIG"],
      paths: { "/mnt/sets": "~/sets", [`${box.work}/data`]: "/home/$USER/sets" },
    });
    box.write(".gitignore", "data\n");
    box.write("data/a", "ours\n");
    box.write("logs/.gitkeep", "");
    Deno.symlinkSync("/mnt/sets", box.path("link"));
    const text = "a 'b' $(touch hacked) é|";
    box.write(
      "sub/job.sh",
      `#SBATCH --export=ALL,BY_SCRIPT
      echo "$MINE" $BY_CONFIG $BY_SCRIPT $FROM_SETUP [$SECRET] $HOME $1 /mnt/sets2 \${0##*/}
      tool; module load tools; test -d ../logs; cat /mnt/sets/a ../data/a ../link/a ${box.work}/data/a`,
    );
    const env = { MINE: text, BY_CONFIG: "c", BY_SCRIPT: "s", SECRET: "no" };
    assert.equal(
      await outputThere(box, "--env", "MINE", "job.sh", "--in=/mnt/sets/a", {
        env,
        cwd: box.path("sub"),
      }),
      `${text} c s yes [] /home/carol --in=/home/carol/sets/a /mnt/sets2 job.sh\nonly there\n` +
        "theirs\n".repeat(4),
    );
    box.write("sub/beside.py", "word = 'imported'\n");
    box.write("sub/job.py", "#!/usr/bin/python3\nimport beside\nprint(beside.word, '/mnt/sets')\n");
    assert.equal(await outputThere(box, "sub/job.py"), "imported /home/carol/sets\n");
    assert.equal(await outputThere(box, "/home/carol/opt/tool"), "only there\n");
    assert.equal(await outputThere(box, "echo [$SECRET]", { env }), "[]\n");
  },

  async "module is the cluster's also where it shares this machine's files"({ box, node, up }) {
    const { slurm } = node.site;
    await node.site.sh(`umount ${box.folder}`);
    await up({}, { shared: { command: slurm.prefix, poll_interval_secs: 1 } });
    const id = await box.submit(
      "--cluster",
      "shared",
      box.write("job.sh", "module load tools; tool\n"),
    );
    await ended(box, id);
    assert.equal(box.log(id), "only there\n");
  },

  async "a setup that fails ends the job, and says where"({ box, up }) {
    await up({ setup: "true\nmodule load absent\necho on" });
    const id = await send(box, "echo ran");
    await ended(box, id, "Failed");
    assert.equal(
      box.log(id),
      "gflow: the cluster's setup failed with code 1 at: module load absent\n",
    );
  },

  async "progress, causes and metrics come from the log, however long"({ box, node, up }) {
    await up();
    const id = await send(
      box,
      "-g",
      1,
      `seq 500000; echo 30/120 > $GFLOW_PROGRESS_FILE; ${node.gate}; seq 400000
      echo "val_loss: 0.25"; echo "torch.OutOfMemoryError: CUDA out of memory. Tried"; exit 1`,
    );
    await untilJob(box, id, "to show progress", (job) => job.progress_percent === 25);
    await soon("the log so far", () => box.log(id).endsWith("\n500000\n"));
    const [folder] = node.folders();
    node.open();
    assert.match((await ended(box, id, "Failed")).cause.kind, /memory/);
    assert.ok(box.log(id).startsWith(await box.sh("seq 500000; seq 400000")));
    assert.match(await box.run("gjob", "compare", id), /0\.25/);
    const stats = await box.get("/stats");
    assert.deepEqual([stats.total_gpu_hours, stats.peak_gpu_usage], [0, 0]);
    assert.ok(stats.cluster_gpu_hours > 0);

    // As if the daemon had been killed before it could remove the directory.
    await soon("its directory to go", () => node.folders().length === 0);
    await node.site.sh(`install -d -o carol ${node.workdir}/jobs/${folder}`);
    await outputThere(box, "true");
    await soon("the next job to clear up", () => node.folders().length === 0);
  },

  async "no local change and no result is lost"({ box, node, up }) {
    await up();
    box.write(".gitignore", "out\n");
    for (const path of ["out/old", "out/edited", "config.json"]) box.write(path, "before\n");
    const written = Date.now();
    await eventually("the files to be old", () => Date.now() - written > 1100);
    const id = await send(
      box,
      ...["--fetch", "./out/", "--fetch", "*.json", "--fetch", "absent/*"],
      `echo up; ${node.gate}; for name in old edited 'a b'; do echo result > "out/$name"; done
      ln -s $PWD/out/old out/last; echo more > unnamed`,
    );
    await soon("its start", () => box.log(id) === "up\n");
    for (const path of ["out/edited", "config.json"]) box.write(path, "mine\n");
    node.open();
    const { remote } = await ended(box, id);
    for (const name of ["old", "edited", "a b", "last"]) {
      assert.equal(box.read(`out/${name}`), "result\n");
    }
    assert.equal(box.read(`out/edited.before-job-${id}`), "mine\n");
    assert.equal(box.read(`out/old.before-job-${id}`), undefined);
    assert.equal(box.read("config.json"), "mine\n");
    const why = await box.run("gjob", "why", id);
    for (const text of [why, box.log(id)]) {
      assert.match(text, /1 file that had changed .* out\/edited\.before-job-1/);
      assert.match(text, /--fetch 'absent\/\*' matched no file/);
      assert.match(text, /No --fetch names 1 file that it wrote \(unnamed\)/);
    }
    await outputThere(box, "true");
    assert.equal(Deno.readTextFileSync(node.site.path(`${remote.directory}/unnamed`)), "more\n");
  },

  async "results that cannot be written wait there, and a cancel keeps them"({ box, node, up }) {
    await up();
    box.write(".gitignore", "out\n");
    box.write("out", "a file in the way\n");
    const words = ["--fetch", "out", "mkdir out; echo $GFLOW_JOB_ID > out/$GFLOW_JOB_ID"];
    const [patient, cancelled] = [await send(box, ...words), await send(box, ...words)];
    const next = await box.submit("-d", cancelled, "true");
    for (const id of [patient, cancelled]) {
      await untilJob(
        box,
        id,
        "to be stuck",
        (job) => /fetch its results.*cannot write/.test(job.explanation),
      );
    }
    await box.run("gcancel", cancelled);
    const { remote } = await ended(box, cancelled, "Cancelled");
    await box.until(next, "Cancelled");
    assert.equal(Deno.readTextFileSync(node.site.path(`${remote.directory}/out/2`)), "2\n");
    Deno.removeSync(box.path("out"));
    await ended(box, patient);
    assert.equal(box.read("out/1"), "1\n");
  },

  async "code that cannot be sent is refused, or puts the job on hold"({ box, node, up }) {
    await up();
    const elsewhere = { cwd: box.folder };
    await box.refuses(["gbatch", "--cluster", "hpc", "true", elsewhere], /git work tree.*git init/);
    await box.refuses(["gbatch", "--cluster", "hpc", "--fetch", "../x", "true"], /not inside/);
    await box.refuses(["gbatch", "--overflow-after", "1h", "true"], /needs --cluster/, 2);
    await box.sh("truncate -s 300M huge");
    const id = await send(box, "echo ran");
    assert.match((await ended(box, id, "Hold")).explanation, /cannot be sent to hpc: .*"huge"/);
    Deno.removeSync(box.path("huge"));
    await box.run("gjob", "release", id);
    await ended(box, id);
    await node.cut();
    const unsent = await send(box, "true");
    await labelled(box, unsent, /Unreachable/);
    await box.run("gcancel", unsent);
    await ended(box, unsent, "Cancelled");
  },

  async "a job runs the code of its hand-over, or with --snapshot that of its submission"(
    { box, up },
  ) {
    await up();
    box.write("job.sh", "echo old\n");
    const live = await send(box, "--hold", "job.sh");
    const frozen = await send(box, "--hold", "--snapshot", "job.sh");
    box.write("job.sh", "echo new\n");
    await box.run("gjob", "release", live, frozen);
    assert.match((await ended(box, live)).notes[0].text, /the script has another text/);
    await ended(box, frozen);
    assert.deepEqual([box.log(live).split("\n")[0], box.log(frozen)], ["new", "old\n"]);
  },

  async "work moves there by update, redo and overflow, and runs in one place"({ box, up }) {
    await up();
    const where = (id) => box.log(id).split("\n")[0];
    const overflow = (time) => ["--cluster", "hpc", "--overflow-after", time, "-g", 1, "id -un"];
    const early = await box.submit(...overflow("1s"));
    await ended(box, early);
    await box.until(await box.submit("-g", 1, ...box.gate()), "Running");
    const patient = await box.submit(...overflow("1h"));
    assert.match(await box.run("gjob", "why", patient), /not started by .* goes to hpc/);
    const late = await box.submit(...overflow("1s"));
    const wide = await send(box, "--overflow-after", "1h", "-g", 2, "id -un");
    const moved = await box.submit("-g", 1, "id -un");
    await box.run("gjob", "update", moved, "--cluster", "hpc");
    const redone = Number(await box.run("gjob", "redo", early, "--cluster", "hpc", "--parsable"));
    for (const id of [late, wide, moved, redone]) await ended(box, id);
    assert.deepEqual([late, wide, moved, redone].map(where), Array(4).fill("carol"));
    box.open();
    const again = Number(await box.run("gjob", "redo", late, "--parsable"));
    const back = Number(await box.run("gjob", "redo", moved, "--no-cluster", "--parsable"));
    for (const id of [patient, back, again]) await ended(box, id);
    assert.deepEqual([early, patient, back].map(where), Array(3).fill("root"));
    assert.equal((await box.job(again)).overflow.cluster, "hpc");
  },

  async "a job of sbatch's means the same after it is moved"({ box, up }) {
    await up();
    box.write(
      "job.sh",
      `#!/bin/bash
#SBATCH -J sweep --array=3-4 --hold -n 2 -c 2 --gpus=1 --mem-per-cpu=10M
#SBATCH -o logs/%x-%A_%a.out
echo $SLURM_ARRAY_JOB_ID $SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_MAX $SLURM_JOB_NAME $SLURM_NTASKS \\
  $SLURM_GPUS_ON_NODE $(srun echo x)\n`,
    );
    await box.run("gflow", "sbatch", "job.sh");
    await box.run("gjob", "update", 2, "--cluster", "hpc");
    await box.run("gjob", "release", 1, 2);
    for (const id of [1, 2]) await ended(box, id);
    assert.equal(box.read("logs/sweep-1_3.out"), "1 3/4 sweep 2 1 x x\n");
    assert.equal(box.read("logs/sweep-1_4.out"), "1 4/4 sweep 2 1 x x\n");
    assert.equal(box.log(2), "1 4/4 sweep 2 1 x x\n");
  },

  async "the submitter's agent is used, and a refused login is not repeated"({ box, node, up }) {
    node.useKey("/absent");
    await up();
    const events = await box.events();
    const env = { SSH_AUTH_SOCK: `${box.folder}/agent` };
    await box.run("sh", "-c", `ssh-agent -a ${env.SSH_AUTH_SOCK} >/dev/null 2>&1`);
    const ids = [await send(box, "true", { env }), await send(box, "true", { env })];
    for (const id of ids) await labelled(box, id, /LoginRefused/);
    assert.match((await box.try("gqueue")).stderr, /Permission denied.*gctl cluster check hpc/);
    await box.run("gcancel", ids[1]);
    await ended(box, ids[1], "Cancelled");
    await labelled(box, await send(box, "true", { env }), /LoginRefused/);
    assert.equal(node.refusals(), 1);
    assert.equal(events.filter(({ type }) => type === "job_login_refused").length, 1);

    const check = await box.try("gctl", "cluster", "check", "hpc", { env });
    assert.match(check.stdout, /^PROBLEM +login .*Permission denied.*\n +Fix: .*ssh-add/);
    assert.equal(check.code, 1);
    await box.run("ssh-add", "-q", node.key, { env });
    await ended(box, ids[0]);
    assert.equal(node.refusals(), 2);
  },

  async "a connection that was opened by hand carries the jobs"({ box, node, up }) {
    node.useKey(
      "/absent",
      `ControlMaster auto\nControlPath ${box.folder}/master\nControlPersist 1h`,
    );
    await up();
    const id = await send(box, "--fetch", "result", "echo done > result");
    await labelled(box, id, /LoginRefused/);
    const byHand = node.table.command.toSpliced(-1, 0, "-i", node.key).join(" ");
    await box.sh(`${byHand} true >/dev/null 2>&1`);
    await box.run("gctl", "cluster", "check", "hpc");
    await ended(box, id);
    assert.equal(box.read("result"), "done\n");
    assert.equal(node.log().match(/Accepted publickey/g).length, 1);
  },

  async "gctl cluster check names each problem with its fix"({ box, node, up }) {
    const { workdir: _, ...shared } = node.table;
    await up({ setup: "module load tools", partition: "main" }, {
      wrong: { ...node.table, setup: "false", partition: "absent", paths: { "/a": "/b" } },
      locked: { ...node.table, workdir: "/gflow" },
      shared,
    });
    const check = async (name) => (await box.try("gctl", "cluster", "check", name)).stdout;
    const good = await box.run("gctl", "cluster", "check", "hpc");
    assert.deepEqual(
      good.trimEnd().split("\n").map((line) => line.split(/ +/, 2).join(" ")),
      ["login", "Slurm", "workdir", "transfer", "setup", "sbatch"].map((topic) => `ok ${topic}`),
    );
    const wrong = await check("wrong");
    assert.match(wrong, /PROBLEM +paths +\/b, .*\n +Fix: .*clusters.wrong.paths/);
    assert.match(wrong, /warning +setup .*failed with code 1 at: false/);
    assert.match(wrong, /PROBLEM +sbatch .*partition.*\n +Fix: .*sinfo/);
    assert.match(await check("locked"), /PROBLEM +workdir .*Permission denied\n +Fix: /);
    assert.match(await check("shared"), /does not share your home.*\n +Fix: .*workdir/);
    await box.refuses(["gctl", "cluster", "check", "hcp"], /Unknown cluster 'hcp'.*hpc/);
    box.write(`${box.folder}/known_hosts`, "");
    assert.match(await check("hpc"), /Host key verification failed\n +Fix: Log in once by hand/);
    await node.cut();
    assert.match(await check("hpc"), /^PROBLEM +login .*Connection refused/);
  },
};

for (const [name, story] of Object.entries(STORIES)) {
  testIfPresent(`over ssh: ${name}`, SITE_NEEDS, async () => {
    await using site = await Site.start();
    await using box = new Box({ gpus: 1 });
    await using node = await site.loginNodeFor(box);
    await box.run("git", "init", "-q");
    const up = (more = {}, others = {}) => {
      const clusters = { hpc: { ...node.table, ...more }, ...others };
      box.configure({ clusters, executor: { type: "process" } });
      return box.up();
    };
    await story({ box, node, up });
    assert.doesNotMatch(box.read(`${box.data}/gflowd.log`), / ERROR /);
  });
}

labTest(
  "over ssh on a shared machine: keys and files are the owner's, and a deleted owner's job can go",
  { needs: SITE_NEEDS, up: false },
  async ({ lab, box, root, ann, bob }) => {
    await using site = await Site.start();
    await using node = await site.loginNodeFor(box);
    const hpc = { ...node.table, command: node.table.command.slice(2) };
    lab.configure({ clusters: { hpc }, executor: { type: "process" } });
    await root.run(...site.slurm.prefix, "gflowd", "up", "--system");
    const cwd = lab.home("ann");
    await root.sh(
      `chown ann ${node.key}; echo secret > ${box.folder}/roots; chmod 600 ${box.folder}/roots`,
    );
    await ann.sh("cd; git init -q project; cd project; echo code > file");
    const inProject = (user, text) => user.sh(`cd ~/project; ${text}`);

    await inProject(ann, "gbatch --cluster hpc --wait --fetch out 'cat file | tee out'");
    assert.equal(await root.run("stat", "-c", "%U", `${cwd}/project/out`), "ann\n");
    assert.equal(await ann.run("gjob", "log", 1), "code\n");
    await inProject(
      ann,
      `ln -s ${box.folder}/roots link; gbatch --cluster hpc --send link cat link`,
    );
    await soon(
      "the refusal",
      async () => /Permission denied/.test(await ann.run("gjob", "why", 2)),
    );
    await ann.run("gcancel", 2);

    assert.match((await bob.try("gctl", "cluster", "check", "hpc")).stdout, /^PROBLEM +login/);
    await ann.run("gctl", "cluster", "check", "hpc");

    await inProject(ann, "rm link; gbatch --cluster hpc 'echo up; sleep 600'");
    await soon("its start", () => box.log(3) === "up\n");
    await root.run("userdel", "--force", "ann");
    await soon("the trouble", async () => /cannot be found/.test(await root.run("gjob", "why", 3)));
    await root.run("gcancel", 3);
    await soon("its end", async () => /is Cancelled/.test(await root.run("gjob", "why", 3)));
    assert.match(await root.run("gjob", "why", 3), /could not cancel it on hpc.*scancel \d+/);
  },
);
