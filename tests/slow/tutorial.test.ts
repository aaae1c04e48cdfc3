/** Runs the tutorial's commands on a terminal, and compares what they print with the page. */

import assert from "node:assert/strict";
import { ROOT } from "../../scripts/run.ts";
import { test } from "../support/box.ts";
import { eventually } from "../support/wait.ts";

const PAGE = Deno.readTextFileSync(`${ROOT}/docs/tutorial.md`);
/** A reader types slowly, so these may be repeated until the job has got that far. */
const ONLY_LOOKS = /^(gqueue|gjob why)/;

function blocksOf(language) {
  return Array.from(
    PAGE.matchAll(new RegExp("^```" + language + "\\n(.*?)^```", "gms")),
    ([, text]) => text,
  );
}

/** Without what differs from one run to the next. */
function steady(text) {
  return text
    .replace(/(\d\d\/\d\d-)?\d\d:\d\d:\d\d/g, "TIME")
    .replace(/pid \d+|\d+%/g, "NUMBER")
    .replace(/ of \w+, /, " of USER, ")
    .replace(/\S*\/train.py/, "train.py")
    .replace(/^Job \d+ has not started yet.*/m, "")
    .replace(/^Use: .*/m, "")
    .split(/\s+/).filter(Boolean).join(" ");
}

test("the tutorial's commands print what it shows", {
  up: false,
  needs: ["tmux", "python3", "script"],
}, async (box) => {
  box.write("train.py", blocksOf("python")[0]);
  const steps = blocksOf("console").flatMap((block) => block.split(/^\$ /m).slice(1));
  assert.ok(steps.length > 10);
  for (const step of steps) {
    const [command, ...shown] = step.split("\n");
    const env = { TERM: "dumb", SHELL: "/bin/bash" };
    let printed;
    const isAsShown = async () => {
      printed = await box.run("script", "-qec", `stty cols 100; ${command}`, "/dev/null", { env });
      return steady(printed) === steady(shown.join("\n"));
    };
    const isRight = ONLY_LOOKS.test(command)
      ? await eventually(command, isAsShown).catch(() => false)
      : await isAsShown();
    assert.ok(isRight, `${command} printed:\n${printed}`);
  }
});
