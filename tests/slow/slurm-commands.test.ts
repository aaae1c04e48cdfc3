/** squeue, scancel, sacct and sinfo. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { Slurm, SLURM_NEEDS } from "../support/slurm.ts";
import { eventually } from "../support/wait.ts";

const NODE = Deno.hostname().split(".")[0];

/** A job in Slurm's terms, or with `tasks` an array. Returns the first id. */
async function submit(box, name, { tasks, slurm, ...keys } = {}) {
  const job = { command: "sleep 600", run_dir: box.work, slurm: { name, ...slurm }, ...keys };
  const group_id = crypto.randomUUID();
  const jobs = tasks?.map((task_id) => ({ ...job, task_id, group_id })) ?? [job];
  const { status, body } = await box.http("POST", "/jobs/batch", jobs);
  assert.ok(status < 300, JSON.stringify(body));
  return body[0].id;
}

const lines = async (box, ...words) => (await box.run("gflow", ...words)).split("\n").slice(0, -1);
const queue = (box, ...flags) => lines(box, "squeue", "-h", "-o", "%i %t", ...flags);

test("squeue, sinfo and sacct print what a real Slurm prints for the same jobs", {
  gpus: 2,
  needs: SLURM_NEEDS,
}, async (box) => {
  await using slurm = await Slurm.start({
    gpus: 2,
    conf: ["JobCompType=jobcomp/filetxt", `JobCompLoc=${box.path("completed")}`],
  });
  // Nodes and partitions have other names, and so columns that are fitted to them other widths.
  const mask = (text, fitted) => {
    const masked = text.replace(/^\w{3} \w{3} \d\d \d\d:\d\d:\d\d \d{4}$/m, "DATE")
      .replace(/\d{4}-\d\d-\d\dT[\d:]{8}/g, "MOMENT").replace(/\b0:\d\d\b/g, "0:00")
      .replace(/ main\b|main(\*?) /g, (_, star = "") => `gflow${star}`)
      .replace(/\bmain\b/g, "gflow").replaceAll(/node1\b/g, NODE)
      // Slurm gives the second for all but the next job in line.
      .replace(/\bPriority\b/g, "Resources");
    return fitted ? masked.replace(/ +/g, " ") : masked;
  };
  const compare = async (words, fitted = false) =>
    assert.equal(
      mask(await box.run("gflow", ...words), fitted),
      mask(await slurm.run(...words), fitted),
      words.join(" "),
    );
  const sbatch = (name, ...flags) => slurm.run("sbatch", "-J", name, "--wrap=sleep 600", ...flags);
  await compare(["sinfo"]);
  await compare(["squeue"]);

  await sbatch("a-long-name", "--gres=gpu:1", "-t", "1-02:03:00", "-c", 2, "-A", "lab");
  await submit(box, "a-long-name", {
    gpus: 1,
    time_limit: { secs: 93_780, nanos: 0 },
    slurm: { cpus: 2, account: "lab" },
  });
  await sbatch("after", "-d", "afterok:1", "-t", 15, "--mem=4G");
  await submit(box, "after", {
    depends_on: 1,
    time_limit: { secs: 900, nanos: 0 },
    memory_limit_mb: 4096,
  });
  await sbatch("sweep", "--gres=gpu:1", "--array=1-4,7%1");
  await submit(box, "sweep", { gpus: 1, tasks: [1, 2, 3, 4, 7], max_concurrent: 1 });
  await box.until(3, "Running");
  await eventually(
    "Slurm to start the array and explain the rest",
    async () =>
      await slurm.run("squeue", "-h", "-S", "t,i", "-o", "%r") ===
        "Dependency\nJobArrayTaskLimit\nNone\nNone\n",
  );

  const byId = ["squeue", "-S", "t,i"];
  for (
    const flags of [
      [],
      ["-l"],
      ["-r"],
      ["-h", "--me", "-t", "pd"],
      ["-j", "3"],
      ["-j", "1,3_1"],
      ["-n", "after", "-u", "root", "-o", "%m|%E|%L"],
      ["-A", "lab"],
      ["-o", "id=%i|%5j|%.12T|%F|%K|%l|%C|%D|%a|%b|%r|%V|%N"],
      ["-O", "JobArrayID,Name:6,State:.12|,TimeLimit:12,NumCPUs:.5"],
    ]
  ) await compare([...byId, ...flags]);
  await compare(["squeue", "--start", "-t", "R"]);
  await compare(["sinfo", "-o", "%10P|%.6a|%l|%D|%F|%A|%R"]);
  await compare(["sinfo", "-O", "Partition,Available:.8,Time"]);

  for (const words of [["3_[2-3]"], ["-n", "after"]]) {
    await Promise.all([box.run("gflow", "scancel", ...words), slurm.run("scancel", ...words)]);
    await compare(byId);
  }
  await Promise.all([box.run("gflow", "scancel", "3"), slurm.run("scancel", "3")]);
  await eventually(
    "Slurm's array to go",
    async () => !await slurm.run("squeue", "-h", "-n", "sweep"),
  );
  await box.until(3, "Cancelled");
  await compare(byId);
  for (const flags of [[], ["-l"], ["-s"], ["-h", "-t", "idle"]]) {
    await compare(["sinfo", ...flags]);
  }
  await compare(["sinfo", "-N"], true);
  const header = (text) => mask(text, true).split("\n")[1];
  assert.equal(
    header(await box.run("gflow", "sinfo", "-Nl")),
    header(await slurm.run("sinfo", "-Nl")),
  );

  // Without slurmdbd, sacct reads only the log of completed jobs, which has few fields.
  const fields = ["-j", "2", "-o", "JobID,JobName%4,State%-12,Elapsed"];
  for (const flags of [[], ["-P"], ["-p"], ["-n"]]) {
    assert.equal(
      await box.run("gflow", "sacct", ...fields, ...flags),
      await slurm.run("sacct", "-c", ...fields, ...flags),
    );
  }
});

test("scancel takes tasks, arrays and filters, and leaves other jobs", { gpus: 1 }, async (box) => {
  await submit(box, "sweep", { gpus: 1, tasks: [0, 1, 2, 3, 4, 5] });
  await submit(box, "even", { gpus: 1, tasks: [0, 2, 4, 6, 8, 10], max_concurrent: 2 });
  const plain = await box.submit("--gpus", 1, "--name", "plain", "true");
  await box.until(1, "Running");
  assert.deepEqual(await queue(box), ["1_[1-5] PD", "7_[0-10:2%2] PD", `${plain} PD`, "1_0 R"]);

  assert.equal(await box.run("gflow", "scancel", "1_1", "1_[3,5],7_[4-10:2]"), "");
  assert.deepEqual(await queue(box, "-j", "1,7"), ["1_[2,4] PD", "7_[0,2%2] PD", "1_0 R"]);
  await box.run("gflow", "scancel", "--me", "-n", "plain");
  await box.run("gflow", "scancel", "-t", "PENDING", "1");
  await box.run("gflow", "scancel", "-u", "nobody");
  assert.deepEqual(await queue(box), ["7_[0,2%2] PD", "1_0 R"]);
  await box.run("gflow", "scancel", "7", "1");
  await box.until(1, "Cancelled");
  assert.deepEqual(await queue(box), []);
  assert.deepEqual(await queue(box, "-t", "all", "-n", "plain"), [`${plain} CA`]);
  assert.deepEqual(await box.try("gflow", "scancel", "1"), { code: 0, stdout: "", stderr: "" });
  assert.match((await box.try("gflow", "scancel", "1_9")).stderr, /no job 1_9/);
});

for (const flags of [[], ["--snapshot"]]) {
  test(
    `a signal goes to srun's tasks, with -b to the script, and with -f to all [${
      flags[0] ?? "in place"
    }]`,
    {
      needs: ["git"],
    },
    async (box) => {
      const listen = (name) =>
        `for s in USR1 USR2 WINCH; do trap "echo $s >> ${box.path(name)}" $s; done; echo > ${
          box.path(name)
        }.ready
     while :; do sleep 0.05; done`;
      box.write("task.sh", listen("task"));
      box.write(
        "job.sh",
        `#!/bin/bash\n#SBATCH -J listener\nsrun bash task.sh &\n${listen("script")}`,
      );
      await box.sh("git init -q; git add .; git -c user.name=a -c user.email=a@b commit -qm a");
      const id = await box.submit(...flags, "job.sh");
      for (const name of ["task", "script"]) await box.written(`${name}.ready`);

      await box.run("gflow", "scancel", id, "--signal", "SIGUSR1");
      await box.written("task");
      await box.run("gflow", "scancel", "-b", "-s", "usr2", id);
      await box.written("script");
      await box.run("gflow", "scancel", "-f", "--signal=28", id);
      await eventually(
        "both",
        () => ["task", "script"].every((name) => /WINCH/.test(box.read(name))),
      );
      assert.deepEqual([box.read("task"), box.read("script")], ["USR1\nWINCH\n", "USR2\nWINCH\n"]);
      assert.equal((await box.job(id)).state, "Running");
      await box.run("gflow", "scancel", "-s", "KILL", id);
      await box.until(id, "Cancelled");
    },
  );
}

test("a job on a cluster shows the state and node that it has there", {
  needs: SLURM_NEEDS,
  up: false,
}, async (box) => {
  await using slurm = await Slurm.start({ gpus: 1 });
  box.configure({ clusters: { big: { command: slurm.prefix, poll_interval_secs: 1 } } });
  await box.up();
  for (const name of ["first", "second"]) {
    const id = await box.submit("--cluster", "big", "--gpus", 1, "--name", name, "sleep", 600);
    await eventually("Slurm to have it", async () => (await box.job(id)).remote?.job_id);
  }
  await eventually(
    "one to run and one to wait",
    async () =>
      await box.run("gflow", "squeue", "-ho", "%i %P %t %R") ===
        "2 big PD (Resources)\n1 big R node1\n",
  );
  assert.equal(await box.run("gflow", "sinfo", "-ho", "%t"), "idle\n");
  await box.refuses(["gflow", "scancel", "-s", "USR1", "1"], /on the cluster big/);
  await box.run("gflow", "scancel", "--me");
  for (const id of [1, 2]) await box.until(id, "Cancelled");
});

test("sacct reports ends, steps and arrays, also as submitit asks", { gpus: 1 }, async (box) => {
  await box.until(await submit(box, "a-rather-long-name", { command: "exit 3" }), "Failed");
  await box.until(await box.submit("--name", "plain", "true"), "Finished");
  await box.until(await submit(box, "sweep", { gpus: 1, tasks: [0, 1, 2, 3] }), "Running");

  assert.deepEqual(await lines(box, "sacct", "-j", "1,2"), [
    "JobID           JobName  Partition    Account  AllocCPUS      State ExitCode ",
    "------------ ---------- ---------- ---------- ---------- ---------- -------- ",
    "1            a-rather-+      gflow                     1     FAILED      3:0 ",
    "1.batch           batch                                1     FAILED      3:0 ",
    "2                 plain      gflow                     1  COMPLETED      0:0 ",
  ]);
  assert.deepEqual(
    await lines(
      box,
      "sacct",
      "-o",
      "JobID,State,NodeList",
      "--parsable2",
      "-j",
      3,
      "-j",
      2,
      "-j",
      99,
    ),
    [
      "JobID|State|NodeList",
      `2|COMPLETED|${NODE}`,
      `3_0|RUNNING|${NODE}`,
      `3_0.batch|RUNNING|${NODE}`,
      "3_[1-3]|PENDING|None assigned",
    ],
  );
  const ids = (...flags) => lines(box, "sacct", "-nPX", "-o", "jobid", ...flags);
  assert.deepEqual(await ids("-S", "now-1hour", "-s", "f,CD"), ["1", "2"]);
  assert.deepEqual(await ids("-s", "R"), ["3_0"]);
  assert.deepEqual(await ids("-S", "2001-01-01", "-E", "01/02/01-08:00"), []);
  assert.deepEqual(await ids("-S", "now-1hour", "-u", "nobody"), []);
  assert.deepEqual(await lines(box, "sacct", "-bnp", "-j", "1.batch"), ["1.batch|FAILED|3:0|"]);
});

test("sinfo shows the cards, how many are taken, and a pause", { gpus: 2 }, async (box) => {
  const node = () => box.run("gflow", "sinfo", "-hO", "StateLong:|,Gres:|,GresUsed:");
  assert.match(await node(), /^idle\|gpu:\w+:2\|gpu:\w+:0\n$/);
  // The type that it shows is one that a job can ask for.
  const type = (await node()).split(":")[1];
  await box.until(await box.submit("--gpus", 1, "--gpu-type", type, ...box.gate()), "Running");
  assert.match(await node(), /^mixed\|.*:1\n$/);
  await box.until(await box.submit("--gpus", 1, ...box.gate()), "Running");
  assert.match(await node(), /^allocated\|.*:2\n$/);
  await box.run("gctl", "pause");
  assert.match(await node(), /^draining\|/);
});

test("a mistake gets one line, and a job's name cannot steer the terminal", async (box) => {
  await submit(box, "a\x1b[2Jb");
  assert.deepEqual(await lines(box, "squeue", "-ho", "%j"), ["a\\u001b[2Jb"]);
  assert.deepEqual(await lines(box, "sacct", "-nPXo", "JobName"), ["a\\u001b[2Jb"]);
  for (
    const [words, pattern, code] of [
      [["squeue", "-j", "99"], /Invalid job id specified/],
      [["squeue", "-t", "asleep"], /Invalid job state 'asleep'/],
      [["squeue", "-o", "%!"], /Unknown field '%!'/],
      [["squeue", "-o", "%99999999999i"], /Invalid field width/],
      [["sinfo", "-O", "Colour"], /Unknown field 'Colour'/],
      [["sacct", "-o", "Colour"], /--helpformat/],
      [["sacct", "-S", "soon"], /Invalid time 'soon'/],
      [["scancel"], /No job identification/],
      [["scancel", "--me", ""], /No job identification/],
      [["scancel", "1_["], /Invalid job id/],
      [["scancel", "1.0"], /is a step/],
      [["scancel", "-s", "LOUD", "1"], /Unknown job signal/],
      [["scancel", "-u", ""], /users is empty/, 2],
    ]
  ) await box.refuses(["gflow", ...words], pattern, code);
  await box.until(1, "Running");
});

test("squeue tells a dependency that can never be met from one that can", async (box) => {
  const failing = await submit(box, "failing", { command: `${box.gate()[2]}; exit 1` });
  const id = await submit(box, "after", {
    depends_on: failing,
    auto_cancel_on_dependency_failure: false,
  });
  const reason = () => lines(box, "squeue", "-h", "-j", id, "-o", "%r");
  assert.deepEqual(await reason(), ["Dependency"]);
  box.open();
  await box.until(failing, "Failed");
  assert.deepEqual(await reason(), ["DependencyNeverSatisfied"]);
  assert.equal((await box.job(id)).wait_kind, "broken-dependency");
});
