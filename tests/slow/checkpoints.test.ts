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
