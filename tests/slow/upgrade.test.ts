/**
 * Jobs of every kind, started and queued by release 1.0.0, across an upgrade in place. A story sets
 * its jobs up under the release and returns what to check afterwards. Stories run side by side, so
 * each has GPUs of its own.
 */

import assert from "node:assert/strict";
import { EXECUTORS, test } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { reported, upWithMounts } from "../support/processes.ts";
import { hasRelease, RELEASE_COMMIT } from "../support/release.ts";
import { Slurm, SLURM_NEEDS } from "../support/slurm.ts";
import { Upgrade } from "../support/upgrade.ts";
import { eventually, isAlive } from "../support/wait.ts";

const ODD_TEXT = "a 'b' \"c\" $(d) é";

const logged = (box, id, text) =>
  eventually(`job ${id} to print ${text}`, () => box.log(id)?.includes(text));

async function isIn(box, id, state) {
  assert.equal((await box.job(id)).state, state, `job ${id}`);
}

const STOP_NOTE = /^\[gflow: The job (was cancelled|reached its time limit).*\n/gm;

/** Waits for the job's end, and checks its exit code and its log, but for gflow's notes on a stop. */
async function ends(box, id, state, code, log) {
  assert.equal((await box.until(id, state)).exit_code, code);
  assert.equal(box.log(id).replace(STOP_NOTE, ""), log);
}

async function sbatch(user, ...words) {
  return Number(await user.run("gflow", "sbatch", "--parsable", ...words));
}

/** One job runs and its twin waits for the GPU. `wordsFor` makes gbatch's words from shell text. */
const payload = (gpu, wordsFor) => async (site) => {
  const { box, user } = site;
  const gate = site.gate();
  const text = `echo "$MINE" $CUDA_VISIBLE_DEVICES; ${gate.wait}; echo last >&2; exit 3`;
  const { words, stdin } = wordsFor(text, box);
  const submit = () => user.submit("--gpu-ids", gpu, ...words, { stdin, env: { MINE: ODD_TEXT } });
  const running = await submit();
  const waiting = await submit();
  await logged(box, running, ODD_TEXT);
  return async () => {
    await isIn(box, waiting, "Queued");
    gate.open();
    for (const id of [running, waiting]) {
      await ends(box, id, "Failed", 3, `${ODD_TEXT} ${gpu}\nlast\n`);
    }
  };
};

/** Three jobs that print `word` and run one at a time. */
const series = (flags, word) => async (site) => {
  const { box, user } = site;
  const gate = site.gate();
  const ids = await user.submitAll(...flags, `echo ${word}; ${gate.wait}`);
  await logged(box, ids[0], "1");
  return async () => {
    for (const id of ids.slice(1)) await isIn(box, id, "Queued");
    gate.open();
    for (const index of [0, 1, 2]) await ends(box, ids[index], "Finished", 0, `${index + 1}\n`);
  };
};

const STORIES = {
  "an argument vector": payload(0, (text) => ({ words: ["sh", "-c", text] })),
  "shell text": payload(1, (text) => ({ words: [text] })),
  "a script": payload(2, (text, box) => ({ words: [box.write("job.sh", `#!/bin/sh\n${text}\n`)] })),
  "a script on standard input": payload(3, (text) => ({ words: ["-"], stdin: text })),
  "an array": series(["--array", "1-3%1"], "$GFLOW_ARRAY_TASK_ID"),
  "a sweep": series(["--param", "seed=1:3", "--max-concurrent", 1], "{seed}"),

  async "a job that prints all through the upgrade"({ box, user }) {
    const count = "until [ -e counted ]; do echo $((++n)); sleep 0.05; done; echo $n lines";
    const id = await user.submit(count);
    await logged(box, id, "1\n");
    return async () => {
      box.write("counted", "");
      await box.until(id, "Finished");
      const length = Number(/(\d+) lines\n$/.exec(box.log(id))[1]);
      const numbers = Array.from({ length }, (_, index) => `${index + 1}\n`);
      assert.equal(box.log(id), `${numbers.join("")}${length} lines\n`);
    };
  },

  async "a job that had ended is done again"({ box, user }) {
    const id = await user.submit("echo $MINE; exit 5", { env: { MINE: "kept" } });
    await box.until(id, "Failed");
    return async () => {
      assert.equal(await user.run("gjob", "log", id), "kept\n");
      const answer = await user.run("gjob", "redo", id);
      await ends(box, /Submitted batch job (\d+)/.exec(answer)[1], "Failed", 5, "kept\n");
    };
  },

  async "dependencies, and a gjob wait that began before"(site) {
    const { box, user } = site;
    const gate = site.gate();
    const first = await user.submit(gate.wait);
    const second = await user.submit("--depends-on", first, "echo second; exit 1");
    const third = await user.submit("--depends-on", second, "true");
    const waited = user.try(...site.old("gjob"), "wait", first);
    await box.until(first, "Running");
    return async () => {
      await isIn(box, second, "Queued");
      gate.open();
      assert.equal((await waited).code, 0);
      await ends(box, second, "Failed", 1, "second\n");
      await box.until(third, "Cancelled");
    };
  },

  async "a held job"({ box, user }) {
    const id = await user.submit("--hold", "id -un");
    return async () => {
      await isIn(box, id, "Hold");
      await user.run("gjob", "release", id);
      await ends(box, id, "Finished", 0, await user.run("id", "-un"));
    };
  },

  async "a retry"(site) {
    const { box, user } = site;
    const gate = site.gate();
    const text = `[ -e tried ] && exec echo again; touch tried; echo first; ${gate.wait}; exit 4`;
    const id = await user.submit("--max-retries", 1, text);
    await logged(box, id, "first");
    return async () => {
      gate.open();
      await ends(box, id, "Failed", 4, "first\n");
      await ends(box, (await box.job(id)).retried_as, "Finished", 0, "again\n");
    };
  },

  async "a cancel reaches every process, and frees the GPU"({ box, user }) {
    const text = `trap 'echo saved; exit 9' INT; setsid sh -c 'echo $$; exec sleep 600' & wait`;
    const id = await user.submit("--gpu-ids", 4, text);
    const next = await user.submit("--gpu-ids", 4, "echo", "next");
    await logged(box, id, "\n");
    const child = parseInt(box.log(id));
    return async () => {
      assert.ok(isAlive(child));
      await user.run("gcancel", id);
      await ends(box, id, "Cancelled", 9, `${child}\nsaved\n`);
      await ends(box, next, "Finished", 0, "next\n");
      assert.ok(!isAlive(child));
    };
  },

  async "a memory limit"(site) {
    const { box, user } = site;
    const gate = site.gate();
    const hog = `perl -e '@blocks = map { "x" x 2**20 } 1 .. 80; sleep 600'`;
    const greedy = await user.submit("--memory", "30M", `echo up; ${gate.wait}; ${hog}`);
    const modest = await user.submit("--memory", "30M", `echo up; ${gate.wait}`);
    const waiting = await user.submit("--memory", "30M", "--depends-on", modest, hog);
    for (const id of [greedy, modest]) await logged(box, id, "up");
    return async () => {
      gate.open();
      await ends(box, modest, "Finished", 0, "up\n");
      for (const id of [greedy, waiting]) {
        assert.equal((await box.until(id, "Failed")).reason_label, "OutOfMemory");
      }
    };
  },

  async "a snapshot, with its output"(site) {
    const { box, user } = site;
    const gate = site.gate();
    const text = `cat code; mkdir $0; echo 1 >$0/early; ${gate.wait}
      echo 2 >$0/late; echo job >$0.txt`;
    const submit = async (name, flags) =>
      Number(
        await user.sh(`cd repo; gbatch --parsable --snapshot ${flags} sh -c '${text}' ${name}`),
      );
    await user.sh("git init -q repo; cd repo; echo submitted | tee code a.txt b.txt");
    const running = await submit("a", "");
    const waiting = await submit("b", `--depends-on ${running}`);
    await logged(box, running, "submitted");
    await user.sh("echo edited >repo/code");
    return async () => {
      gate.open();
      for (const id of [running, waiting]) await ends(box, id, "Finished", 0, "submitted\n");
      const files = await box.sh("cd repo; cat code a/early a/late a.txt b/early b/late b.txt");
      assert.equal(files, "edited\n1\n2\njob\n1\n2\njob\n");
      assert.equal(await box.sh("ls repo/.git/gflow/runs"), "");
    };
  },

  async "a session that is kept"(site) {
    const { box, user } = site;
    const gate = site.gate();
    const id = await user.submit("--keep-session", "-n", "kept", `echo result; ${gate.wait}`);
    const waiting = await user.submit("--keep-session", "-n", "later", "-d", id, "echo result");
    await logged(box, id, "result");
    return async () => {
      gate.open();
      for (const each of [id, waiting]) await ends(box, each, "Finished", 0, "result\n");
      if (site.executor !== "tmux") return;
      for (const name of ["kept", "later"]) {
        await eventually(`the shell in ${name}`, async () =>
          /result\s+\[gflow: the job ended/.test(
            await user.run("tmux", "capture-pane", "-p", "-t", name),
          ));
      }
      assert.equal(await user.run("gjob", "close-sessions", "-j", id), "kept\n");
    };
  },

  async "a shared GPU with room for two"(site) {
    const { box, user } = site;
    const gate = site.gate();
    const flags = ["--shared", "--gpu-memory", "10G", "--gpu-ids", 5, "--param", "n=1:3"];
    const ids = await user.submitAll(...flags, `echo {n} $CUDA_VISIBLE_DEVICES; ${gate.wait}`);
    for (const id of ids.slice(0, 2)) await logged(box, id, "5");
    return async () => {
      await isIn(box, ids[2], "Queued");
      gate.open();
      for (const index of [0, 1, 2]) await ends(box, ids[index], "Finished", 0, `${index + 1} 5\n`);
    };
  },

  async "an sbatch script with steps, and Slurm's dependencies"(site) {
    const { box, user } = site;
    const gate = site.gate();
    const script = box.write(
      "batch.sh",
      `#!/bin/bash\n#SBATCH --requeue -J batch -o batch.out
      srun sh -c 'echo step $SLURM_STEP_ID; ${gate.wait}; exit 2' || echo code $?
      srun sh -c 'echo step $SLURM_STEP_ID of $SLURM_JOB_NAME'
      exit 6`,
    );
    const id = await sbatch(user, script);
    const after = (kind) => sbatch(user, "-d", `${kind}:${id}`, "--wrap", `srun echo ${kind}`);
    const ok = await after("afterok");
    const any = await after("afterany");
    const notOk = await after("afternotok");
    await logged(box, id, "step 0");
    return async () => {
      gate.open();
      const complaint = "srun: error: task 0: Exited with exit code 2";
      await ends(box, id, "Failed", 6, `step 0\n${complaint}\ncode 2\nstep 1 of batch\n`);
      assert.equal(box.read("batch.out"), box.log(id));
      await box.until(ok, "Cancelled");
      await ends(box, any, "Finished", 0, "afterany\n");
      await ends(box, notOk, "Finished", 0, "afternotok\n");
      assert.equal(box.read(`slurm-${any}.out`), "afterany\n");
    };
  },

  async "a grun that runs, and one that waits"(site) {
    const { box, user } = site;
    const gate = site.gate();
    const text = `${gate.wait}; tr a-z A-Z; echo $CUDA_VISIBLE_DEVICES; exit 7`;
    const start = async (name, state) => {
      const result = user.try("grun", "--gpu-ids", 6, "-n", name, text, { stdin: `${name}\n` });
      const { id } = await eventually(
        `${name} to be submitted`,
        async () => (await box.get("/jobs")).find((job) => job.run_name === name),
      );
      await box.until(id, state);
      return { id, name, result };
    };
    const running = await start("running", "Running");
    await reported(box, running.id, "claim");
    const waiting = await start("waiting", "Queued");
    return async () => {
      await isIn(box, waiting.id, "Queued");
      gate.open();
      for (const { id, name, result } of [running, waiting]) {
        const { code, stdout, stderr } = await result;
        assert.deepEqual([code, stdout], [7, `${name.toUpperCase()}\n6\n`], stderr);
        assert.equal((await box.until(id, "Failed")).exit_code, 7);
      }
    };
  },

  "the release's clients": (site) => async () => {
    const { box, user } = site;
    const old = (program, ...words) => user.run(...site.old(program), ...words);
    const id = Number(await old("gbatch", "--parsable", "--hold", "-n", "old", "echo", ODD_TEXT));
    await old("gjob", "update", id, "--priority", 42);
    assert.equal(await old("gqueue", "-j", id, "-f", "NAME,ST"), " NAME   ST\n old    H\n");
    assert.match(await old("gjob", "show", id), /Priority\W+42\n/);
    assert.match(await old("gjob", "why", id), /gjob release/);
    await old("gjob", "release", id);
    await old("gjob", "wait", id);
    assert.equal(await old("gjob", "log", id), `${ODD_TEXT}\n`);
    assert.equal(JSON.parse(await old("gqueue", "-j", id, "-o", "json")).jobs[0].state, "Finished");
    assert.equal(await old("sacct", "-nPX", "-j", id, "-o", "State"), "COMPLETED\n");

    const batch = Number(await old("sbatch", "--parsable", "--wrap", "sleep 600"));
    await box.until(batch, "Running");
    assert.equal(await old("squeue", "-h", "-j", batch, "-o", "%T"), "RUNNING\n");
    await old("gcancel", batch);
    await box.until(batch, "Cancelled");
    assert.equal(await old("grun", "--gpu-ids", 7, "echo $CUDA_VISIBLE_DEVICES"), "7\n");
    assert.match(await old("ginfo"), /idle/);
    assert.match(await old("gctl", "show-gpus"), /7/);
    assert.ok(JSON.parse(await old("gstats", "-o", "json")).total_jobs >= 3);
    assert.match(await old("gflowd", "status"), /Running/i);
  },
};

async function timeLimit({ box, user }) {
  const id = await user.submit("--time", "0:03", "echo up; exec sleep 600");
  await logged(box, id, "up");
  return () => ends(box, id, "Timeout", 130, "up\n");
}

/** Waits for all of `steps`, and names each story that fails. */
async function sideBySide(steps) {
  const results = {};
  const failures = [];
  await Promise.all(
    Object.entries(steps).map(async ([name, step]) => {
      try {
        results[name] = await step();
      } catch (cause) {
        failures.push(new Error(name, { cause }));
      }
    }),
  );
  if (failures.length > 0) throw new AggregateError(failures);
  return results;
}

/** What the API says of a job that depends on the moment. */
const CHANGING = ["usage", "progress", "explanation"];

async function upgradeUnder(site) {
  const { box } = site;
  await site.startRelease();
  const setUps = Object.entries(STORIES).map(([name, story]) => [name, () => story(site)]);
  const checks = await sideBySide(Object.fromEntries(setUps));
  const before = await box.get("/jobs");
  await site.install();
  // It starts last, so that its limit is reached under the new daemon.
  checks["a time limit"] = await timeLimit(site);
  await site.reload();

  const after = await box.get("/jobs");
  for (const job of before) {
    const now = after.find(({ id }) => id === job.id);
    for (const key of Object.keys(job).filter((key) => !CHANGING.includes(key))) {
      assert.partialDeepStrictEqual(now[key], job[key], `${key} of job ${job.id} has changed`);
    }
  }
  await sideBySide(checks);
}

function defineTests() {
  const needs = ["git", "flock", "perl", "tmux"];
  const options = {
    up: false,
    gpus: 8,
    needs,
    config: { daemon: { max_cpu_jobs: 64, kill_grace_secs: 2 } },
  };

  for (const executor of EXECUTORS) {
    test(`jobs of every kind go on across an upgrade from 1.0.0 [${executor}]`, {
      ...options,
      executor,
    }, async (box) => {
      using site = new Upgrade(box, { executor });
      await upgradeUnder(site);
    });

    labTest(`a user's jobs go on across an upgrade of the system daemon [${executor}]`, {
      ...options,
      executor,
    }, async ({ box, ann, root }) => {
      using site = new Upgrade(box, { executor, user: ann, admin: root, flags: ["--system"] });
      await upgradeUnder(site);
    });
  }

  test("jobs on a Slurm cluster go on across an upgrade from 1.0.0", {
    up: false,
    needs: ["flock", ...SLURM_NEEDS],
  }, async (box) => {
    const conf = ["SchedulerParameters=batch_sched_delay=0,sched_interval=1"];
    await using slurm = await Slurm.start({ conf });
    box.configure({ clusters: { hpc: { command: slurm.prefix, poll_interval_secs: 1 } } });
    using site = new Upgrade(box);
    await site.startRelease();
    const gate = site.gate();
    const send = (...words) => box.submit("--cluster", "hpc", ...words);
    const running = await send(`echo first; ${gate.wait}; echo last; exit 3`);
    const cancelled = await send("echo up; exec sleep 600");
    const waiting = await send("--hold", "echo", "later");
    await logged(box, running, "first");
    await logged(box, cancelled, "up");

    await site.install();
    await site.reload();
    gate.open();
    await box.run("gcancel", cancelled);
    await box.run("gjob", "release", waiting);
    await ends(box, running, "Failed", 3, "first\nlast\n");
    await ends(box, waiting, "Finished", 0, "later\n");
    await box.until(cancelled, "Cancelled");
    const listed = await slurm.run("squeue", "-h", "-t", "all", "-o", "%i");
    assert.equal(listed.trim().split("\n").length, 3, "no job was sent twice");
    await eventually("Slurm to be idle", async () => await slurm.run("squeue", "-h") === "");
  });

  test("a --requeue job of 1.0.0 runs again after an upgrade and a reboot", {
    up: false,
    executor: "process",
    needs: ["flock", "root", "unshare"],
  }, async (box) => {
    using site = new Upgrade(box);
    await site.startRelease();
    const gate = site.gate();
    const text = `echo restart $SLURM_RESTART_COUNT; ${gate.wait}`;
    const id = await sbatch(box, "--requeue", "--wrap", text);
    await logged(box, id, "restart");
    const [runner] = await reported(box, id, "claim");

    await site.install();
    await site.reload();
    await box.killDaemon();
    Deno.kill(-runner, "SIGKILL");
    gate.open();
    const bootId = box.write("boot_id", `${crypto.randomUUID()}\n`);
    await upWithMounts(box, `mount --bind ${bootId} /proc/sys/kernel/random/boot_id`);
    await ends(box, (await box.until(id, "Failed")).retried_as, "Finished", 0, "restart 1\n");
  });

  test("release 1.0.0 leaves a state in format 2 alone", { up: false }, async (box) => {
    using site = new Upgrade(box);
    await site.startRelease();
    const gate = site.gate();
    const running = await box.submit(`echo before; ${gate.wait}; echo after`);
    await logged(box, running, "before");
    await box.submit("--array", "1-20", "--depends-on", running, "true");
    await site.install();
    await site.reload();
    const last = await box.submit("--depends-on", "1-21", "echo last");
    await box.killDaemon();

    const stateFiles = () =>
      Array.from(Deno.readDirSync(box.data), ({ name }) => name).sort()
        .filter((name) => /^state\.(msgpack|\d+\.log)$/.test(name))
        .map((name) => [name, Deno.readFileSync(`${box.data}/${name}`)]);
    const before = stateFiles();
    await box.run(...site.old("gflowd"), "up");
    const { status, detail } = await box.get("/health");
    assert.equal(status, "recovery");
    assert.match(detail, /a newer gflow wrote it, in format 2/);
    await box.refuses([...site.old("gflowd"), "restart", "--salvage"], /is not damaged/);
    await box.run(...site.old("gflowd"), "down");
    assert.deepEqual(stateFiles(), before);

    await box.up();
    assert.equal((await box.job(last)).depends_on_ids.length, 21);
    gate.open();
    await ends(box, running, "Finished", 0, "before\nafter\n");
    await ends(box, last, "Finished", 0, "last\n");
  });
}

if (await hasRelease()) defineTests();
else {
  const reason = `needs commit ${RELEASE_COMMIT.slice(0, 7)}; try: git fetch --unshallow`;
  const ignore = !Deno.env.get("CI");
  Deno.test(`an upgrade from 1.0.0 (${reason})`, { ignore }, () => assert.fail(reason));
}
