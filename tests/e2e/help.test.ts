/** Help, and completions in the shells that they are for. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { LINKED_PROGRAMS } from "../../commands/programs.ts";
import { Terminal } from "../support/terminal.ts";

test("the help of every program and subcommand ends with examples", { up: false }, async (box) => {
  const walked = [];
  async function walk(...path) {
    const help = await box.run(...path, "--help");
    assert.match(help, /\nExamples:\n( {2}.+\n)+$/, path.join(" "));
    walked.push(path.join(" "));
    const listed = /^Commands:\n((?: .*\n)+)/m.exec(help)?.[1].match(/(?<=^ {2})[a-z-]+/gm) ?? [];
    for (const name of listed) if (name !== "help") await walk(...path, name);
  }
  await Promise.all([...LINKED_PROGRAMS, "gflow"].map((program) => walk(program)));
  assert.ok(walked.includes("gctl reserve create"));
  assert.match(await box.run("gflow", "__multicall", "gbatch", "-V"), /^gbatch \d+\.\d+/);
});

test("a usage error points to the help that can answer it", { up: false }, async (box) => {
  const cases = {
    "gqueue --zzzz": "gqueue",
    "gjob why": "gjob why",
    "gjob r 1 --zzzz": "gjob release",
    "gctl reserve create": "gctl reserve create",
    "gflowd service zzzzz": "gflowd service",
    "gflow mcp serve --zzzz": "gflow mcp serve",
    "gflow gjob why": "gflow gjob why",
    "gflow sbatch --zzzz": "gflow sbatch",
    "gflow srun --zzzz": "gflow srun",
  };
  await Promise.all(
    Object.entries(cases).map(([line, command]) =>
      box.refuses(line.split(" "), new RegExp(`\\. See ${command} --help\\.$`, "m"), 2)
    ),
  );
});

test("on a terminal, Deno adds nothing to what a command prints", {
  up: false,
  needs: ["tmux"],
}, async (box) => {
  const terminal = await Terminal.open(box);
  await terminal.type("echo before; gqueue --version; echo after");
  await terminal.shows(/^before\ngqueue [\d.]+.*\nafter$/m);
});
