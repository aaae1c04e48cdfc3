/** A snapshot job's hand-over on real files: scan, plan and execute together. */

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import * as fc from "fast-check";
import { execute } from "../../commands/gflow/write-back/execute.ts";
import { pass } from "../../commands/gflow/write-back/hand-over.ts";
import { plan } from "../../commands/gflow/write-back/plan.ts";
import { prepare } from "../../commands/gflow/write-back/prepare.ts";
import { openRun } from "../../commands/gflow/write-back/run.ts";
import { scan } from "../../commands/gflow/write-back/scan.ts";
import { holds } from "../support/fuzz.ts";

/** A work tree in which `code` is frozen and `a` and `b` are older output, and job 7 in it. */
class Tree {
  constructor(runsIn) {
    this.root = Deno.makeTempDirSync();
    this.git = Deno.makeTempDirSync({ dir: runsIn });
    const snapshot = `${this.git}/snapshot`;
    fs.mkdirSync(`${snapshot}/tree`, { recursive: true });
    fs.writeFileSync(`${snapshot}/deleted`, "");
    fs.writeFileSync(`${snapshot}/tree/code`, "old code");
    for (const name of ["code", "a", "b"]) fs.writeFileSync(`${this.root}/${name}`, `old ${name}`);
    const directory = `${this.git}/run`;
    this.run = prepare({ directory, snapshot, root: this.root, job: "7", folder: "" });
    this.view = this.run.view + this.root;
    // File times are coarse, and what follows must be later than the job's start.
    do fs.writeFileSync(`${this.git}/clock`, "x"); while (
      fs.statSync(`${this.git}/clock`).mtimeMs <= fs.statSync(`${directory}/about`).mtimeMs + 1
    );
  }

  [Symbol.dispose]() {
    execFileSync("rm", ["-rf", this.root, this.git]);
  }

  job(text) {
    execFileSync("bash", ["-ec", text], { cwd: this.view });
  }

  user(text) {
    execFileSync("bash", ["-ec", text], { cwd: this.root });
  }

  pass(isFinal = false) {
    assert.deepEqual(pass(this.run, isFinal).problems, []);
  }

  /** The changes that a last pass would make now. */
  pending() {
    const circumstances = { jobStart: this.run.jobStart, isFinal: true };
    const actions = [...scan(this.run)].flatMap((finding) => plan(finding, circumstances));
    return actions.filter(({ kind }) => kind !== "tell-conflict");
  }
}

function contents(directory, prefix = "") {
  return Object.fromEntries(
    fs.readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
      const path = `${directory}/${entry.name}`;
      if (entry.isDirectory()) return Object.entries(contents(path, `${prefix}${entry.name}/`));
      const text = entry.isFile() ? fs.readFileSync(path, "utf8") : `-> ${fs.readlinkSync(path)}`;
      return [[prefix + entry.name, text]];
    }),
  );
}

const START = { code: "old code", a: "old a", b: "old b" };

/** Each step is a command of the job's, or with `user: ` of the user's. A pass follows each. */
function story(name, steps, changes, runsIn) {
  Deno.test(name, () => {
    using tree = new Tree(runsIn);
    for (const step of steps) {
      if (step.startsWith("user: ")) tree.user(step.slice(6));
      else tree.job(step);
      tree.pass();
    }
    tree.pass(true);
    const expected = Object.entries({ ...START, ...changes }).filter(([, text]) => text !== null);
    assert.deepEqual(contents(tree.root), Object.fromEntries(expected));
    assert.deepEqual(tree.pending(), []);
  });
}

story("touched code is not output", ["user: printf new >code", "touch code"], { code: "new" });
story("what the user deletes stays deleted", ["mkdir d; echo >d/f", "user: rm -r d"], {});
story("what the job deletes goes", ["mkdir d; echo >d/f", "rm -r d a"], {});
story("a file that the user replaced is not deleted", [
  "echo >f",
  "user: rm f; printf mine >f",
  "rm f",
], { f: "mine" });
story("older output is replaced unless it has changed", [
  "user: printf mine >b",
  "rm a b; printf 1 >a; printf 2 >b",
], { a: "1", b: "mine", "b.gflow-7": "2" });
story("a link follows the job's", ["ln -s a latest", 'ln -sf "$PWD/b" latest; ln -sf b latest'], {
  latest: "-> b",
});
story("a link replaces no file", ["user: printf mine >l", "ln -s a l"], {
  l: "mine",
  "l.gflow-7": "-> a",
});
story("a chain of renames keeps every checkpoint", ["mv b c; mv a b; printf new >a"], {
  a: "new",
  b: "old a",
  c: "old b",
});
story("two files can swap names", ["mv a t; mv b a; mv t b"], { a: "old b", b: "old a" });
story("a rename onto a changed file goes beside it", ["user: printf mine >b", "mv a b"], {
  a: null,
  b: "mine",
  "b.gflow-7": "old a",
});
story("a directory can take the place of the job's link", [
  "ln -s /tmp d",
  "rm d; mkdir d; printf 1 >d/f",
], { "d/f": "1" });
story("output may be named like a conflict", ["printf 1 >f.gflow-7"], { "f.gflow-7": "1" });
story("on another file system, output is copied", ["mv a c; printf 1 >f; printf 2 >code"], {
  a: null,
  c: "old a",
  f: "1",
  code: "2",
}, "/dev/shm");

Deno.test("a rename is known to the job that finishes a killed one", () => {
  using tree = new Tree();
  tree.job("mv a c");
  tree.pass();
  tree.job("mv c d");
  pass(openRun(tree.run.directory), true);
  assert.deepEqual(contents(tree.root), { code: "old code", b: "old b", d: "old a" });
});

Deno.test("a file that is written between the scan and the action is left alone", () => {
  using tree = new Tree();
  tree.job("echo >gone");
  tree.pass();
  tree.job("rm gone; echo >code; echo >new; mv a b");
  const changes = tree.pending().filter(({ kind }) => kind !== "forget");
  tree.user("rm gone; for name in gone code new b; do printf mine >$name; done");
  assert.equal(changes.length, 4);
  for (const change of changes) assert.throws(() => execute(tree.run, change, true), { code: 17 });
  const mine = { gone: "mine", code: "mine", new: "mine", b: "mine" };
  assert.deepEqual(contents(tree.root), { ...START, ...mine });
});

const name = fc.constantFrom("code", "a", "b", "new", "new.gflow-7", "d/e");
const step = fc.record({
  kind: fc.constantFrom("save", "save", "rename", "delete", "user saves", "user saves", "pass"),
  name,
  other: name,
});

Deno.test("in any history, nobody's file is lost and a further pass plans nothing", () =>
  holds(120, fc.array(step, { maxLength: 16, size: "max" }), (steps) => {
    using tree = new Tree();
    const isThere = (path) => fs.lstatSync(path, { throwIfNoEntry: false }) !== undefined;
    const save = (directory, name, text) => {
      fs.mkdirSync(`${directory}/d`, { recursive: true });
      fs.writeFileSync(`${directory}/draft`, text);
      fs.renameSync(`${directory}/draft`, `${directory}/${name}`);
    };
    const users = new Set();
    const replacedByUser = new Set();
    fs.mkdirSync(`${tree.view}/d`);
    for (const [n, { kind, name, other }] of steps.entries()) {
      const own = `${tree.view}/${name}`;
      if (kind === "pass") tree.pass();
      if (kind === "save") save(tree.view, name, `job ${n}`);
      if (kind === "delete") fs.rmSync(own, { force: true });
      if (kind === "rename" && isThere(own)) fs.renameSync(own, `${tree.view}/${other}`);
      if (kind !== "user saves") continue;
      replacedByUser.add(contents(tree.root)[name]);
      save(tree.root, name, `user ${n}`);
      users.add(`user ${n}`);
    }
    const outputs = Object.values(contents(tree.view)).filter((text) => text.startsWith("job"));
    tree.pass(true);
    const kept = Object.values(contents(tree.root));
    for (const text of users.difference(replacedByUser)) assert.ok(kept.includes(text), text);
    for (const text of outputs) assert.ok(kept.includes(text), text);
    tree.pass(true);
    assert.deepEqual(tree.pending(), []);
    assert.deepEqual(Object.values(contents(tree.root)).sort(), kept.sort());
  }));
