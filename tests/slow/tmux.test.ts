/** The tmux executor, against a real tmux server. */

import assert from "node:assert/strict";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { test } from "../support/box.ts";
import { eventually } from "../support/wait.ts";

const tmux = { executor: "tmux" };
const sessions = async (box) =>
  (await box.try("tmux", "-u", "ls", "-F", "#S")).stdout.split("\n").filter(Boolean);

for (const attach of ["tmux attach -t asker", "gjob attach 1"]) {
  test(`${attach} reaches a running job, and typed input gets to it`, tmux, async (box) => {
    await box.submit("--name", "asker", 'echo "Your name?"; read name; echo "hello $name"');
    await eventually("the question", () => box.log(1));
    // A second tmux server is the user's terminal.
    const terminal = (...words) => box.run("tmux", "-L", "terminal", ...words);
    await terminal("new-session", "-d", `unset TMUX; ${attach}`);
    await eventually(
      "the job on the screen",
      async () => (await terminal("capture-pane", "-p")).includes("Your name?"),
    );
    await terminal("send-keys", "Ada", "Enter");
    await box.until(1, "Finished");
    assert.match(box.log(1), /^hello Ada$/m);
    assert.deepEqual(await sessions(box), []);
  });
}

test("killing a job's session ends the job, with that as its reason", tmux, async (box) => {
  await box.submit("-n", "doomed", "echo > started; sleep 60");
  await box.written("started");
  await box.run("tmux", "kill-session", "-t", "doomed");
  assert.deepEqual((await box.until(1, "Failed")).reason, {
    SystemError: "its tmux session was killed",
  });
});

test("the user's tmux.conf cannot end, hide or keep a job", { ...tmux, up: false }, async (box) => {
  const options = [
    "-g destroy-unattached on",
    "-s exit-unattached on",
    "-g remain-on-exit on",
    "-g default-command false",
    "-g default-shell /bin/false",
    "-g base-index 5",
  ];
  box.write(`${box.folder}/.tmux.conf`, options.map((option) => `set ${option}\n`).join(""));
  await box.up();
  assert.equal(await box.output("sleep 0.3; echo survived"), "survived\n");
  assert.deepEqual(await sessions(box), []);
});

test(
  "a name that tmux would expand or split is the session's name as it stands",
  tmux,
  async (box) => {
    for (const name of ["#{pid} #S", "a;", "-t", "100% 训练", "it's"]) {
      const id = await box.submit(`--name=${name}`, "tmux display -p -t $TMUX_PANE '#S'");
      assert.equal((await box.until(id, "Finished")).run_name, name);
      assert.equal(box.log(id), `${name}\n`);
    }
  },
);

test(
  "a data folder with #, %, a quote and a long path works",
  { ...tmux, up: false },
  async (box) => {
    box.data = `${box.folder}/#S 100%d it's/${"deep".repeat(30)}/gflow`;
    box.env.XDG_DATA_HOME = box.data.replace(/\/gflow$/, "");
    await box.up();
    assert.equal(await box.output("echo", "x".repeat(30_000)), `${"x".repeat(30_000)}\n`);
    assert.match(await box.run("gqueue", "-a", { env: { GFLOW_DAEMON__PORT: undefined } }), /CD/);
  },
);

test("a job never takes the name of a session of the user's", tmux, async (box) => {
  await box.submit("--hold", "-n", "later", "true");
  for (const name of ["mine", "later"]) {
    await box.run("tmux", "new-session", "-d", "-s", name, "sleep 60");
  }
  await box.submit("-n", "mine", "true");
  await box.run("gjob", "release", "1");
  const jobs = [await box.until(1, "Finished"), await box.until(2, "Finished")];
  assert.deepEqual(jobs.map((job) => job.run_name), ["later-1", "mine-2"]);
  assert.deepEqual(await sessions(box), ["later", "mine"]);
});

test("a server that gflow starts has the login environment, not the daemon's", {
  ...tmux,
  up: false,
}, async (box) => {
  box.write(`${box.folder}/.profile`, "echo noise; export FROM_PROFILE=yes\n");
  await box.up({ env: { DAEMON_ONLY: "1" } });
  await box.output("true");
  const environment = await box.run("tmux", "show-environment", "-g");
  assert.match(environment, /^FROM_PROFILE=yes$/m);
  assert.doesNotMatch(environment, /DAEMON_ONLY/);
});

test("--keep-session leaves a shell that is no part of the job", tmux, async (box) => {
  assert.equal(
    await box.output("--keep-session", "-g4", "-n", "kept", "echo", "result"),
    "result\n",
  );
  await eventually(
    "the shell",
    async () =>
      /result\s+\[gflow: the job ended/.test(
        await box.run("tmux", "capture-pane", "-p", "-t", "kept"),
      ),
  );
  assert.equal(await box.output("-g4", "true"), "");
  assert.match(await box.run("gqueue", "-a", "-T"), /^ 1 +kept ○ +CD.*\n$/m);
  assert.equal(await box.run("gjob", "close-sessions", "--all"), "kept\n");
  assert.deepEqual(await sessions(box), []);
});

test("many short jobs in a row all start", { ...tmux, gpus: 1 }, async (box) => {
  await box.run("gbatch", "--wait", "-g1", "--array", "1-60", "true");
  assert.deepEqual(new Set(await box.states()), new Set(["Finished"]));
});

test("without tmux, jobs run under the process executor", { up: false }, async (box) => {
  for (const program of ["getent", "echo"]) {
    Deno.symlinkSync(findProgram(program), `${box.tools}/${program}`);
  }
  assert.match(await box.up({ env: { PATH: box.tools } }), /process executor/);
  assert.equal(await box.output("echo", "fine"), "fine\n");
});

test("a daemon that stops lets an empty server exit, unless its config keeps it", {
  executor: "tmux",
}, async (box) => {
  await box.output("true");
  await box.run("gflowd", "down");
  await eventually("the server to exit", async () => (await box.try("tmux", "ls")).code !== 0);

  box.write(`${box.folder}/.tmux.conf`, "set -s exit-empty off\n");
  await box.up();
  await box.output("true");
  await box.run("gflowd", "down");
  assert.equal(await box.run("tmux", "show", "-s", "exit-empty"), "exit-empty off\n");
});
