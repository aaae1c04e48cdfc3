/** grun, through pipes and on a real terminal. */

import assert from "node:assert/strict";
import { test, testBoth } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { Terminal } from "../support/terminal.ts";
import { eventually, isAlive } from "../support/wait.ts";

const onTerminal = { gpus: 1, needs: ["tmux"] };
/** Longer than any test waits, so that a shell which sits it out is a failure. */
const longGrace = { ...onTerminal, config: { daemon: { kill_grace_secs: 300 } } };

const submitted = (box, count) =>
  eventually(`${count} jobs`, async () => (await box.states()).length === count);

async function gpuShell(box, flags = "") {
  const terminal = await Terminal.open(box);
  await terminal.type(`grun --gpus 1 ${flags}`);
  await submitted(box, 1);
  await terminal.type("echo $$ > shell; echo card $CUDA_VISIBLE_DEVICES of job $GFLOW_JOB_ID");
  await terminal.shows(/card 0 of job 1/);
  return terminal;
}

testBoth("grun passes on input, both outputs and the exit code", async (box) => {
  const text = 'tr a-z A-Z; echo "$CUDA_VISIBLE_DEVICES $MINE ${SLURM_JOB_ID-none}" >&2; exit 7';
  const result = await box.try("grun", "-g", 2, text, { stdin: "words\n", env: { MINE: "x" } });
  assert.deepEqual([result.code, result.stdout], [7, "WORDS\n"]);
  assert.match(result.stderr, /^\d,\d x none\n$/m);
  const job = await box.job(1);
  assert.deepEqual([job.state, job.exit_code, job.attached], ["Failed", 7, true]);
  await box.refuses(["gjob", "redo", 1], /ran on a terminal.*grun/);
});

test("a signal for the script alone reaches grun's command", async (box) => {
  const running = box.try("grun", `trap 'exit 9' USR1; echo > ready; ${box.gate()[2]}`);
  await box.written("ready");
  const answer = await box.http("POST", "/jobs/1/signal", { signal: "USR1", to: "batch" });
  assert.equal(answer.body.processes, 1);
  assert.equal((await running).code, 9);
});

test("grun refuses what could never run", async (box) => {
  await box.refuses(["grun", "--gpus", 99, "true"], /99/);
  await box.refuses(["grun", "no-such-program"], /no-such-program/);
  await box.refuses(["grun", "--max-retries", 1, "true"], /unknown option/, 2);
  const stranger = { command: "true", attach_to: { pid: Deno.pid, start: 1, terminal: false } };
  assert.equal((await box.http("POST", "/jobs", stranger)).status, 400);
  assert.deepEqual(await box.states(), []);
});

test("a GPU shell has job control, Ctrl-C and the window's size", onTerminal, async (box) => {
  const terminal = await gpuShell(box);
  await terminal.type("sh -c 'echo $$ > sleeper; exec sleep 100'");
  const sleeper = await box.written("sleeper");
  await terminal.press("C-z");
  await terminal.shows(/Stopped/);
  await terminal.type("fg");
  await eventually("it to go on", () => /\) S /.test(box.read(`/proc/${sleeper}/stat`)));
  await terminal.press("C-c");
  await eventually("it to end", () => !isAlive(sleeper));
  await terminal.tmux("resize-window", "-x", 123, "-y", 45);
  await terminal.type("until stty size | grep 123; do sleep 0.05; done");
  await terminal.shows(/^45 123$/m);
  await terminal.type("exit 3");
  await box.until(1, "Failed");
  await terminal.type("echo code $? job ${GFLOW_JOB_ID-none}");
  await terminal.shows(/code 3 job none/);
});

test("a waiting grun says why, and Ctrl-C cancels it", onTerminal, async (box) => {
  await box.submit("-g", 1, ...box.gate());
  const terminal = await Terminal.open(box);
  await terminal.type("grun -g 1");
  await terminal.shows(/grun -g 1\ngrun: job 2 waits.*GPU/);
  await box.refuses(["gjob", "update", 2, "--max-retries", 1], /runs only once/);
  await terminal.press("C-c");
  await box.until(2, "Cancelled");
  await terminal.type("echo code $?");
  await terminal.shows(/code 130/);
});

test("closing the terminal frees the card and leaves no process", longGrace, async (box) => {
  const terminal = await gpuShell(box);
  await terminal.type("setsid nohup sh -c 'echo $$ > stray; exec sleep 100'");
  const pids = [await box.written("shell"), await box.written("stray")];
  await terminal.tmux("kill-server");
  await box.output("-g", 1, "true");
  assert.deepEqual(pids.filter(isAlive), []);
});

test("gcancel closes a GPU shell once its program has saved", longGrace, async (box) => {
  const terminal = await gpuShell(box);
  const program =
    'trap "sleep 0.3; echo > saved; exit" INT; echo > up; while :; do sleep 0.05; done';
  await terminal.type(`sh -c '${program}'`);
  await box.written("up");
  await box.run("gcancel", 1);
  await terminal.shows(/grun: job 1: Cancelled/);
  assert.equal(box.read("saved"), "\n");
  await terminal.type("echo job ${GFLOW_JOB_ID-none}");
  await terminal.shows(/job none/);
});

for (const shell of ["dash", "zsh", "fish"]) {
  test(
    `gcancel closes ${shell} at its prompt`,
    { ...longGrace, needs: ["tmux", shell] },
    async (box) => {
      box.write(`${box.folder}/.zshrc`, "");
      // Or fish would start a program in the background, to fill this folder.
      box.write(`${box.folder}/.local/share/fish/generated_completions/none`, "");
      const terminal = await Terminal.open(box);
      await terminal.type(`grun ${shell}`);
      await submitted(box, 1);
      await terminal.type("echo $GFLOW_JOB_ID > up");
      assert.equal(await box.written("up"), "1");
      await box.run("gcancel", 1);
      await box.until(1, "Cancelled");
    },
  );
}

test("the time limit stops grun's command, and is never a success", async (box) => {
  const text = "trap 'exit 0' INT; while :; do sleep 0.05; done";
  const { code, stderr } = await box.try("grun", "--time", "2s", text);
  assert.equal(code, 1);
  assert.match(stderr, /job 1: Timeout/);
});

test("killing grun ends its job, waiting or running", { gpus: 1 }, async (box) => {
  const running = box.spawn(["grun", "-g", 1, "echo $$ > pid; exec sleep 100"]);
  const pid = await box.written("pid");
  const waiting = box.spawn(["grun", "-g", 1, "true"]);
  await submitted(box, 2);
  waiting.kill("SIGKILL");
  await box.until(2, "Cancelled");
  running.kill("SIGKILL");
  await box.until(1, "Cancelled");
  assert.ok(!isAlive(pid));
});

test("killing grun gives the terminal back to the shell outside", longGrace, async (box) => {
  const terminal = await gpuShell(box);
  await terminal.type(
    "cut -d' ' -f4 /proc/$PPID/stat > grun; sh -c 'echo $$ > pid; exec sleep 100'",
  );
  const pid = await box.written("pid");
  Deno.kill(Number(await box.written("grun")), "SIGKILL");
  await box.until(1, "Cancelled");
  assert.ok(!isAlive(pid));
  await terminal.type("echo job ${GFLOW_JOB_ID-none}");
  await terminal.shows(/job none/);
});

test("grun outlasts a crash of the daemon, and is missed after one", { gpus: 1 }, async (box) => {
  const running = box.try("grun", "-g", 1, `echo > up; ${box.gate().at(-1)}; echo first`);
  await box.written("up");
  const waiting = box.try("grun", "-g", 1, "echo", "second");
  await submitted(box, 2);
  const killed = box.spawn(["grun", "-g", 1, "true"]);
  await submitted(box, 3);
  await box.killDaemon();
  killed.kill("SIGKILL");
  await box.up();
  await box.until(3, "Cancelled");
  box.open();
  const results = [await running, await waiting].map(({ code, stdout }) => [code, stdout]);
  assert.deepEqual(results, [[0, "first\n"], [0, "second\n"]]);
});

labTest("under a system daemon grun runs as its owner", {}, async ({ ann, bob, root }) => {
  assert.equal(await ann.run("grun", "-g", 1, "echo $(id -un) $GFLOW_JOB_ID"), "ann 1\n");
  assert.equal(await bob.run("gflow", "srun", "-G1", "printenv", "SLURM_JOB_USER"), "bob\n");
  const running = ann.try("grun", "echo > up; exec sleep 100");
  await ann.written("up");
  await root.run("gcancel", 3);
  assert.equal((await running).code, 130);
});
