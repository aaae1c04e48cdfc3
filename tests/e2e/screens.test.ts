/** What a person sees on a terminal of 80 columns, and a pipe does not. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { Terminal } from "../support/terminal.ts";

const WIDTH = 80;

function assertFits(screen) {
  for (const line of screen.split("\n")) assert.ok(line.trimEnd().length <= WIDTH, screen);
}

/** Runs the line on a clear screen, and returns what it leaves there. */
async function screenOf(terminal, line) {
  const mark = crypto.randomUUID().slice(0, 8);
  await terminal.type(`clear; ${line}; echo ${mark} $?`);
  const screen = await terminal.shows(new RegExp(`^${mark} 0`, "m"));
  assertFits(screen);
  return screen;
}

test("a sweep takes a few lines, tables fit, and q leaves a live view", {
  gpus: 1,
  needs: ["tmux"],
}, async (box) => {
  await box.try(
    "gbatch",
    "--wait",
    "-n",
    "a-run-with-a-batch-that-is-too-large",
    "echo torch.OutOfMemoryError: CUDA out of memory; exit 1",
  );
  const name = "resnet50-imagenet-with-a-very-long-name-seed1";
  await box.submit(
    "-g",
    1,
    "-n",
    name,
    `echo 40% > $GFLOW_PROGRESS_FILE; sh -c '${box.gate()[2]}'`,
  );
  await box.until(2, "Running");
  const terminal = await Terminal.open(box, WIDTH);
  const see = (line) => screenOf(terminal, line);

  assert.match(
    await see("gbatch -g 1 --param 'n=[1,2],[3,4]' --param seed=1:15 --name-template s{seed} true"),
    /^Submitted 30 batch jobs \(3-32\)\n {2}n \(2 values\): \[1,2\] {2}\[3,4\]\n.*\n.*gjob compare 3\n/,
  );
  assert.match(
    await see("gqueue"),
    /PROGRESS.*\n 2 +resn.*….*seed1 ○ +R .* 40%.*\n 3-32 +30 jobs: s\* +PD .*\n.*--unfold/,
  );
  assert.match(await see("gqueue -s F"), /CAUSE\n 1 .*GPU out of mem/);
  assert.match(await see("gqueue -ag"), /Queued \(30\)/);
  assert.match(await see("gqueue -al"), /PROGRESS .*CAUSE[^]*No room, but -f shows: /);
  for (const flags of ["--unfold", "-j 3-32", "| cut -c 1-70"]) {
    assert.equal((await see(`gqueue ${flags}`)).match(/ PD /g).length, 30, flags);
  }
  assert.match(await box.run("gqueue"), new RegExp(`NODELIST\\(REASON\\)\\n 2 +${name} `));
  assert.equal(
    (await box.run("gbatch", "--hold", "--array", "1-11", "true")).split("\n").length,
    12,
  );

  await box.run("gcancel", await box.submit("--hold", "-n", "gone", "true"));
  assert.match(await see("gjob why gone"), /\(gone\) was cancelled\. *$/m);
  assert.match(await box.run("gjob", "why", "gone"), /\(gone\) is Cancelled\. It was cancelled\./);

  for (const [view, key, code] of [["ginfo -w", "q", 0], ["gqueue -w", "C-c", 130]]) {
    // Unlike bash at its prompt, a script does not put the terminal's settings back.
    box.write(
      "view.sh",
      `trap : INT; old=$(stty -g); ${view}; echo left $?; [ $old = $(stty -g) ] && echo same`,
    );
    await terminal.type("clear; sh view.sh");
    await terminal.shows(/q or Ctrl-C ends[^]*PROGRESS[^]* 40%[^]*30 jobs[^]*11 jobs: true/);
    await terminal.press(key);
    await terminal.shows(new RegExp(`left ${code} *\\nsame`));
  }
  await terminal.type("clear; sh -c 'timeout 3 gqueue -w; echo left $?'");
  await terminal.shows(/\. Ctrl-C ends[^]*left 124/);
});
