/** No process outlives its job, and a job that is stopped gets its chance to save. */

import assert from "node:assert/strict";
import { testBoth } from "../support/box.ts";
import { graceOf, reported, untilOpen } from "../support/processes.ts";
import { eventually, isAlive } from "../support/wait.ts";

const STUBBORN = `$SIG{$_} = "IGNORE" for qw(INT TERM HUP);
open my $pids, ">>", $ARGV[0]; print $pids "$$\\n"; close $pids; sleep 120;`;

/** Starts four processes that ignore signals, each hidden in another way, and lists them in $1. */
const FAMILY = `worker="perl $PWD/stubborn.pl $1"
bash -c "bash -c '$worker; :'; :" &
setsid $worker &
env -i "$(command -v setsid)" "$(command -v perl)" "$PWD/stubborn.pl" $1 &
(setsid sh -c "env -i PATH=/usr/bin:/bin $worker &" &)
${untilOpen("$1")}`;

testBoth(
  "hidden children that ignore signals survive no cancel, time limit or exit, and hold the card until they go",
  { gpus: 3, needs: ["perl", "setsid"], ...graceOf(0) },
  async (box) => {
    box.write("stubborn.pl", STUBBORN);
    box.write("family.sh", FAMILY);
    const family = (name) =>
      eventually(`the children of ${name}`, () => {
        const pids = box.read(name)?.trim().split("\n");
        return pids?.length === 4 && pids;
      });
    const names = ["cancelled", "exited", "timed"];
    await box.submit("-g1", "family.sh", "cancelled");
    await box.submit("-g1", "family.sh", "exited");
    await box.submit("-g1", "--time", "0:02", "family.sh", "timed");
    const pids = await Promise.all(names.map(family));
    // Each of these takes the card of one family, and prints who of that family is still there.
    box.write(
      "next.sh",
      `names=(${names.join(" ")})
      for pid in $(<\${names[CUDA_VISIBLE_DEVICES]}); do grep -s ') [^ZX] ' /proc/$pid/stat; done
      touch ran-$CUDA_VISIBLE_DEVICES.open; ${
        [0, 1, 2].map((n) => untilOpen(`ran-${n}`)).join(";")
      }`,
    );
    const next = await box.submitAll("-g1", "--array", "1-3", "next.sh");
    box.open("exited");
    await box.run("gcancel", 1);

    for (const id of next) await box.until(id, "Finished");
    assert.deepEqual(next.map((id) => box.log(id)), ["", "", ""]);
    assert.deepEqual((await box.states()).slice(0, 3), ["Cancelled", "Finished", "Timeout"]);
    assert.deepEqual(pids.flat().filter(isAlive), []);
  },
);

/** Saves in two halves on SIGINT, the second once the gate is open. It notes each SIGINT. */
const TRAINER = `$| = 1; my $stop;
open my $file, ">", $ARGV[0]; $file->autoflush;
$SIG{INT} = sub { print $file "interrupted\\n"; $stop = 1 };
print "training\\n";
select undef, undef, undef, 0.05 until $stop;
select undef, undef, undef, 0.05 until -e "gate.open";
print "saving\\n"; print $file "saved\\n";`;

testBoth(
  "a checkpoint at the time limit is whole, even when the top shell has gone",
  { needs: ["perl"] },
  async (box) => {
    box.write("train.pl", TRAINER);
    const plain = await box.submit("--time", "0:02", "perl", "train.pl", "plain");
    const behind = await box.submit("--time", "0:02", "perl train.pl behind & wait");
    await reported(box, behind, "exit");
    await box.written("plain");
    assert.deepEqual(await box.states(), ["Running", "Running"]);
    box.open();
    assert.equal((await box.until(plain, "Timeout")).exit_code, 0);
    await box.until(behind, "Timeout");
    for (const name of ["plain", "behind"]) assert.equal(box.read(name), "interrupted\nsaved\n");
    assert.equal(box.log(behind), "training\nsaving\n");
  },
);

testBoth(
  "a stop that spans a restart of the daemon sends no second SIGINT",
  { needs: ["perl"] },
  async (box) => {
    box.write("train.pl", TRAINER);
    const id = await box.submit("perl", "train.pl", "checkpoint");
    await eventually("the handler to be set", () => box.log(id));
    const cancelling = box.http("POST", `/jobs/${id}/cancel`).catch(() => {});
    await box.written("checkpoint");
    await box.killDaemon();
    await cancelling;
    await box.up();
    assert.equal((await box.job(id)).reason_label, "Stopping");
    box.open();
    await box.until(id, "Cancelled");
    assert.equal(box.read("checkpoint"), "interrupted\nsaved\n");
  },
);
