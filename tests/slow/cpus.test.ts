/** `--cpus`, and the thread variables that follow from it. */

import assert from "node:assert/strict";
import { test, testBoth } from "../support/box.ts";

const EIGHT = { config: { daemon: { cpus: 8 } } };
const SHOW = ["sh", "-c", "echo ${GFLOW_CPUS-none} ${OMP_NUM_THREADS-none}"];

test("the thread variables follow the CPUs, unless the user set them", EIGHT, async (box) => {
  assert.equal(await box.output(...SHOW), "none none\n");
  assert.equal(await box.run("grun", "--cpus", 3, ...SHOW), "3 3\n");
  assert.equal(await box.output("--cpus", 8, "--gpus", 4, ...SHOW), "8 2\n");
  const env = { OMP_NUM_THREADS: "5" };
  assert.equal(await box.output("--cpus", 3, ...SHOW, { env }), "3 5\n");
  const [id] = await box.submitAll("--hold", "--cpus", 2, ...SHOW);
  await box.run("gjob", "update", id, "--cpus", 4, "--unset", "OMP_NUM_THREADS");
  await box.run("gjob", "release", id);
  await box.until(id, "Finished");
  assert.equal(box.log(id), "4 none\n");
  await box.run("gjob", "redo", id, "--clear-cpus");
  assert.equal((await box.until(id + 1, "Finished")).allocated_cpus, null);
  await box.refuses(["gbatch", "--cpus", "many", "true"], /--cpus/, 2);
});

test("a job's own jobs take over its user's values, but not gflow's", EIGHT, async (box) => {
  box.write("show.sh", `${SHOW[2]}\n`);
  const lines = ["gbatch --cpus 2", "gbatch", "OMP_NUM_THREADS=7 gbatch --cpus 2"];
  box.write("job.sh", `# GFLOW --cpus 4\n${lines.map((line) => `${line} show.sh\n`).join("")}`);
  await box.output("job.sh");
  for (const id of [2, 3, 4]) await box.until(id, "Finished");
  assert.deepEqual([2, 3, 4].map((id) => box.log(id)), ["2 2\n", "none none\n", "2 7\n"]);
});

test("a launcher's workers share the job's CPUs", EIGHT, async (box) => {
  box.write(`${box.tools}/torchrun`, "#!/bin/sh\necho $OMP_NUM_THREADS\n", 0o755);
  assert.equal(await box.output("--cpus", 8, "torchrun", "--nproc-per-node=4"), "2\n");
  box.write("job.sh", "N=2\ntorchrun --nproc_per_node $N\n");
  assert.equal(await box.output("--cpus", 8, "job.sh"), "1\n");
  assert.equal(await box.output("--cpus", 8, "--gpus", 2, "job.sh"), "4\n");
  assert.equal(await box.output("--cpus", 8, "job.sh", { env: { OMP_NUM_THREADS: "8" } }), "8\n");
  const step = ["gflow", "srun", "-n2", "-c4", "torchrun", "--nproc_per_node", 2];
  assert.equal(await box.run(...step), "2\n2\n");
});

testBoth("a job without GPUs waits, and one with GPUs gets fewer", EIGHT, async (box) => {
  const { stderr } = await box.try("gbatch", "--cpus", 64, ...box.gate());
  assert.match(stderr, /has 8 CPUs, so a job here gets at most 8, not 64/);
  const waiting = await box.submit("--cpus", 2, "true");
  assert.match(await box.run("gqueue"), /\(CPUs\)/);
  assert.equal(await box.run("gflow", "squeue", "-ho", "%i %C %r", "-tPD"), "2 2 Resources\n");
  assert.equal(await box.run("gflow", "sinfo", "-ho", "%C"), "8/0/0/8\n");
  assert.match(await box.run("gjob", "why", waiting), /needs 2 CPUs, and job 1 leaves 0 of 8/);

  const text = "echo $SLURM_CPUS_ON_NODE $SLURM_CPUS_PER_TASK $OMP_NUM_THREADS";
  box.write("job.sh", `#!/bin/sh\n#SBATCH -G2 -n2 -c4\n${text}\n`);
  assert.equal(
    await box.output("job.sh"),
    "[gflow: this job gets 4 of its 8 CPUs, because other jobs have the rest.]\n4 2 2\n",
  );
  await box.killDaemon();
  await box.up();
  assert.match(await box.run("gjob", "show", 3), /CPUs.*4 \(asked for 8\)/);
  assert.equal((await box.job(waiting)).wait_kind, "cpus");
  box.open();
  await box.until(waiting, "Finished");
  assert.match(box.log(1), /gets 8 of its 64 CPUs, because this machine has no more/);
});

test("each task of a step gets its part, if CPUs were asked for", EIGHT, async (box) => {
  const show = "sh -c 'echo ${SLURM_CPUS_PER_TASK-none} ${OMP_NUM_THREADS-none}' | uniq";
  const run = (flags, lines) => {
    box.write("job.sh", `#!/bin/sh\n#SBATCH ${flags}\n${lines.join(` ${show}\n`)} ${show}\n`);
    return box.output("job.sh");
  };
  const steps = ["srun", "srun -n1 -c6", "srun -n4 -c6", "OMP_NUM_THREADS=1 srun"];
  assert.equal(await run("-n2 -c4", steps), "4 4\n6 6\n2 2\n4 1\n");
  assert.equal(await run("-n2", ["srun", "srun -c3"]), "none none\n3 3\n");
  assert.equal(await run("-G2 --cpus-per-gpu=3", ["srun", "srun -n2"]), "none 3\nnone 3\n");
});

test("daemon.cpus_per_gpu is the default, and the daemon's affinity is the limit", {
  up: false,
  needs: ["taskset"],
  config: { daemon: { cpus_per_gpu: 2 } },
}, async (box) => {
  const [, cpu] = /Cpus_allowed_list:\s*(\d+)/.exec(await box.run("cat", "/proc/self/status"));
  await box.run("taskset", "-c", cpu, "gflowd", "up");
  assert.match(await box.output("--gpus", 1, ...SHOW), /gets 1 of its 2 CPUs.*\n1 1\n$/);
});
