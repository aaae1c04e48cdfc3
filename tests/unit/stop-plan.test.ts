/** Who gets the stop signal, in cases that the real frameworks of tests/frameworks/ have shown. */

import assert from "node:assert/strict";
import { Family, planSignals } from "../../daemon/execute/stop/plan.ts";

const INT = 1 << 1;
const TERM = 1 << 14;

function member(pid, parent, group, more) {
  return { pid, parent, group, name: "python", caught: INT, ignored: 0, writesPipes: [], ...more };
}

const torchrun = member(1, 0, 1, { caught: INT | TERM });
const rank = (pid, more) => member(pid, 1, pid, { isRank: true, ...more });
const worker = member(4, 2, 2, { isRank: true, name: "pt_data_worker" });

function plan(members, reach, waiting = members.map(({ pid }) => pid)) {
  return planSignals(new Family(members), new Set(waiting), "SIGINT", reach)
    .map(({ to, signal }) => `${signal} ${to.pid}`);
}

Deno.test("torchrun gets the default signal, and its ranks get it from torchrun alone", () => {
  assert.deepEqual(plan([torchrun, rank(2), rank(3), worker], "all"), ["SIGINT 1"]);
  const saving = rank(2, { ignored: INT });
  assert.deepEqual(plan([torchrun, saving, worker], "all", [2, 4]), []);
});

Deno.test("a chosen signal goes round torchrun, which would send it to the workers too", () => {
  assert.deepEqual(plan([torchrun, rank(2), rank(3), worker], "main"), ["SIGINT 2", "SIGINT 3"]);
});

Deno.test("a rank that ignores the signal gets SIGTERM, and none hears from torchrun later", () => {
  const members = [torchrun, rank(2), rank(3, { ignored: INT })];
  assert.deepEqual(plan(members, "all"), ["SIGINT 2", "SIGTERM 3"]);
  assert.deepEqual(plan([torchrun, rank(2)], "all", [1]), []);
});

Deno.test("the shell and the workers wait for a program that has dropped its handler", () => {
  const shell = member(1, 0, 1, { name: "bash" });
  const program = member(2, 1, 1, { caught: 0 });
  assert.deepEqual(plan([shell, program, member(3, 2, 1, { caught: 0 })], "main", [1, 3]), []);
  assert.deepEqual(plan([shell], "main"), ["SIGINT 1"]);
});

Deno.test("a script that traps a chosen signal gets it before its programs in the background", () => {
  const [QUIT, USR1] = [1 << 2, 1 << 9];
  const shell = (pid, more) => member(pid, pid - 1, 1, { name: "bash", ignored: QUIT, ...more });
  const trapping = shell(1, { caught: INT | USR1 });
  const behind = (pid, more) => member(pid, pid - 1, 1, { ignored: INT | QUIT, ...more });
  const first = (members, reach = "main") =>
    planSignals(new Family(members), new Set([1, 2, 3]), "SIGUSR1", reach).map(({ to }) => to.pid);
  assert.deepEqual(first([trapping, behind(2)]), [1]);
  assert.deepEqual(first([trapping, shell(2), behind(3)]), [1]);
  assert.deepEqual(first([trapping, behind(2)], "all"), [1, 2]);
  assert.deepEqual(first([shell(1), behind(2)]), [1, 2]);
  assert.deepEqual(first([trapping, behind(2, { caught: USR1 })]), [2]);
  // A trap does not run until the command in the foreground has ended.
  assert.deepEqual(first([trapping, member(2, 1, 1)]), [1, 2]);
  assert.deepEqual(first([trapping, shell(2), member(3, 2, 1)]), [1, 2, 3]);
});
