/** The data folder is a small tmpfs, in a mount namespace that ends with the box's processes. */

import assert from "node:assert/strict";
import { test } from "../support/box.ts";
import { smallDisk } from "../support/faults.ts";

const config = { daemon: { kill_grace_secs: 1 } };

for (const executor of ["process", "tmux"]) {
  test(
    `a full disk refuses new jobs, spares the others, and is got over unaided [${executor}]`,
    { executor, config, up: false, needs: ["root", "unshare", "nsenter"] },
    async (box) => {
      const inside = await smallDisk(box);
      const fill = () => inside(`cat /dev/zero >>${box.data}/filler; true`);
      await inside("gflowd up");
      for (const name of ["ends", "cancelled"]) {
        await box.submit("-g", 2, `echo >${name}; ${box.gate(name)[2]}`);
        await box.written(name);
      }
      const waiting = await box.submit("-g", 1, "true");
      // Their cancellation is too long for what is left of the log's last block.
      await box.submit("--depends-on", 2, "--array", "1-150", "true");

      await fill();
      await box.refuses(["gbatch", "true"], /No space left.*Nothing was changed/);
      assert.equal((await box.http("POST", "/jobs", { command: "true" })).status, 507);
      assert.match(await inside("gflow doctor; true"), /PROBLEM +disk .*\n.*gctl prune/);
      // Stopping compacts the log, which must not cost the room that is set aside in it.
      await inside("gflowd restart");
      await fill();

      box.open("ends");
      await box.until(1, "Finished");
      await box.run("gcancel", 2);
      await box.until(2, "Cancelled");
      const { state, explanation } = await box.job(waiting);
      assert.equal(state, "Queued");
      assert.match(explanation, /No space left/);

      await inside(`rm ${box.data}/filler`);
      await box.until(waiting, "Finished");
      assert.equal(await box.submit("true"), 154);
      assert.doesNotMatch(await inside(`cat ${box.data}/gflowd.log`), / ERROR /);
    },
  );
}

test(
  "on a disk that has turned read-only, jobs can be seen but not changed",
  { executor: "process", up: false, needs: ["root", "unshare", "nsenter"] },
  async (box) => {
    const inside = await smallDisk(box);
    await inside("gflowd up");
    await box.until(await box.submit("true"), "Finished");
    await inside(`gflowd down && mount -o remount,ro ${box.data} && gflowd up`);
    assert.deepEqual(await box.states(), ["Finished"]);
    assert.equal((await box.http("POST", "/jobs", { command: "true" })).status, 503);
    const { status, body: { pid } } = await box.http("GET", "/health");
    assert.equal(status, 503);
    assert.match(await inside("! gflowd down 2>&1"), new RegExp(`by hand: kill ${pid}\n`));
  },
);
