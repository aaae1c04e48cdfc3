/** Runs the tests against the built file, and ends with the count. Arguments go to `deno test`. */

import { mustRun, ROOT } from "./run.ts";
import { runTests } from "./run-tests.ts";

// Under /tmp and open to all, since some tests run it as other users.
const prefix = await Deno.makeTempDir({ prefix: "gflow-test-" });
try {
  await Deno.chmod(prefix, 0o755);
  await mustRun([`${ROOT}/dist/gflow`, "install", "--prefix", prefix]);
  const targets = Deno.args.some((arg) => arg.startsWith("tests/"))
    ? []
    : ["tests/unit", "tests/e2e"];
  // Most tests spend their time waiting, so more run at once than there are cores.
  const env = { GFLOW_TEST_BIN: `${prefix}/bin`, DENO_JOBS: Deno.env.get("DENO_JOBS") ?? "6" };
  await runTests([...targets, ...Deno.args], env, prefix);
} finally {
  await Deno.remove(prefix, { recursive: true });
}
