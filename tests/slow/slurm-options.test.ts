/** Each of Slurm's options is honoured or refused, if a job would mean something else without it. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { untilOpen } from "../support/processes.ts";
import { lines, sbatch } from "../support/sbatch.ts";
import { Terminal } from "../support/terminal.ts";
import { eventually, isAlive } from "../support/wait.ts";

test("what cannot be honoured is refused before any job is made", async (box) => {
  for (
    const [text, pattern] of [
      ["srun --mpi=pmi2 -n3 true", /mpiexec -n 3/],
      ["srun --multi-prog file", /does not support --multi-prog/],
      ["srun --task-prolog=x true", /does not support --task-prolog/],
      ["srun -Z true", /does not support --no-allocate/],
      ["srun -G1 --gpu-bind=best true", /Invalid value 'best' for --gpu-bind/],
      ["sbatch --deadline=now+1hour --wrap=true", /does not support --deadline/],
      ["sbatch --gres=shard:1 --wrap=true", /--gpu-memory/],
      ["sbatch --ntasks-per-gpu=2 --wrap=true", /needs either --gpus/],
      ["sbatch --propagate=SPEED --wrap=true", /Unknown limit 'speed'/],
    ]
  ) await box.refuses(["gflow", ...text.split(" ")], pattern);
  assert.deepEqual(await box.states(), []);

  const steps = `srun --mpi=pmix echo ran; SLURM_MPI_TYPE=pmi2 srun echo ran
    srun --gpu-bind=map_gpu:0,2 echo ran; srun -i all cat`;
  await box.until(await sbatch(box, "-n3", "-G2", "--wrap", steps), "Failed");
  assert.match(
    box.log(1),
    /^(Error: .*mpiexec.*\n){2}Error: .*task 1 GPU 2.*\nError: .*--input FILE.*\n$/,
  );
});

test("the advice on too much memory works, under sbatch and gbatch", async (box) => {
  box.write("job.sh", "#!/bin/sh\n#SBATCH --mem-per-cpu=900T\ntrue\n");
  for (const program of ["sbatch", "gbatch"]) {
    const { stderr } = await box.try("gflow", program, "job.sh");
    const [advised] = /--mem\S+(?=\.\n)/.exec(stderr);
    assert.doesNotMatch(stderr, /--memory/);
    await box.run("gflow", program, "--wait", advised, "job.sh");
  }
});

test("a step's --time stops all that its tasks have started, and the job goes on", async (box) => {
  const task = "sh -c 'sleep 600 & echo $! > pid; trap exit TERM; wait'";
  await sbatch(box, "--wrap", `srun -t 0:01 ${task} || echo failed; echo > over; ${untilOpen()}`);
  await box.written("over");
  assert.match(box.read("slurm-1.out"), /reached its time limit[^]*\nfailed\n$/);
  await eventually("the child to go", () => !isAlive(Number(box.read("pid"))));
});

test("srun's own job can be warned, and need not wait", { gpus: 1 }, async (box) => {
  const task = `trap 'echo warned $(cat); exit' USR1; ${untilOpen()}`;
  const warned = ["gflow", "srun", "-t1", "--signal=USR1@56", "bash", "-c", task];
  assert.equal(await box.run(...warned, { stdin: "with input" }), "warned with input\n");

  await box.until(await sbatch(box, "-G1", "--wrap", untilOpen()), "Running");
  const { code, stderr } = await box.try("gflow", "srun", "-G1", "-I", "true");
  assert.match(stderr, /Error: Job 3 could not start in time/);
  assert.deepEqual([code, (await box.job(3)).state], [1, "Cancelled"]);
});

test(
  "--pty runs every task, and steps inside it share out its GPUs",
  { needs: ["tmux"] },
  async (box) => {
    box.write("task.sh", "echo > ran.$SLURM_PROCID; [ $SLURM_PROCID = 1 ] || exec bash --norc\n");
    const terminal = await Terminal.open(box);
    await terminal.type("gflow srun -n2 -G2 --pty bash task.sh");
    for (const task of [0, 1]) await box.written(`ran.${task}`);
    const step = `srun -n1 -G1 sh -c 'echo > on.$CUDA_VISIBLE_DEVICES; ${untilOpen()}'`;
    await terminal.type(`${step} & ${step}; wait; exit`);
    for (const gpu of [0, 1]) await box.written(`on.${gpu}`);
    box.open();
    await box.until(1, "Finished");
  },
);

test("--propagate chooses the limits, and the notice names unsent mail", async (box) => {
  const submit = (flag) => `gflow sbatch -W ${flag} --wrap 'ulimit -S -t' >/dev/null`;
  await box.sh(`ulimit -S -t 999; ${submit("--propagate=CPU")}; ${submit("--propagate=NONE")}`);
  assert.deepEqual([box.log(1), box.log(2)], ["999\n", "unlimited\n"]);
  const { stderr } = await box.try("gflow", "sbatch", "--mail-type=TIME_LIMIT_80", "--wrap=true");
  assert.match(stderr, /Ignored on this machine: --mail-type=TIME_LIMIT_80/);
});

labTest("only a job's own user can run in it, and is stopped with it", {}, async (people) => {
  const { box, ann, bob, root } = people;
  const id = await ann.submit("--gpus", 2, ...box.gate());
  await box.until(id, "Running");
  const join = ["gflow", "srun", `--jobid=${id}`, "--overlap"];
  await bob.refuses([...join, "true"], /ann/);
  await root.refuses([...join, "true"], /run it as ann/);
  const others = { pid: box.daemonPid(), start: 0 };
  assert.deepEqual(await people.lab.statuses("ann", [["POST", `/jobs/${id}/join`, others]]), [409]);

  const joined = ann.try(...join, "sh", "-c", "echo $CUDA_VISIBLE_DEVICES > seen; exec sleep 600");
  assert.equal(await box.written("seen"), "0,1");
  box.open();
  assert.equal((await joined).code, 143);
  assert.deepEqual((await box.until(id, "Finished")).notes.map(({ kind }) => kind), ["joined"]);
  await ann.refuses([...join, "true"], /it is Finished/);
});

test("where a project is required, the accounts are the projects", {
  config: { projects: { known_projects: ["vision", "speech"], require_project: true } },
}, async (box) => {
  const asSnakemakeAsks = [
    ["sacctmgr", "-n", "-s", "list", "user", "ann", "format=account%256"],
    ["sshare", "-U", "--format", "Account%256", "--noheader"],
  ];
  for (const words of asSnakemakeAsks) {
    assert.deepEqual((await lines(box, ...words)).map((line) => line.trim()), ["vision", "speech"]);
  }
  assert.deepEqual(
    await lines(box, "sacctmgr", "-P", "show", "assoc", "where", "user=ann", "account=speech"),
    ["Cluster|Account|User", "gflow|speech|ann"],
  );
  await box.refuses(["gflow", "sacctmgr", "add", "user", "eve"], /only has: list/, 2);
  await box.refuses(["gflow", "sbatch", "--wrap=true"], /Add Slurm's --account NAME/);
  await box.refuses(["gflow", "sbatch", "-A", "other", "--wrap=true"], /Unknown project 'other'/);
  assert.equal((await box.try("gflow", "sbatch", "-A", "speech", "--wrap=true")).stderr, "");
  assert.equal((await box.job(1)).project, "speech");
});

test("options and states that mean nothing on one machine are accepted", async (box) => {
  await box.until(await sbatch(box, "-J", "run", "--wrap", untilOpen()), "Running");
  const states = "--states=R,S,CG,RS,SI,SO,ST,RF,RH,RQ,SE,RD";
  assert.deepEqual(await lines(box, "squeue", "-h", "--format=%i", states, "--clusters=a"), ["1"]);
  assert.deepEqual(await lines(box, "squeue", "-o", "%i", "-M", "a"), [
    "CLUSTER: gflow",
    "JOBID",
    "1",
  ]);
  assert.deepEqual(await lines(box, "sinfo", "-ho", "%P", "--clusters", "all"), ["gflow*"]);
  const sacct = ["sacct", "-nPXL", "--clusters", "all", "-o", "JobIdRaw,State", "--name", "run"];
  assert.deepEqual(await lines(box, ...sacct), ["1|RUNNING"]);
  assert.deepEqual(await lines(box, "sacct", "-nj", "1.0"), []);
  assert.deepEqual(await lines(box, "sacctmgr", "-n", "list", "account"), []);
  await box.run("gflow", "scancel", "1", "--clusters=all");
  await box.until(1, "Cancelled");
});

test("sacct --json has Slurm's keys", async (box) => {
  const flags = ["-G1", "--mem=1G", "-t90", "-A", "lab", "--comment=why", "-J", "fit"];
  await box.until(await sbatch(box, ...flags, "--wrap", "exit 3"), "Failed");
  await sbatch(box, "-H", "-a", "4-5", "--wrap", "true");
  const { jobs, errors } = JSON.parse(await box.run("gflow", "sacct", "--json", "-j", "1,2"));
  assert.deepEqual([jobs.length, errors], [3, []]);
  const { started_at, finished_at } = await box.job(1);
  assert.partialDeepStrictEqual(jobs[0], {
    job_id: 1,
    name: "fit",
    account: "lab",
    comment: { job: "why" },
    state: { current: ["FAILED"] },
    exit_code: { status: ["ERROR"], return_code: { set: true, number: 3 } },
    time: {
      start: started_at.secs_since_epoch,
      end: finished_at.secs_since_epoch,
      limit: { set: true, infinite: false, number: 90 },
    },
    tres: { allocated: [{ type: "mem", count: 1024 }, { type: "gres", name: "gpu", count: 1 }] },
    stdout_expanded: box.path("slurm-1.out"),
    steps: [{ step: { id: "1.batch" }, state: ["FAILED"] }],
  });
  assert.partialDeepStrictEqual(jobs[2], {
    job_id: 3,
    array: { job_id: 2, task_id: { set: true, number: 5 } },
    state: { current: ["PENDING"], reason: "JobHeldUser" },
    time: { limit: { infinite: true } },
  });
});
