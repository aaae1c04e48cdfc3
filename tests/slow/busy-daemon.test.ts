/** On a machine that swaps or is overloaded, the daemon itself can stand still for seconds. */

import assert from "node:assert/strict";
import { mustRun } from "../../scripts/run.ts";

const PROCESSES = import.meta.resolve("../../daemon/os/processes.ts");

// Without it a rank is not known as one, and gets the stop signal from both gflow and torchrun.
Deno.test("a process's environment is read although the daemon stood still", async () => {
  // In a process of its own, since stopping this one would stop every other test.
  const code = `import { environmentOf } from ${JSON.stringify(PROCESSES)};
    const readings = Array.from({ length: 200 }, () => environmentOf(Deno.pid));
    const args = ["-c", "kill -STOP $PPID; sleep 2.2; kill -CONT $PPID"];
    new Deno.Command("sh", { args }).outputSync();
    const unread = (await Promise.all(readings)).filter(({ length }) => length === 0);
    console.log(String(unread.length));`;
  assert.equal(await mustRun([Deno.execPath(), "eval", code]), "0\n");
});
