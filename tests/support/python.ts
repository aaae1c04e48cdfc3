/** Tests that need a Python with tqdm, which GFLOW_TEST_PYTHON names. */

import assert from "node:assert/strict";

export const PYTHON = Deno.env.get("GFLOW_TEST_PYTHON");

export function testWithPython(name, fn) {
  const reason = PYTHON ? undefined : "needs GFLOW_TEST_PYTHON, a Python with tqdm";
  Deno.test({
    name: reason ? `${name} (${reason})` : name,
    ignore: reason !== undefined && !Deno.env.get("CI"),
    async fn() {
      assert.equal(reason, undefined);
      await fn();
    },
  });
}

/** What a program writes to standard error, on a terminal or not. */
export async function outputOf(program, onTerminal) {
  const args = onTerminal
    ? ["-c", "import pty, sys; pty.spawn([sys.executable, '-c', sys.argv[1]])", program]
    : ["-c", program];
  const output = await new Deno.Command(PYTHON, { args, stdin: "null" }).output();
  return onTerminal ? output.stdout : output.stderr;
}
