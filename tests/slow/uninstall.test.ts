/** What `gflow install` adds beside the program, and `gflow uninstall`. */

import assert from "node:assert/strict";
import { BIN, test } from "../support/box.ts";
import { eventually, isAlive } from "../support/wait.ts";

const down = { up: false };

async function install(box) {
  await box.run(`${BIN}/gflow`, "install", "--prefix", "prefix");
  box.env.PATH = box.env.PATH.replace(BIN, box.path("prefix/bin"));
}

test("man finds a page for each program", { ...down, needs: ["man", "mandoc"] }, async (box) => {
  await install(box);
  const page = await box.run("man", "gjob", { env: { MANWIDTH: "200" } });
  assert.match(page, /gjob redo.*--env <name=value>.*gjob redo 42 --param batch=16/s);
  assert.match(page, /SYNOPSIS\s+gjob \[options\] \[command\]\s+DESCRIPTION/);
  assert.match(await box.run("man", "gbatch"), /--fold '\$GFLOW_ARRAY_TASK_ID'/);
  await box.sh("mandoc -T lint -W error prefix/share/man/man1/*");
});

const SHELLS = {
  bash: ["bash --norc", ". /usr/share/bash-completion/bash_completion"],
  zsh: ["zsh -f", "fpath+=$XDG_DATA_HOME/zsh/site-functions; autoload compinit; compinit -uD"],
  fish: ["fish", "true"],
};

for (const [shell, [start, load]] of Object.entries(SHELLS)) {
  test(
    `${shell} finds the installed completions`,
    { ...down, needs: ["tmux", shell] },
    async (box) => {
      await install(box);
      box.env.XDG_DATA_HOME = box.path("prefix/share");
      // Otherwise fish first reads every man page of the machine.
      box.write("prefix/share/fish/generated_completions/none", "");
      await box.run("tmux", "new-session", "-d", "-x", 200, start);
      await box.run("tmux", "send-keys", `${load}; echo > loaded`, "Enter");
      await box.written("loaded");
      await box.run("tmux", "send-keys", "gctl restore-", "Tab");
      await eventually(
        "the word",
        async () => /restore-gpu/.test(await box.run("tmux", "capture-pane", "-p")),
      );
    },
  );
}

test("the file carries the licences of what it holds", down, async (box) => {
  const text = await box.run("gflow", "licenses");
  const titles = text.match(/(?<=^==== )\S+/gm);
  for (const name of ["gflow", "Deno", "V8", "commander", "preact", "nodemailer", "hono"]) {
    assert.ok(titles.includes(name), name);
  }
  assert.ok(!titles.includes("playwright-core"));
  assert.match(text, /==== hono .*\n\nMIT License/);
});

test("uninstall stops the daemon and removes only what was installed", down, async (box) => {
  await install(box);
  box.write("prefix/bin/sinfo", "someone else's");
  await box.up();
  const pid = box.daemonPid();
  await box.until(await box.submit(...box.gate()), "Running");
  await box.refuses(["gflow", "uninstall"], /Job 1 still runs/);
  box.open();
  await box.until(1, "Finished");
  assert.match(await box.run("gflow", "uninstall"), /logs in .* are kept/);
  await eventually("the daemon to go", () => !isAlive(pid));
  assert.equal(await box.sh("find prefix ! -type d"), "prefix/bin/sinfo\n");
  await box.refuses([`${BIN}/gflow`, "uninstall", "--prefix", "prefix"], /not installed in/);

  await box.run(`${BIN}/gflow`, "install", "--prefix", "prefix");
  await box.up();
  assert.equal((await box.job(1)).state, "Finished");
  box.write(`${box.data}/notes.txt`, "mine");
  await box.run("gflow", "uninstall", "--purge");
  assert.deepEqual(Array.from(Deno.readDirSync(box.data), ({ name }) => name), ["notes.txt"]);
});

test("uninstall leaves the daemon of another installation alone", async (box) => {
  await box.run("gflow", "install", "--prefix", "prefix");
  await box.refuses(
    ["gflow", "uninstall", "--prefix", "prefix", "--purge"],
    /Another gflow's daemon/,
  );
  await box.run("gflow", "uninstall", "--prefix", "prefix");
  assert.equal(await box.output("echo alive"), "alive\n");
});
