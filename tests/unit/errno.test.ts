import assert from "node:assert/strict";
import { unless } from "../../daemon/contract/errors.ts";

Deno.test("a signal to a process or group that has gone is known as ESRCH", () => {
  // Above the largest pid that Linux can give.
  const nobody = 2 ** 22 + 1;
  for (const target of [nobody, -nobody]) {
    assert.equal(unless(["ESRCH"], () => Deno.kill(target, "SIGCONT")), undefined);
    assert.throws(() => unless(["EPERM"], () => Deno.kill(target, "SIGCONT")), /ESRCH/);
  }
});
