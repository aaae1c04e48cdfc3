/** Slurm scripts, through gbatch and sbatch. */

import assert from "node:assert/strict";
import { test, testBoth } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { untilOpen, upWithMounts } from "../support/processes.ts";
import { sbatch } from "../support/sbatch.ts";
import { eventually } from "../support/wait.ts";

testBoth("a cluster's script runs unchanged, as it was at submission", {
  config: { daemon: { cpus: 8 } },
}, async (box) => {
  box.write("tools/srun", "#!/bin/sh\necho the cluster srun\n", 0o755);
  box.write(
    "job.sh",
    `#!/bin/bash
#SBATCH -J train -p gpu --account=lab
#SBATCH --gres=gpu:k80:2 --ntasks-per-node 2 -c 3  # per task
#SBATCH --time=0-3 --mem=0 --hold
#SBATCH --output=logs/%x-%4j%%.out
set -e
module load cuda
echo "$1 $SLURM_JOB_ID $SLURM_JOB_NAME $SLURM_NTASKS $SLURM_CPUS_PER_TASK $SLURM_GPUS_ON_NODE"
[ "$(scontrol show hostnames "$SLURM_JOB_NODELIST")" = "$SLURMD_NODENAME" ]
srun sh -c 'echo task $SLURM_PROCID' | sort
`,
  );
  const env = { PATH: `${box.path("tools")}:${box.env.PATH}` };
  const { stdout, stderr } = await box.try("gbatch", "--time", "5", "job.sh", "first", { env });
  assert.equal(stdout, "Submitted batch job 1 (train)\n");
  assert.match(
    stderr,
    /^Note: Ignored on this machine: --account, --partition, the GPU type k80.*\n$/,
  );
  box.write("job.sh", "exit 9");
  await box.run("gjob", "release", 1);
  const job = await box.until(1, "Finished");
  assert.equal(job.time_limit.secs, 300);
  assert.equal(job.actual_command, `${box.path("job.sh")} first`);
  assert.deepEqual(job.slurm, {
    name: "train",
    array_job_id: null,
    partition: "gpu",
    account: "lab",
    cpus: 6,
    tasks: 2,
    script: box.path("job.sh"),
    output: "logs/%x-%4j%%.out",
  });
  assert.match(box.log(1), /module load cuda.*\nfirst 1 train 2 3 2\ntask 0\ntask 1\n$/);
  assert.equal(box.read("logs/train-0001%.out"), box.log(1));
});

test("sbatch answers as Slurm does, and its options win over the script's", async (box) => {
  const stdin =
    "#!/bin/sh\n#SBATCH -J inner --gpus=4\necho $SLURM_JOB_NAME $SLURM_JOB_GPUS $@; exit 3\n";
  const result = await box.try("gflow", "sbatch", "-WJ", "outer", "--gres=gpu:1", "-", "-h", {
    stdin,
  });
  assert.deepEqual([result.stdout, result.code], ["Submitted batch job 1\n", 3]);
  assert.match(box.read("slurm-1.out"), /^outer \d -h\n$/);
  assert.match(await box.run("gflow", "sbatch", "--version"), /^slurm \d+\.\d+/);
  assert.match(await box.run("gflow", "sbatch", "--help"), /--wrap[^]*Examples:/);
  await box.run("gflow", "sbatch", "--test-only", "--wrap=true");
  await box.run("gflow", "sbatch", "--test-only", "/dev/stdin", { stdin });
  for (
    const [words, message, code] of [
      [["-N2", "--wrap=true"], /needs 2 machines.*--nodes 1/],
      [["--gpus=9", "--wrap=true"], /9 GPUs/],
      [["--chdir=nowhere", "--wrap=true"], /no directory/],
      [["--container=x", "--wrap=true"], /does not support/],
      [["--dependency=afterok:99", "--wrap=true"], /99 not found/],
      [["missing.sh"], /not found: missing.sh/],
      [["--tiem=1"], /Did you mean --time/, 2],
    ]
  ) await box.refuses(["gflow", "sbatch", ...words], message, code);
  assert.deepEqual(await box.states(), ["Failed"]);
});

test("output goes to the files that were asked for, and still explains a failure", async (box) => {
  box.write("sub/out", "before\n");
  const wrap = "echo $A-$B; echo \"ModuleNotFoundError: No module named 'torch'\" >&2; exit 1";
  const words = ["-D", "sub", "-o", "out", "-e", "err", "--open-mode=append", "--export=A=1"];
  const job = await box.until(
    await sbatch(box, ...words, "--wrap", wrap, { env: { B: "2" } }),
    "Failed",
  );
  assert.equal(box.read("sub/out"), "before\n1-\n");
  assert.match(box.read("sub/err"), /^ModuleNotFoundError.*\n$/);
  assert.equal(job.cause.summary, "missing module");
  assert.doesNotMatch(await box.run("gjob", "log", job.id), /before/);

  await box.until(await sbatch(box, "-o", "sub/out", "--wrap", "echo new"), "Finished");
  assert.equal(box.read("sub/out"), "new\n");
  await box.until(await sbatch(box, "-o", "sub/out/x", "--wrap", "true"), "Failed");
  assert.match(box.log(3), /cannot write to .*sub\/out\/x/);
});

test("an array goes by its first id, and a dependency on it waits for every task", async (box) => {
  await box.submit("true");
  const wrap =
    `echo $SLURM_ARRAY_JOB_ID $SLURM_ARRAY_TASK_ID $SLURM_ARRAY_TASK_COUNT $SLURM_ARRAY_TASK_STEP
    [ $SLURM_ARRAY_TASK_ID != 4 ] || { ${untilOpen()}; exit 1; }`;
  const array = await sbatch(box, "--array=0-4:2%2", "--wrap", wrap);
  const after = (list) => sbatch(box, "-d", list, "--wrap=true");
  const [ok, any, notOk] = [
    await after(`afterok:${array}`),
    await after(`afterany:${array}`),
    await after(`afternotok:${array}`),
  ];
  await box.until(await after(`afterok:${array}_2`), "Finished");
  assert.match((await box.job(any)).explanation, /waits for job 4 to end/);
  box.open();
  await box.until(ok, "Cancelled");
  for (const id of [any, notOk]) await box.until(id, "Finished");
  assert.equal(box.read("slurm-2_4.out"), "2 4 3 2\n");
  assert.equal((await box.job(4)).slurm.array_job_id, 2);
});

test("afternotok is cancelled by a success, and singleton waits for its namesakes", async (box) => {
  const first = await sbatch(box, "-J", "same", "--wrap", untilOpen());
  const rescue = await sbatch(box, "-d", `afternotok:${first}`, "--wrap=true");
  const second = await sbatch(box, "-J", "same", "-d", "singleton", "--wrap=true");
  assert.deepEqual((await box.job(second)).depends_on_ids, [first]);
  box.open();
  assert.match((await box.until(rescue, "Cancelled")).explanation, /only if job 1 failed/);
  await box.until(second, "Finished");
});

testBoth("--signal warns the steps, or with B: the script, before the time limit", async (box) => {
  box.write("task.sh", "trap 'echo warned; exit 0' USR1 INT\nwhile :; do sleep 0.1; done\n");
  const ids = [
    await sbatch(box, "-t1", "--signal=B:USR1@58", "task.sh"),
    await sbatch(box, "-t1", "--signal=SIGINT@55", "--wrap", "srun bash task.sh; echo after"),
  ];
  for (const id of ids) await box.until(id, "Finished");
  assert.match(box.log(ids[0]), /warned\n$/);
  assert.match(box.log(ids[1]), /warned\nafter\n$/);
});

testBoth("a cancelled script's last words reach its file and its log", async (box) => {
  const id = await sbatch(
    box,
    "-t9",
    "--signal=USR1",
    "--wrap",
    "trap 'echo saved; exit' TERM; echo up; sleep 99",
  );
  await eventually("output in the log", () => box.log(id) === "up\n");
  await box.run("gcancel", id);
  await box.until(id, "Cancelled");
  assert.match(box.read("slurm-1.out"), /^up\n(Terminated\n)?saved\n$/);
  assert.match(box.log(id), /^up\n(.*\n)*saved\n/);
  assert.doesNotMatch(box.log(id), /tail|gflow-/);
});

test("the copier of a script's output is no leftover, however slow it is", async (box) => {
  const id = await sbatch(box, "--wrap", `echo >up; ${untilOpen()}; echo last; echo >done`);
  await box.written("up");
  const tail = await eventually(
    "the copier",
    async () => Number((await box.try("pgrep", "-f", `^tail .*${box.work}/slurm-1.out`)).stdout),
  );
  Deno.kill(tail, "SIGSTOP");
  box.open();
  await box.written("done");
  assert.equal((await box.try("gjob", "wait", id, "--timeout", 2)).code, 124);
  Deno.kill(tail, "SIGCONT");
  assert.deepEqual((await box.until(id, "Finished")).notes, []);
  assert.equal(box.log(id), "last\n");
});

test("scancel --batch reaches the script itself", async (box) => {
  const id = await sbatch(
    box,
    "--wrap",
    `trap 'echo got it; exit' USR1; echo > up; ${untilOpen()}`,
  );
  await box.written("up");
  await box.run("gflow", "scancel", "--batch", "--signal=USR1", id);
  await box.until(id, "Finished");
  assert.equal(box.log(id), "got it\n");
});

test("other jobs get nothing of Slurm's, even when a Slurm job submits them", async (box) => {
  await sbatch(box, "-W", "-n2", "--wrap", "gbatch --wait env && sbatch -W --wrap env");
  assert.doesNotMatch(box.log(2), /SLURM|helpers\/slurm/);
  assert.equal((await box.job(2)).slurm, undefined);
  assert.match(box.log(3), /^SLURM_JOB_ID=3$/m);
  assert.doesNotMatch(box.log(3), /SLURM_NTASKS/);
});

test("--mail-type becomes the job's notifications", async (box) => {
  const id = await sbatch(
    box,
    "-H",
    "--mail-type=FAIL",
    "--mail-user=ann@example.org",
    "--wrap=true",
  );
  assert.deepEqual((await box.job(id)).notifications, {
    emails: ["ann@example.org"],
    events: ["job_failed", "job_timeout"],
  });
});

test("--requeue runs a job again after a reboot", {
  executor: "process",
  needs: ["root", "unshare"],
}, async (box) => {
  const wrap = `echo $$ > pid; echo restart $SLURM_RESTART_COUNT; ${untilOpen()}`;
  await sbatch(box, "--requeue", "--wrap", wrap);
  await box.written("pid");
  await box.killDaemon();
  const runner = /^claim (\d+)/m.exec(box.read(`${box.data}/spool/1.status`))[1];
  Deno.kill(-runner, "SIGKILL");
  box.open();
  const bootId = box.write("boot_id", `${crypto.randomUUID()}\n`);
  await upWithMounts(box, `mount --bind ${bootId} /proc/sys/kernel/random/boot_id`);
  await box.until((await box.until(1, "Failed")).retried_as, "Finished");
  assert.equal(box.log(2), "restart 1\n");
});

labTest("a system daemon's job opens its files as its own user", {}, async ({ box, ann }) => {
  box.write("roots", "kept\n");
  const refused = await ann.try("gflow", "sbatch", "-W", "-o", "roots", "--wrap=true");
  assert.deepEqual([refused.code, box.read("roots")], [1, "kept\n"]);
  await sbatch(ann, "-W", "-o", "%u.out", "--wrap", "srun stat -c %U ann.out");
  assert.equal(box.read("ann.out"), "ann\n");
});

testBoth("output that is sent to /dev/stdout is in the log once", async (box) => {
  const id = await sbatch(box, "-o", "/dev/stdout", "--wrap", "echo once");
  await box.until(id, "Finished");
  assert.equal(box.log(id), "once\n");
});
