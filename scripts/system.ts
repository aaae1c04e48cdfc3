/**
 * Runs the tests that boot a machine: in a container, or with --vm under qemu. Other arguments go to
 * `deno test`. GFLOW_TEST_EXECUTABLE names a built gflow to test, in place of a new build.
 */

import { resolve } from "node:path";
import { mustRun, ROOT } from "./run.ts";
import { runTests } from "./run-tests.ts";

async function executable(): Promise<string> {
  const ready = Deno.env.get("GFLOW_TEST_EXECUTABLE");
  if (ready) return resolve(ready);
  await mustRun([Deno.execPath(), "task", "build"]);
  return `${ROOT}/dist/gflow`;
}

function targets(): string[] {
  if (Deno.args.some((arg) => arg.startsWith("tests/"))) return [];
  if (Deno.args.includes("--vm")) return ["tests/system/vm"];
  return ["--ignore=tests/system/vm", "tests/system"];
}

const file = await executable();
const directory = await Deno.makeTempDir({ prefix: "gflow-system-" });
// Ctrl-C ends the tests, and this process stays to remove their machines' files.
Deno.addSignalListener("SIGINT", () => {});
try {
  const env = {
    GFLOW_TEST_EXECUTABLE: file,
    TMPDIR: directory,
    DENO_JOBS: Deno.env.get("DENO_JOBS") ?? "2",
  };
  await runTests([...targets(), ...Deno.args.filter((arg) => arg !== "--vm")], env, directory);
} finally {
  await Deno.remove(directory, { recursive: true });
}
