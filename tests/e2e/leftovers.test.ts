/** No process outlives its job. */

import assert from "node:assert/strict";
import { testBoth } from "../support/box.ts";
import { graceOf, untilOpen } from "../support/processes.ts";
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
