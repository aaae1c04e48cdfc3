/** gbatch --snapshot, and the commit that every job records, with real git. */

import assert from "node:assert/strict";
import { BIN, test } from "../support/box.ts";
import { labTest } from "../support/lab.ts";

const needs = ["git"];
const COMMIT = "git add -A; git -c user.name=t -c user.email=t@example.org commit -qm x";

async function release(box, id, state = "Finished") {
  await box.run("gjob", "release", id);
  await box.until(id, state);
  return box.log(id);
}

test("the code as submitted runs, and output reaches the work tree", { needs }, async (box) => {
  await box.sh(`git init -q; mkdir sub data lib; echo data/ >.gitignore; echo rows >data/set
    echo x >gone; echo mine >notes; echo v1 >sub/count; echo above >../outside
    (cd lib; git init -q; echo lib >code; ${COMMIT}); ${COMMIT}
    rm gone; echo old >$'odd\\n name'; ln -s "$PWD"/odd* sub/link`);
  const script = box.write(
    "sub/run.sh",
    `cat link ../lib/code ../data/set ../../outside; test -x "$0" && test ! -e ../gone || exit 9
    mkdir -p out/a; echo result >out/a/r; echo v2 >count; echo job >../notes; exit 3`,
    0o755,
  );
  const id = await box.submit("--snapshot", "--hold", script, { cwd: box.path("sub") });
  await box.sh('for f in odd* lib/code gone notes sub/run.sh; do echo new >"$f"; done');
  assert.match(
    await release(box, id, "Failed"),
    /^old\nlib\nrows\nabove\ngflow: .*notes.gflow-1\n$/,
  );
  assert.deepEqual(
    ["sub/out/a/r", "sub/count", "notes", "notes.gflow-1"].map((path) => box.read(path)),
    ["result\n", "v2\n", "new\n", "job\n"],
  );
  assert.equal(box.read(`${(await box.job(id)).snapshot}/tree/sub/count`), "v1\n");
  assert.equal(await box.sh("ls .git/gflow/runs"), "");
});

test("checkpoints show during the run, and the last survives a cancel", { needs }, async (box) => {
  box.write(
    "train.sh",
    `mkdir ck; echo 1 >ck/1
    env --default-signal=INT bash -c 'trap "sleep 0.4; echo 2 >ck/2; rm ck/1; exit" INT
      echo >ready; while :; do sleep 0.1; done' & wait`,
  );
  await box.sh("git init -q");
  const id = await box.submit("--snapshot", "train.sh");
  await box.written("ready");
  await box.written("ck/1");
  await box.run("gcancel", id);
  assert.equal((await box.until(id, "Cancelled")).git_commit, null);
  assert.equal(await box.sh("ls ck"), "2\n");
});

test("a retry finds and rotates the checkpoints of a killed attempt", { needs }, async (box) => {
  box.write(
    "train.sh",
    `if [ ! -e last ]; then echo 1 >previous; echo 2 >last; kill -KILL 0; fi
    mv last previous; echo 3 >draft; mv draft last`,
  );
  await box.sh("git init -q");
  await box.until(await box.submit("--snapshot", "--max-retries", 1, "train.sh"), "Failed");
  await box.until(2, "Finished");
  assert.equal(await box.sh("ls . ; cat previous last"), "last\nprevious\ntrain.sh\n2\n3\n");
});

test("signals and the job's variables do not stop the hand-over", { needs }, async (box) => {
  box.write(
    "train.sh",
    `trap '' INT TERM HUP QUIT USR1 USR2
    # The runner takes SIGHUP for the end of the job, so that one goes to the helper alone.
    read -r helper _ </proc/$PPID/task/$PPID/children
    kill -HUP $helper; for name in INT TERM QUIT USR1 USR2; do kill -$name 0; done
    echo "$NODE_OPTIONS" >first; until [ -e ${box.work}/first ]; do sleep 0.05; done; echo >last`,
  );
  await box.sh("git init -q");
  const env = { NODE_OPTIONS: "--require=/none", DENO_V8_FLAGS: "--help" };
  assert.equal(await box.output("--snapshot", "train.sh", { env }), "");
  assert.deepEqual([box.read("first"), box.read("last")], ["--require=/none\n", "\n"]);
});

test("a chosen signal reaches the command and not its helper", { needs }, async (box) => {
  box.write("train.sh", "trap 'echo saved >ck; exit' USR1; echo up; while :; do sleep 0.05; done");
  await box.sh("git init -q");
  const id = await box.submit("--snapshot", "train.sh");
  await box.written(`${box.data}/logs/${id}.log`);
  await box.run("gflow", "scancel", "--batch", "--signal", "USR1", id);
  await box.until(id, "Finished");
  assert.equal(box.read("ck"), "saved\n");
});

test("a helper that is killed is told of, and the next job finishes", { needs }, async (box) => {
  await box.sh("git init -q; echo >code");
  const log = await box.output(
    "--snapshot",
    "read -r helper _ </proc/$PPID/task/$PPID/children; kill -KILL $helper; echo 1 >result",
  );
  assert.match(log, /^gflow: .* ended early. The rest is kept in .*\n$/);
  assert.equal(await box.output("--snapshot", "cat result"), "1\n");
});

test("a job outlives the gflow file that started it", { needs, up: false }, async (box) => {
  await box.sh(`git init -q; echo >code; cp -a ${BIN} ../old; ../old/gflowd up`);
  const id = await box.submit("--snapshot", `echo >up; ${box.gate()[2]}; echo 1 >result`);
  await box.written("up");
  await box.run("gflowd", "down");
  await box.sh("rm -r ../old");
  // As release 1.0.0 leaves it for its running jobs.
  const oldHelper = box.write(`${box.data}/helpers/write-back.sh`, "old");
  await box.up();
  await box.output("true");
  box.open();
  await box.until(id, "Finished");
  assert.deepEqual([box.read("result"), box.log(id), box.read(oldHelper)], ["1\n", "", "old"]);
});

test("what a killed job of release 1.0.0 left is finished", { needs }, async (box) => {
  const repository = new URL("../..", import.meta.url).pathname;
  await box.sh(`git -C ${repository} show fcb17d7:daemon/execute/write-back.sh >../old.sh
    git init -q; echo v1 >code`);
  const { snapshot } = await box.job(await box.submit("--snapshot", "--hold", "true"));
  await box.sh(`run=$PWD/.git/gflow/runs/9-9-9; mkdir -p $run/ledger$PWD
    GFLOW_JOB_ID=9 bash ../old.sh prepare $run ${snapshot} $PWD ''
    cd $run/view$PWD; echo 1 >ck1; ln ck1 ${box.work}; ln ck1 $run/ledger${box.work}
    rm ck1; echo 2 >ck2; echo job >code; echo mine >${box.work}/code`);
  assert.match(await box.output("--snapshot", "true"), /^gflow: .*code.gflow-9\n$/);
  assert.equal(
    await box.sh("ls; cat *; ls .git/gflow/runs"),
    "ck2\ncode\ncode.gflow-9\n2\nmine\njob\n",
  );
});

test("odd names arrive, and what cannot arrive is kept and named", { needs }, async (box) => {
  box.write(
    "train.sh",
    `mkdir $'d\\xff\\n' taken; echo 1 >$'d\\xff\\n/-\\xfe '; echo 2 >$'\\xfd'; echo 3 >taken/result`,
  );
  await box.sh("git init -q");
  // By way of a variable, so that the path is not turned to the job's copy.
  const command = "echo mine | tee $REAL/{taken,$'\\xfd'} >/dev/null; bash train.sh";
  const log = await box.output("--snapshot", command, { env: { REAL: box.work } });
  assert.match(log, /version is .*\\xfd.gflow-1\n.*taken: File exists\n.*It is kept in /);
  assert.equal(await box.sh("cat $'d\\xff\\n/-\\xfe ' $'\\xfd'*"), "1\nmine\n2\n");
  await box.sh("rm taken $'\\xfd'*");
  assert.equal(await box.output("--snapshot", "cat taken/result"), "3\n");
  await box.sh("rm -r $'d\\xff\\n' $'\\xfd'*");
});

test("a snapshot is shared, reused by redo, and pruned when unused", { needs }, async (box) => {
  await box.sh("git init -q; echo old >code");
  const ids = await box.submitAll("--snapshot", "--hold", "--array", "1-2", "cat", "code");
  await box.submit("--snapshot", "--hold", "true");
  assert.equal(new Set((await box.get("/jobs")).map((job) => job.snapshot)).size, 1);
  box.write("code", "new\n");
  const prune = () => box.run("gctl", "prune-snapshots", "--older-than", "0s");
  assert.match(await prune(), /Removed 0/);
  await box.run("gcancel", "1-3");
  await box.run("gjob", "redo", ids[0]);
  await box.until(4, "Finished");
  assert.equal(box.log(4), "old\n");
  assert.match(await prune(), /Removed 1/);
  await box.run("gjob", "redo", 4);
  await box.until(5, "Failed");
  assert.match(box.log(5), /has been removed/);
});

test("PYTHONPATH and editable installs lead to the frozen code", { needs }, async (box) => {
  const site = ".venv/lib/python3.12/site-packages";
  await box.sh("git init -q; echo .venv >.gitignore; mkdir a b c; echo old | tee {a,b,c}/m");
  box.write(`${site}/b.pth`, `${box.work}/b\n`);
  box.write(`${site}/__editable___m_finder.py`, `MAPPING = {'m': '${box.work}/c/m'}\n`);
  const id = await box.submit(
    "--snapshot",
    "--hold",
    "IFS=:; for p in $PYTHONPATH; do cat $p/m; done",
    {
      env: { PYTHONPATH: box.path("a") },
    },
  );
  await box.sh("echo new | tee {a,b,c}/m");
  assert.equal(await release(box, id), "old\nold\nold\n");
});

test("a snapshot is refused outside a work tree and above its size", { needs }, async (box) => {
  await box.refuses(["gbatch", "--snapshot", "true"], /needs a git work tree/);
  await box.sh("git init -q; truncate -s 300M weights.pt");
  await box.refuses(["gbatch", "--snapshot", "true"], /256 MiB.*weights\.pt/);
});

test("every job records its commit, from loose or packed refs", { needs }, async (box) => {
  const head = (await box.sh(`git init -q; echo >a; ${COMMIT}; git rev-parse HEAD`)).trim();
  await box.submit("--hold", "true");
  await box.sh("git worktree add -q ../linked; git pack-refs --all");
  await box.submit("--hold", "true", { cwd: `${box.folder}/linked` });
  assert.deepEqual((await box.get("/jobs")).map((job) => job.git_commit), [head, head]);
  assert.match(await box.run("gjob", "show", 1), new RegExp(`GitCommit.*${head}`));
});

labTest("in system mode a snapshot and its output are the user's", { needs }, async ({ ann }) => {
  const shown = await ann.sh(`cd; git init -q code; cd code; echo old >a
    gbatch --snapshot --hold cp a b >&2; echo new >a; gjob release 1 >&2; gjob wait 1 >&2
    cat b; find . ! -user ann`);
  assert.equal(shown, "old\n");
});
