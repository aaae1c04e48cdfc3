/** srun, in a job and outside one. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { Terminal } from "../support/terminal.ts";
import { eventually } from "../support/wait.ts";

const sorted = (text) => text.trimEnd().split("\n").sort();

/** Runs shell text as a Slurm job, and returns its output. */
async function batch(box, flags, text) {
  box.write("job.sh", `#!/bin/bash\n${text}\n`);
  await box.run("gflow", "sbatch", "--wait", "-o", "job.out", ...flags, "job.sh");
  return box.read("job.out");
}

test("each of a job's tasks gets its number and its own cards", async (box) => {
  const show = "sh -c 'echo $SLURM_STEP_ID $SLURM_LOCALID/$SLURM_NTASKS $CUDA_VISIBLE_DEVICES'";
  const text = `srun --cpu-bind=none --mpi none -l ${show}; srun -n1 --gres=gpu:3 ${show}`;
  assert.deepEqual(sorted(await batch(box, ["-n2", "--gpus-per-task=2"], text)), [
    "0: 0 0/2 0,1",
    "1 0/1 0,1,2",
    "1: 0 1/2 2,3",
  ]);
});

test("steps that run side by side get different cards, or wait for one", async (box) => {
  const task = `sh -c 'echo $CUDA_VISIBLE_DEVICES >> cards; ${box.gate().at(-1)}'`;
  const job = batch(box, ["-G2"], `for n in 1 2 3; do srun --exclusive -G1 ${task} & done; wait`);
  await eventually("a step to wait", () => box.read("job.out")?.includes("waiting for GPUs"));
  await eventually("two steps", () => box.read("cards")?.length === 4);
  assert.deepEqual(sorted(box.read("cards")), ["0", "1"]);
  box.open();
  await job;
  assert.equal(sorted(box.read("cards")).length, 3);
});

test("a step has its own files, folder and variables", async (box) => {
  box.write("sub/keep", "");
  const task = "sh -c 'echo ${A-no} $B $SLURM_PROCID; pwd >&2'";
  await batch(box, ["-n2", "-Jfit"], `A=1 srun -D sub --export=B=2 -o %x-%J-%2t -e %j.err ${task}`);
  assert.equal(box.read("sub/fit-1.0-01"), "no 2 1\n");
  assert.equal(box.read("sub/1.err"), `${box.work}/sub\n`.repeat(2));
});

test("srun exits with the highest code, and can stop the rest at a failure", async (box) => {
  const output = await batch(
    box,
    ["-n3"],
    `
    srun sh -c 'exit $((SLURM_PROCID * 5 % 7))'; echo highest $?
    srun -K1 sh -c '[ $SLURM_PROCID = 2 ] && exit 1; exec sleep 100'; echo stopped $?
    srun -n1 no-such-program; echo missing $?
    srun -G1 true; echo cards $?`,
  );
  assert.deepEqual(output.match(/^\w+ \d+$/gm), [
    "highest 5",
    "stopped 143",
    "missing 127",
    "cards 1",
  ]);
  assert.match(output, /^Error: This step needs 1 GPU/m);
});

test("a signal reaches each task once, however it is sent", { needs: ["python3"] }, async (box) => {
  box.write(
    "task.py",
    `
import os, signal, time
def say(text): os.write(1, f"{text}\\n".encode())
for name in ["SIGUSR1", "SIGUSR2", "SIGTERM"]:
    signal.signal(getattr(signal, name), lambda number, _: say(signal.Signals(number).name))
say(f"up {os.getppid()} {os.getpgrp()}")
while not os.path.exists("gate.open"): time.sleep(0.02)
`,
  );
  box.write(
    "job.sh",
    "#!/bin/bash\ntrap : USR2 TERM\nsrun -o tasks python3 task.py; echo $? > code\n",
  );
  await box.run("gflow", "sbatch", "-n2", "job.sh");
  const count = (word) => box.read("tasks")?.split(word).length - 1;
  const bothSay = (word) => eventually(word, () => count(word) >= 2);
  await bothSay("up");
  const [srun, group] = box.read("tasks").match(/\d+/g).map(Number);
  Deno.kill(-group, "SIGUSR2");
  await bothSay("SIGUSR2");
  await box.run("gcancel", 1);
  await bothSay("SIGTERM");
  // Last, since srun would have repeated the others before it passes this one on.
  Deno.kill(srun, "SIGUSR1");
  await bothSay("SIGUSR1");
  box.open();
  assert.equal(await box.written("code"), "0");
  assert.deepEqual(["SIGUSR1", "SIGUSR2", "SIGTERM"].map(count), [2, 2, 2]);
});

test("outside a job, srun submits one and runs its tasks here", async (box) => {
  const flags = ["-n2", "--gpus-per-task=1", "-t", 5, "--mem=1G", "-J", "probe", "-l"];
  const task = ["sh", "-c", "echo $SLURM_JOB_NAME $CUDA_VISIBLE_DEVICES $(cat); exit 4"];
  const { code, stdout } = await box.try("gflow", "srun", ...flags, ...task, { stdin: "in\n" });
  assert.deepEqual([code, sorted(stdout)], [4, ["0: probe 0 in", "1: probe 1"]]);
  const job = await box.job(1);
  assert.deepEqual([job.gpus, job.time_limit.secs, job.memory_limit_mb], [2, 300, 1024]);
  await box.refuses(["gflow", "srun", "-N2", "true"], /2 machines/);
  await box.refuses(["gflow", "srun", "--zzzzzz", "true"], /srun --help/, 2);
  await box.refuses(["gflow", "srun", "-n1"], /Give a command/, 2);
});

test("srun --pty gives a shell, in which srun starts steps", { needs: ["tmux"] }, async (box) => {
  const terminal = await Terminal.open(box);
  await terminal.type("gflow srun --gres=gpu:1 --pty bash --norc");
  await eventually("the job", async () => (await box.states()).length === 1);
  await terminal.type(
    "srun sh -c 'echo step $SLURM_JOB_ID.$SLURM_STEP_ID on $CUDA_VISIBLE_DEVICES'",
  );
  await terminal.shows(/step 1\.1 on 0/);
  await terminal.type("exit");
  await box.until(1, "Finished");
});

test("a step says that its --mem sets no limit", async (box) => {
  assert.equal(await batch(box, ["--mem=1G"], "srun true; srun --mem=0 true"), "");
  assert.match(
    await batch(box, ["--mem=1G"], "srun --mem-per-cpu=100M echo ran"),
    /^Note: --mem-per-cpu sets no limit for a step\..*\nran\n$/,
  );
});
