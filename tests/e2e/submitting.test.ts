/** gbatch: its flags, the words that follow them, and what it refuses. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { assertHas } from "../support/reading.ts";

test(
  "a job gets the submitter's environment and folder, and none of the daemon's",
  { up: false },
  async (box) => {
    await box.run("gflowd", "up", { env: { DAEMON_ONLY: "1" } });
    box.write(
      "venv/bin/python",
      '#!/bin/sh\necho "venv $FOO ${DAEMON_ONLY-unset} $PWD $GFLOW_ARRAY_TASK_ID"\n',
      0o755,
    );
    const cwd = box.path(`it's a "földer" 实验`);
    Deno.mkdirSync(cwd);
    const env = { FOO: "1", PATH: `${box.work}/venv/bin:${box.env.PATH}` };
    assert.equal(await box.output("python", "train.py", { env, cwd }), `venv 1 unset ${cwd} 0\n`);
    assert.equal(await box.output("A=b c", "printenv", "A"), "b c\n");
    assert.equal(await box.output("echo a && echo b | tr b c"), "a\nc\n");
  },
);

test("arguments arrive as in a direct run, and the command as shown can be pasted", async (box) => {
  const words = [
    "printf",
    "[%s]",
    "a b",
    "",
    "$HOME",
    "${HOME}",
    "x && y",
    "*",
    '{"a": 1}',
    "it's!",
    "1\n2",
    "é",
    "--gpus",
    ";",
  ];
  const direct = await box.run(...words);
  assert.equal(await box.output(...words), direct);
  assert.equal(await box.sh((await box.job(1)).actual_command), direct);
});

test("jobs see their own cards and ports, whatever the submitting shell exports", async (box) => {
  const options = { env: { CUDA_VISIBLE_DEVICES: "0" } };
  const report = `echo "[$CUDA_VISIBLE_DEVICES] $MASTER_PORT" > seen-$GFLOW_JOB_ID; ${
    box.gate()[2]
  }`;
  await box.submit("-g", 1, "--array", "1-4", report, options);
  await box.submit("-g", 1, "-p", 200, "--array", "1-16", "true");
  await box.submit("-p", 1, report, options);
  const seen = await Promise.all(
    [1, 2, 3, 4, 21].map(async (id) => (await box.written(`seen-${id}`)).split(" ")),
  );
  assert.deepEqual(seen.map(([cards]) => cards), ["[0]", "[1]", "[2]", "[3]", "[]"]);
  assert.equal(new Set(seen.map(([, port]) => port)).size, 5);
});

test(
  "jobs start by priority, then the shorter time limit, then submission",
  { gpus: 1 },
  async (box) => {
    await box.run("gctl", "pause");
    for (const flags of ["-p 10", "-t 1:00:00", "-t 60", "--time 10", "--priority 20"]) {
      await box.submit("-g", 1, ...flags.split(" "), "echo $GFLOW_JOB_ID >> order");
    }
    await box.run("gctl", "resume");
    await box.until(1, "Finished");
    assert.equal(box.read("order"), "5\n4\n2\n3\n1\n");
  },
);

test("each flag and each of its other spellings reaches the job", async (box) => {
  const spellings = [
    "-g 2 --gpu-memory 1.5G -m 64 -t 5:30 -p 7 -n a -P ml",
    "--gres gpu:2 --max-gpu-mem 1536M --max-mem 64MB --time-limit 330s --nice 7 -J b --project ml",
    "--gpus=2 --max-gpu-memory 1536 --max-memory 64m --timelimit 0:05:30 --priority 7 --job-name c -Pml",
  ];
  const rest =
    "--hold --shared --auto-close --max-retries 2 --notify-email a@b.c --notify-on job_failed true";
  for (const [n, flags] of spellings.entries()) {
    assertHas(await box.job(await box.submit(...`${flags} ${rest}`.split(" "))), {
      state: "Hold",
      gpus: 2,
      gpu_memory_limit_mb: 1536,
      memory_limit_mb: 64,
      time_limit: { secs: 330, nanos: 0 },
      priority: 7,
      run_name: "abc"[n],
      project: "ml",
      gpu_sharing_mode: "Shared",
      auto_close_tmux: true,
      max_retries: 2,
      notifications: { emails: ["a@b.c"], events: ["job_failed"] },
    });
  }
});

test(
  "what can never run is refused with its cause, and leaves no job",
  { gpus: 2 },
  async (box) => {
    const cases = [
      ["status 3", /Command not found: status\. .*gjob show/],
      ["no-such-program", /Command not found: no-such-program/],
      ["missing.sh", /Script file not found: missing\.sh/],
      ["--gpus 4 true", /4 GPUs, but this machine has 2 GPUs/],
      ["-g 1 --gpu-memory 82G true", /82G.*2 x NVIDIA Test GPU \(24G\)/],
      ["-m 900T true", /of memory, but this machine has/],
      ["-g 1 --shared true", /--shared requires --gpu-memory/],
      ["-d 999 true", /Dependency job 999 not found/],
      ["-d @ true", /you have submitted no jobs/],
      ["-t 1:2:3:4 true", /Invalid time format\. Use HH:MM:SS, MM:SS, or MM/],
      ["-p 256 true", /from 0 to 255/, 2],
      ["-d 1 --depends-on-any 2 true", /cannot be used with/, 2],
      ["--array 1-999999999 true", /limit for one batch is 100000/],
      ["--array 1-2 --param a=1 true", /--array cannot go with --param/],
      [`-n ${"n".repeat(201)} true`, /over 200 characters/],
      [`-P ${"p".repeat(65)} true`, /over 64 characters/],
      ["big.sh", /over 4 MiB/],
    ];
    box.write("big.sh", "#".repeat(5 * 2 ** 20));
    await Promise.all(
      cases.map(([words, why, code]) => box.refuses(["gbatch", ...words.split(" ")], why, code)),
    );
    const env = Object.fromEntries(
      Array.from({ length: 11 }, (_, n) => [`V${n}`, "x".repeat(100_000)]),
    );
    await box.refuses(["gbatch", "true", { env }], /environment is over 1 MiB/);
    await box.refuses(["gcancel", "1-999999999"], /at most 100000/);
    assert.deepEqual(await box.states(), []);
  },
);

test("names that look alike all run, and log and cancel reach only their own job", {
  executor: "tmux",
}, async (box) => {
  const names = ["lr0.001", "lr0_001", "a:b", "run", "run2", "run"];
  for (const name of names) {
    await box.submit(
      "-n",
      name,
      `echo $GFLOW_JOB_ID | tee up-$GFLOW_JOB_ID; exec sh -c '${box.gate()[2]}'`,
    );
  }
  for (const n of names.keys()) await box.written(`up-${n + 1}`);
  const sessions = (await box.run("tmux", "ls", "-F", "#S")).trim().split("\n");
  assert.deepEqual(sessions.sort(), (await box.get("/jobs")).map((job) => job.run_name).sort());
  assert.equal(await box.run("gqueue", "-N", "run", "-f", "JOBID"), "JOBID\n4\n6\n");
  await box.run("gcancel", 4);
  await box.until(4, "Cancelled");
  box.open();
  for (const id of [1, 2, 3, 5, 6]) await box.until(id, "Finished");
  assert.equal(await box.run("gjob", "log", 6), "6\n");
});

test("SHELL has no effect on a job", { executor: "tmux", needs: ["zsh", "fish"] }, async (box) => {
  box.write(`${box.folder}/.zshrc`, "read answer\n");
  for (const SHELL of ["/usr/bin/fish", "/usr/bin/zsh"]) {
    assert.equal(await box.output("a=(x y); echo ${a[0]}", { env: { SHELL } }), "x\n");
  }
});

test("the project policy requires a known project", {
  config: { projects: { known_projects: ["ml", "cv"], require_project: true } },
}, async (box) => {
  await box.refuses(["gbatch", "-P", " ", "true"], /project is required/);
  await box.refuses(["gbatch", "-P", "nlp", "true"], /Unknown project 'nlp'.*ml, cv/);
  assert.equal((await box.job(await box.submit("-P", " ml ", "true"))).project, "ml");
});

test("shared jobs fill a card by memory, and --begin delays a job", { gpus: 1 }, async (box) => {
  await box.submit("-g", 1, "--shared", "--gpu-memory", "10G", "--array", "1-3", ...box.gate());
  await box.submit("--begin", "now+1h", "true");
  await box.until(2, "Running");
  assert.deepEqual(await box.states(), ["Running", "Running", "Queued", "Queued"]);
  assert.equal((await box.job(4)).reason_label, "BeginTime");
});

test("a failed job is retried and its dependents follow, but a timed-out one is not", async (box) => {
  await box.submit("--hold", "--max-retries", 2, "test -e tried || { touch tried; exit 1; }");
  await box.submit("-d", 1, "true");
  await box.submit("-t", "0:01", "--max-retries", 1, ...box.gate());
  await box.run("gjob", "release", 1);
  await box.until(2, "Finished");
  await box.until(3, "Timeout");
  assert.deepEqual(await box.states(), ["Failed", "Finished", "Timeout", "Finished"]);
});

test("a newcomer's slips are pointed out", { gpus: 1 }, async (box) => {
  assert.match((await box.try("gbatch", "echo", "--gpus", 1)).stderr, /gets no GPU/);
  assert.equal((await box.try("gbatch", "-g1", "echo", "--gpus", 1)).stderr, "");
  const share = ["--shared", "--gpu-memory", "1G", "true"];
  assert.match((await box.try("gbatch", ...share)).stderr, /no GPU, because --shared/);
  assert.match((await box.try("grun", ...share.slice(1))).stderr, /no GPU, because --gpu-memory/);
  assert.equal((await box.try("gbatch", "--dry-run", "-g1", ...share)).stderr, "");
  assert.match((await box.try("gflowd", "upp")).stderr, /unknown command 'upp'. Did you mean up/);
  const id = await box.submit("sleep", 1000);
  await box.until(id, "Running");
  assert.match((await box.try("gflowd", "down")).stderr, new RegExp(`job .*${id} runs on`));
});

test(
  "gbatch warns of what will surely fail, and of nothing that may work",
  { up: false },
  async (box) => {
    box.write("train.py", "");
    for (const name of ["python", "torchrun", "accelerate"]) {
      box.write(
        `bin/${name}`,
        "#!/bin/sh\n",
        0o755,
      );
    }
    box.write("last.sh", "#!/bin/bash\nset -eu\nexport A=1\npython -u \\\n  trian.py\necho done\n");
    box.write("goes-on.sh", "python trian.py\necho done\n");
    const env = { PATH: `${box.work}/bin:${box.env.PATH}` };
    const missing = /trian.py does not exist.*Did you mean train.py\?/;
    const workers = /starts 4 workers, but the job gets 1 GPU\./;
    const cases = [
      [["python", "trian.py"], missing],
      [["python trian.py && echo done"], missing],
      [["last.sh"], missing],
      [["torchrun", "--standalone", "--nproc-per-node=2", "trian.py"], missing],
      [["-g1", "torchrun", "--nproc_per_node", "4", "train.py"], workers],
      [["-g1", "-d", "1", "python -m torch.distributed.run --nproc-per-node=4 train.py"], workers],
      [["-g1", "accelerate", "launch", "--num_processes", "4", "train.py"], workers],
      [["-g1", "accelerate", "launch", "--cpu", "--num_processes", "4", "train.py"]],
      [["-g1", "torchrun", "train.py", "--nproc_per_node", "4"]],
      [["-g1", "--cluster", "c", "torchrun", "--nproc_per_node", "4", "trian.py"]],
      [["-d", "1", "python", "trian.py"]],
      [["--param", "n=a,b", "python", "{n}.py"]],
      [["python", "-m", "pytest", "trian.py"]],
      [["cd src && python trian.py"]],
      [["python trian.py || true"]],
      [["goes-on.sh"]],
    ];
    await Promise.all(cases.map(async ([words, warning = /^$/]) => {
      const { code, stderr } = await box.try("gbatch", "--dry-run", ...words, { env });
      assert.equal(code, 0, stderr);
      assert.match(stderr, warning, words.join(" "));
    }));
  },
);
