/** `--memory`, by cgroup and by sampling. */

import assert from "node:assert/strict";
import { attempt } from "../../daemon/contract/errors.ts";
import { findCgroupHome } from "../../daemon/execute/memory-limit.ts";
import { test, testBoth } from "../support/box.ts";
import { untilOpen, upWithMounts } from "../support/processes.ts";
import { eventually, isAlive } from "../support/wait.ts";

const home = findCgroupHome();

/** Fills $ARGV[0] MiB, shares them with $ARGV[1] children, and waits for the gate. */
const HOG = `$| = 1; my @blocks = map { "x" x 2**20 } 1 .. $ARGV[0];
my $child; for (1 .. $ARGV[1]) { last if $child = !fork }
print "ready\\n" unless $child;
select undef, undef, undef, 0.05 until -e "gate.open";`;

const SHOW_CGROUP = "grep -o 'gflow-[0-9]*$' /proc/self/cgroup > cgroup-$GFLOW_JOB_ID";

async function onlyTheGreedyJobFails(box) {
  box.write("hog.pl", HOG);
  const sharing = await box.submit("--memory", "100M", `${SHOW_CGROUP}; perl hog.pl 40 5`);
  const unlimited = await box.submit(`${SHOW_CGROUP}; ${untilOpen()}`);
  await eventually("the pages to be shared", () => box.log(sharing));
  // It starts later, so the job that shares its pages has been sampled by the time that it fails.
  const greedy = await box.submit("--memory", "30M", `${SHOW_CGROUP}; perl hog.pl 80 0`);
  const job = await box.until(greedy, "Failed");
  assert.equal(job.reason_label, "OutOfMemory");
  assert.match(job.explanation, /memory limit of 30M/);
  box.open();
  for (const id of [sharing, unlimited]) await box.until(id, "Finished");
  assert.equal(box.read(`cgroup-${unlimited}`), "");
  return [sharing, greedy];
}

async function cgroupGoes(box, id) {
  const path = `${home.path}/${await box.written(`cgroup-${id}`)}`;
  await eventually(`${path} to be removed`, () => !attempt(() => Deno.statSync(path)));
}

testBoth(
  "without a cgroup, sampling ends a job over its memory, and counts shared pages once",
  { up: false, needs: ["perl", ...home ? ["root", "unshare"] : []] },
  async (box) => {
    await (home ? upWithMounts(box, "mount -t tmpfs none /sys/fs/cgroup") : box.up());
    for (const id of await onlyTheGreedyJobFails(box)) assert.equal(box.read(`cgroup-${id}`), "");
  },
);

if (home) {
  testBoth(
    "a cgroup ends a job over its memory, spares the neighbours, and is removed",
    { needs: ["perl"] },
    async (box) => {
      for (const id of await onlyTheGreedyJobFails(box)) await cgroupGoes(box, id);
    },
  );

  test(
    "a job whose worker ran out of memory fails, although its script goes on to exit 0",
    { needs: ["perl"] },
    async (box) => {
      box.write("hog.pl", HOG);
      const { code } = await box.try("gbatch", "--wait", "--memory", "20M", "perl hog.pl 80 0; :");
      assert.equal((await box.until(1, "Failed")).reason_label, "OutOfMemory");
      assert.notEqual(code, 0);
    },
  );

  test(
    "a tmux server that outlives its job leaves the cgroup",
    { needs: ["tmux"] },
    async (box) => {
      const server = "tmux -L own new-session -d 'echo $$ > pane; exec sleep 120'";
      await box.output("--memory", "100M", `${SHOW_CGROUP}; ${server}`);
      await cgroupGoes(box, 1);
      assert.ok(isAlive(await box.written("pane")));
    },
  );
} else {
  Deno.test.ignore("a cgroup enforces --memory (needs a writable memory cgroup)", () => {});
}
