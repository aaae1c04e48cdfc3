/** A job that is stopped gets one SIGINT, and the time to save. */

import assert from "node:assert/strict";
import { testBoth } from "../support/box.ts";
import { reported } from "../support/processes.ts";
import { eventually } from "../support/wait.ts";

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
    assert.match(
      box.log(behind),
      /^training\n\[gflow: .*time limit.*SIGINT to .*perl.*\]\nsaving\n$/,
    );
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

testBoth(
  "a script that goes on to its next command is told so, and not that it needs more time",
  { needs: ["perl"] },
  async (box) => {
    box.write("train.pl", TRAINER);
    box.open();
    const loop = "for seed in 1 2; do perl train.pl seed$seed; done";
    const plain = await box.submit(loop);
    const trapping = await box.submit(`trap exit INT; ${loop.replace("seed$", "other$")}`);
    for (const id of [plain, trapping]) {
      await eventually("the handler to be set", () => box.log(id));
    }
    await box.run("gcancel", `${plain},${trapping}`);
    await box.until(trapping, "Cancelled");
    assert.deepEqual([box.read("other1"), box.read("other2")], ["interrupted\nsaved\n", undefined]);
    await eventually("the next command", () => box.read("seed2") !== undefined);
    await box.run("gcancel", "--grace", "0", plain);
    await box.until(plain, "Cancelled");
    assert.match(
      box.log(plain),
      /went on after SIGINT, and started perl \(pid \d+\).*trap exit INT/,
    );
  },
);
