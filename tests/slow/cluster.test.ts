/** Overflow to a real Slurm, through a stand-in for ssh. The stories share it, and run side by side. */

import assert from "node:assert/strict";
import { BIN, Box, test } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { upWithMounts } from "../support/processes.ts";
import { Slurm, SLURM_NEEDS } from "../support/slurm.ts";
import { eventually } from "../support/wait.ts";

/**
 * Like ssh, it has a second shell read its words. `down` and `hang` are an outage, and with `stall`
 * the answer to a submission is lost. gflow's own sbatch comes first on the far side's PATH.
 */
const ssh = (box, slurm) =>
  `#!/bin/bash
shift
[ -e ${box.work}/down ] && { echo 'ssh: No route to host' >&2; exit 255; }
[ -e ${box.work}/hang ] && { echo > ${box.work}/hanging; while [ -e ${box.work}/hang ]; do sleep 0.1; done; exit 255; }
script=$(cat)
echo 'Welcome to the cluster'
far() { ${slurm.prefix.join(" ")} PATH=${box.folder}/links:/usr/bin:/bin sh -c "$*" <<<"$script"; }
if [ -e ${box.work}/stall ] && [[ $script == *--parsable* ]]; then
  far "$@" >/dev/null; echo > ${box.work}/stalled; exit 255
fi
far "$@"`;

const BRISK = ["MinJobAge=2", "SchedulerParameters=batch_sched_delay=0,sched_interval=1"];

async function boxFor(slurm) {
  const hpc = { command: "ssh login", partition: "main", poll_interval_secs: 1 };
  const box = new Box({ gpus: 1, executor: "process", config: { clusters: { hpc } } });
  box.write(`${box.tools}/ssh`, ssh(box, slurm), 0o755);
  Deno.mkdirSync(`${box.folder}/links`);
  for (const name of ["sbatch", "squeue", "scancel", "srun"]) {
    Deno.symlinkSync(`${BIN}/gflow`, `${box.folder}/links/${name}`);
  }
  box.env.PATH = `${box.folder}/links:${box.env.PATH}`;
  await box.up();
  return box;
}

const send = (box, ...words) => box.submit("--cluster", "hpc", ...words);
const remove = (box, name) => Deno.removeSync(box.path(name));

function untilJob(box, id, what, holds) {
  return eventually(`job ${id} ${what}`, async () => {
    const job = await box.job(id);
    return holds(job) && job;
  });
}
const started = (box, id) => untilJob(box, id, "to start there", (job) => job.started_at);
const labelled = (box, id, label) =>
  untilJob(box, id, `to be ${label}`, (job) => label.test(job.reason_label));

const STORIES = {
  async "a job asks Slurm for its CPUs, however few this machine has"(box) {
    const words = [
      "--cluster",
      "hpc",
      "--cpus",
      3,
      "--parsable",
      "printenv",
      "SLURM_CPUS_PER_TASK",
    ];
    const { stdout, stderr } = await box.try("gbatch", ...words);
    assert.equal(stderr, "");
    assert.equal((await box.until(Number(stdout), "Finished")).allocated_cpus, null);
    assert.equal(await box.run("gjob", "log", Number(stdout)), "3\n");
  },

  async "a job runs there with its words, folder and environment, on none of our cards"(box) {
    const events = await box.events();
    const text = "a 'b' \"c\" $(touch hacked) ; é\n|";
    const show = 'echo "$1" "$MINE" $PWD $GFLOW_JOB_ID gpus=$CUDA_VISIBLE_DEVICES';
    const words = ["sh", "-c", `${show}; ${box.gate()[2]}; echo last; exit 3`, "sh", text];
    const id = await send(box, "-g", 2, ...words, { env: { MINE: text } });
    const { remote } = await started(box, id);
    await box.output("-g", 1, "true");
    assert.match(await box.run("gqueue"), /hpc:node1/);
    assert.match(await box.run("gjob", "show", id), new RegExp(`SlurmJobID\\W+${remote.job_id}\n`));
    await eventually("the log so far", () => box.log(id).includes("gpus="));
    box.open();
    assert.equal((await box.until(id, "Failed")).exit_code, 3);
    assert.equal(
      await box.run("gjob", "log", id),
      `${text} ${text} ${box.work} ${id} gpus=0,1\nlast\n`,
    );
    assert.equal(box.read("hacked"), undefined);
    assert.equal(
      events.filter((each) => each.job_id === id && each.new_state === "Running").length,
      1,
    );
    await eventually(
      "its folder to go",
      () => ![...Deno.readDirSync(`${box.data}/cluster`)].length,
    );
  },

  async "dependencies lead there and back, and an array keeps its limit"(box) {
    const first = await box.submit("echo local >> order");
    const tasks = await box.submitAll(
      ...["--cluster", "hpc", "-d", first, "--array", "1-2%1"],
      "echo $GFLOW_ARRAY_TASK_ID >> order; echo end >> order",
    );
    await box.run(
      "gjob",
      "wait",
      await box.submit("--depends-on-all", tasks.join(), "echo back >> order"),
    );
    assert.equal(box.read("order"), "local\n1\nend\n2\nend\nback\n");
  },

  async "a script's #SBATCH lines reach Slurm, and its srun is Slurm's"(box) {
    box.write(
      "job.sh",
      "#!/bin/bash\n#GFLOW --cluster hpc\n#SBATCH --nodes 1-2 --ntasks 2 -J own\n" +
        "#SBATCH --array=1-2 -o out.%a\nsrun echo $SLURM_JOB_NAME $SLURM_ARRAY_TASK_ID $1\n",
    );
    const log = await box.output("job.sh", "x");
    assert.deepEqual(await box.states(), ["Finished"]);
    assert.equal(box.read("out.2"), "own 2 x\nown 2 x\n");
    assert.deepEqual(log.trim().split("\n").sort(), ["own 1 x", "own 1 x", "own 2 x", "own 2 x"]);
  },

  async "a script means the same there as here"(box) {
    const first = await box.submit(`${box.gate()[2]}; exit 1`);
    const script = (text) =>
      box.write(
        "job.sh",
        `#!/bin/bash\n#SBATCH -d afterany:${first} --export=NONE -o out.%a\n` +
          `echo ${text} $SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT [$MINE] $(srun printenv GFLOW_JOB_ID)\n`,
      );
    const words = ["--array", "1500-1501", script("submitted"), { env: { MINE: "x" } }];
    const [task, last] = await box.submitAll("--cluster", "hpc", ...words);
    const job = await box.job(task);
    assert.deepEqual([job.depends_on_ids, job.script], [[first], box.path("job.sh")]);
    script("edited");
    box.open();
    await box.run("gjob", "wait", task, last);
    assert.equal(box.read("out.1500"), `submitted 1500/2 [] ${task}\n`);
    assert.equal(box.log(last), `submitted 1501/2 [] ${last}\n`);
    await box.refuses(["gjob", "redo", task, "--no-cluster"], /left for a cluster to read/);
  },

  async "a Slurm script has a scratch directory of its own there too"(box) {
    const id = await send(box, box.write("job.sh", "#SBATCH -n 1\nls -d $SLURM_TMPDIR $TMPDIR\n"));
    await box.until(id, "Finished");
    const [scratch, temporary] = box.log(id).split("\n");
    assert.match(scratch, /^\/tmp\/tmp\./);
    assert.equal(temporary, scratch);
    assert.throws(() => Deno.statSync(scratch), Deno.errors.NotFound);
  },

  async "a script with #SBATCH lines still finds the files beside it"(box) {
    box.write("bin/beside", "found\n");
    const id = await send(box, box.write("bin/job.sh", '#SBATCH -n 1\ncat "${0%/*}/beside"\n'));
    await box.until(id, "Finished");
    assert.equal(box.log(id), "found\n");
  },

  async "what Slurm or gflow cannot take is said in one line"(box) {
    await box.refuses(["gbatch", "--cluster", "hcp", "true"], /Unknown cluster 'hcp'.*: hpc/);
    await box.refuses(["gbatch", "--cluster", "hpc", "--preemptible", "true"], /only on this/);
    const id = await send(box, box.write("job.sh", "#SBATCH -p absent\ntrue\n"));
    assert.match((await box.until(id, "Failed")).explanation, /refused it: invalid partition/);
  },

  async "a job that Slurm would not list is never sent"(box) {
    for (const option of ["-M other", "--test-only"]) {
      box.write("unlisted.sh", `#!/bin/sh\n#SBATCH ${option}\ntrue\n`);
      const id = await box.submit("--cluster", "hpc", "unlisted.sh");
      assert.match((await box.until(id, "Failed")).explanation, /cannot follow a job with/);
    }
  },

  async "a refusal that reads like an outage holds up no later job"(box) {
    const scripts = ["--sockets-per-node=many", "-p standby", "-p interconnect"];
    for (const [n, flag] of scripts.entries()) {
      await send(box, box.write(`${n}.sh`, `#SBATCH ${flag}\ntrue\n`));
    }
    await box.until(await send(box, "true"), "Finished");
    assert.deepEqual(await box.states(), ["Failed", "Failed", "Failed", "Finished"]);
  },

  async "a job that pends there uses none of its time, and can be cancelled"(box, slurm) {
    const id = await send(box, "-t", "1s", box.write("job.sh", "#SBATCH --hold --nodes 2\ntrue\n"));
    const job = await labelled(box, id, /^Pending:/);
    assert.match(await box.run("gqueue", "-s", "PD"), / PD .*hpc \(Pending:\w+\)/);
    assert.equal(await box.run("gqueue", "-s", "R"), "No jobs found.\n");
    assert.equal(await box.run("squeue", "-h", "-o", "%T"), "PENDING\n");
    assert.match(await box.run("gjob", "why", id), /Slurm job \d+ .* still waits there/);
    await box.until(await box.submit("-t", "1s", ...box.gate()), "Timeout");
    assert.equal((await box.job(id)).reason_label, job.reason_label);
    await box.run("gcancel", id);
    assert.equal((await box.until(id, "Cancelled")).started_at, null);
    assert.equal(await slurm.run("squeue", "-h", "-n", job.run_name), "");
  },

  async "an outage fails nothing, and a cancel is carried out after it"(box, slurm) {
    const running = await send(box, ...box.gate());
    const { run_name } = await started(box, running);
    box.write("down", "");
    const waiting = await send(box, "true");
    assert.match((await labelled(box, waiting, /Unreachable/)).explanation, /No route to host/);
    const unsent = await send(box, "true");
    assert.match((await box.try("gcancel", running, unsent)).stderr, /until its cluster/);
    await box.until(unsent, "Cancelled");
    box.write("hang", "");
    remove(box, "down");
    await box.written("hanging");
    await box.output("true");
    remove(box, "hang");
    await box.until(running, "Cancelled");
    assert.equal(await slurm.run("squeue", "-h", "-n", run_name), "");
    await box.until(waiting, "Finished");
  },

  async "a crash in mid-submission doubles no job, even once Slurm has forgotten it"(box, slurm) {
    box.write("stall", "");
    const id = await send(box, "-n", "once", `echo ran >> runs; ${box.gate()[2]}; exit 7`);
    await box.written("stalled");
    await box.killDaemon();
    remove(box, "stall");
    await box.written("runs");
    // A second submission, such as one that was still on its way.
    const [{ name }] = Deno.readDirSync(`${box.data}/cluster`);
    await slurm.run("sbatch", "-J", "once", `${box.data}/cluster/${name}/batch`, { cwd: box.work });
    box.open();
    await forgotten(slurm, "once");
    await box.up();
    assert.equal((await box.until(id, "Failed")).exit_code, 7);
    assert.equal(box.read("runs"), "ran\n");
  },

  async "a job runs on through a reboot of this machine"(box) {
    const id = await send(box, ...box.gate());
    await started(box, id);
    await box.killDaemon();
    const bootId = box.write("boot_id", `${crypto.randomUUID()}\n`);
    await upWithMounts(box, `mount --bind ${bootId} /proc/sys/kernel/random/boot_id`);
    box.open();
    await box.until(id, "Finished");
  },

  async "what Slurm did to a job is known after it has forgotten"(box, slurm) {
    const id = await send(box, "-n", "killed", ...box.gate());
    const { remote } = await started(box, id);
    await box.killDaemon();
    await slurm.run("scancel", remote.job_id);
    await forgotten(slurm, "killed");
    await box.up();
    await box.until(id, "Cancelled");
  },
};

function forgotten(slurm, name) {
  return eventually(
    `Slurm to forget ${name}`,
    async () => await slurm.run("squeue", "-h", "-t", "all", "-n", name) === "",
    40_000,
  );
}

test("jobs overflow to a Slurm cluster", { needs: SLURM_NEEDS, up: false }, async () => {
  await using slurm = await Slurm.start({ gpus: 2, conf: BRISK });
  const outcomes = await Promise.allSettled(
    Object.entries(STORIES).map(async ([name, story]) => {
      await using box = await boxFor(slurm);
      await story(box, slurm).catch((cause) => Promise.reject(new Error(name, { cause })));
      assert.doesNotMatch(box.read(`${box.data}/gflowd.log`), / ERROR /);
    }),
  );
  const failures = outcomes.flatMap(({ reason }) => reason ?? []);
  if (failures.length > 0) throw new AggregateError(failures);
});

labTest(
  "on a shared machine Slurm is called as the owner, and its controller may be down for a while",
  { needs: SLURM_NEEDS, up: false, executor: "process" },
  async ({ lab, root, ann, bob }) => {
    const within = ["nsenter", `--target=${lab.pid}`, "--mount"];
    await using slurm = await Slurm.start({ conf: [...BRISK, "MessageTimeout=2"], within });
    const hpc = { command: ["env", `SLURM_CONF=${slurm.confFile}`], poll_interval_secs: 1 };
    lab.configure({ clusters: { hpc }, executor: { type: "process" } });
    await root.run(...slurm.prefix, "gflowd", "up", "--system");
    await slurm.stopController();
    const id = await send(ann, "id -un");
    await eventually("the outage to show", async () => /Unreachable/.test(await ann.run("gqueue")));
    await slurm.startController();
    await ann.run("gjob", "wait", id);
    assert.equal(await ann.run("gjob", "log", id), "ann\n");
    await bob.refuses(["gjob", "log", id], /Permission denied/);
  },
);
