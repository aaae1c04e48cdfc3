/** A Slurm job's $TMPDIR and $SLURM_TMPDIR. */

import assert from "node:assert/strict";
import { test, testBoth } from "../support/box.ts";
import { labTest } from "../support/lab.ts";
import { reported, untilOpen, upWithMounts } from "../support/processes.ts";
import { sbatch } from "../support/sbatch.ts";
import { eventually } from "../support/wait.ts";

const NO_TMPDIR = { env: { TMPDIR: undefined } };
const TELL = 'echo "$SLURM_TMPDIR" > path';

function exists(path) {
  try {
    return Boolean(Deno.lstatSync(path));
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}

testBoth("each job has a private directory under both names, until its end", async (box) => {
  const wrap = `echo "$TMPDIR $SLURM_TMPDIR $(stat -c %a "$TMPDIR") $(ls -A "$TMPDIR" | wc -l)"
    srun --export=NONE sh -c 'echo "$TMPDIR"'; mktemp`;
  const paths = [];
  for (const id of [1, 2]) {
    await sbatch(box, "-W", "--wrap", wrap, NO_TMPDIR);
    const [path, ...rest] = box.log(id).split(/\s/);
    assert.match(path, /^\/tmp\/gflow-/);
    assert.deepEqual(rest.slice(0, 4), [path, "700", "0", path]);
    assert.ok(rest[4].startsWith(`${path}/`));
    assert.equal(exists(path), false);
    assert.deepEqual((await box.job(id)).notes, []);
    paths.push(path);
  }
  assert.notEqual(paths[0], paths[1]);

  const path = (await box.run("gflow", "srun", "sh", "-c", "echo $TMPDIR", NO_TMPDIR)).trim();
  assert.match(path, /^\/tmp\/gflow-3-/);
  assert.equal(exists(path), false);
});

test("the user's TMPDIR stays, but not one that is gone or is another job's", async (box) => {
  const show = 'echo "${TMPDIR-unset} $SLURM_TMPDIR"';
  const seen = (id) => box.log(id).trimEnd().split("\n").at(-1).split(" ");
  box.write("mine/kept", "kept");
  await sbatch(box, "-W", "--wrap", show, { env: { TMPDIR: box.path("mine") } });
  assert.equal(seen(1)[0], box.path("mine"));
  assert.match(seen(1)[1], /^\/tmp\/gflow-1-/);
  assert.equal(box.read("mine/kept"), "kept");

  for (const TMPDIR of [box.path("gone"), ""]) {
    const id = await sbatch(box, "-W", "--wrap", show, { env: { TMPDIR } });
    assert.match(seen(id)[0], new RegExp(`^/tmp/gflow-${id}-`));
  }
  await sbatch(
    box,
    "-W",
    "--wrap",
    `sbatch -W --wrap '${show}'; gbatch --wait '${show}'`,
    NO_TMPDIR,
  );
  assert.match(seen(5)[0], /^\/tmp\/gflow-5-/);
  assert.deepEqual(seen(6), ["unset"]);
});

testBoth("it is removed while the daemon is down, once the last process has gone", async (box) => {
  const straggler = `${untilOpen("last")}; cat $SLURM_TMPDIR/work > saved`;
  const script = `echo whole > $SLURM_TMPDIR/work; ${TELL}; (${straggler}) & ${untilOpen()}`;
  await sbatch(box, "--wrap", script);
  const path = await box.written("path");
  await box.killDaemon();
  box.open();
  await reported(box, 1, "exit");
  await eventually("the remover to wait", async () => {
    const remover = (await box.try("pgrep", "-of", `scratch.sh ${path.split(".")[0]}`)).stdout;
    return remover && (await box.try("pgrep", "-xP", remover.trim(), "sleep")).code === 0;
  });
  box.open("last");
  assert.equal(await box.written("saved"), "whole");
  await eventually("the directory to go", () => !exists(path));
});

test("it is removed after a killed runner, and after a reboot", {
  executor: "process",
  needs: ["root", "unshare"],
}, async (box) => {
  const start = async () => {
    box.write("path", "");
    const id = await sbatch(box, "--wrap", `${TELL}; exec sleep 600`);
    return [id, await box.written("path"), Number((await reported(box, id, "claim"))[0])];
  };
  const [first, path, runner] = await start();
  Deno.kill(runner, "SIGKILL");
  await box.until(first, "Failed");
  assert.equal(exists(path), false);

  const [second, otherPath, group] = await start();
  await box.killDaemon();
  Deno.kill(-group, "SIGKILL");
  const bootId = box.write("boot_id", `${crypto.randomUUID()}\n`);
  assert.ok(exists(otherPath));
  await upWithMounts(box, `mount --bind ${bootId} /proc/sys/kernel/random/boot_id`);
  await box.until(second, "Failed");
  assert.equal(exists(otherPath), false);
});

test(
  "a job waits, and says why, while daemon.scratch_dir is missing",
  { up: false },
  async (box) => {
    box.configure({ daemon: { scratch_dir: box.path("fast disk") } });
    await box.up();
    const id = await sbatch(box, "--wrap", TELL);
    await eventually(
      "the reason",
      async () => /scratch directory .*fast disk: No such/.test((await box.job(id)).explanation),
    );
    Deno.mkdirSync(box.path("fast disk"));
    await box.until(id, "Finished");
    assert.ok(box.read("path").startsWith(box.path("fast disk/gflow-1-")));
    assert.deepEqual([...Deno.readDirSync(box.path("fast disk"))], []);
  },
);

labTest("it is its user's alone, and its removal follows no link", {}, async (people) => {
  const { box, ann, bob } = people;
  await ann.sh("mkdir -p anns/inner; echo kept > anns/inner/file; chmod 500 anns/inner");
  const fill = `${TELL}; cd $SLURM_TMPDIR; ln -s ${box.work}/anns link; mkdir -p a/b; touch a/b/c
    ln -s ${box.work}/anns/inner a/link; chmod 0 a/b a; cd ${box.work}; ${untilOpen()}`;
  await sbatch(ann, "--wrap", fill);
  const path = await box.written("path");
  assert.equal(await ann.run("stat", "-c", "%U %a", path), "ann 700\n");
  assert.match((await bob.try("ls", path)).stderr, /Permission denied/);
  box.open();
  await box.until(1, "Finished");
  assert.equal(exists(path), false);

  const swap = `${TELL}; rmdir $SLURM_TMPDIR; ln -s ${box.work}/anns $SLURM_TMPDIR`;
  await sbatch(ann, "-W", "--wrap", swap);
  assert.equal(exists(await box.written("path")), false);
  assert.equal(await ann.sh("stat -c %a anns/inner; cat anns/inner/file"), "500\nkept\n");
});

labTest("what its user cannot remove is named", {}, async ({ box, ann }) => {
  await sbatch(ann, "--wrap", `${TELL}; ${untilOpen()}`);
  const path = await box.written("path");
  box.write(`${path}/roots/file`, "");
  box.open();
  const { notes } = await box.until(1, "Finished");
  Deno.removeSync(path, { recursive: true });
  assert.match(notes[0].text, /scratch directory is left: .*roots\/file.*Permission denied/);
});
