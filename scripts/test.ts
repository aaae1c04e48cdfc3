/** Runs the tests against the built file, and ends with the count. Arguments go to `deno test`. */

import { mustRun, ROOT } from "./run.ts";

// Under /tmp and open to all, since some tests run it as other users.
const prefix = await Deno.makeTempDir({ prefix: "gflow-test-" });
try {
  await Deno.chmod(prefix, 0o755);
  await mustRun([`${ROOT}/dist/gflow`, "install", "--prefix", prefix]);
  const report = `${prefix}/report.xml`;
  const targets = Deno.args.some((arg) => arg.startsWith("tests/"))
    ? []
    : ["tests/unit", "tests/e2e"];
  const { success } = await new Deno.Command(Deno.execPath(), {
    cwd: ROOT,
    args: [
      "test",
      "-A",
      "--no-check",
      "--parallel",
      `--junit-path=${report}`,
      ...targets,
      ...Deno.args,
    ],
    // Most tests spend their time waiting, so more run at once than there are cores.
    env: { GFLOW_TEST_BIN: `${prefix}/bin`, DENO_JOBS: Deno.env.get("DENO_JOBS") ?? "6" },
  }).spawn().status;

  const cases = (await Deno.readTextFile(report).catch(() => "")).split("<testcase ").slice(1);
  const [failed, skipped] = [/<(failure|error)\b/, /<skipped\b/].map((mark) =>
    cases.filter((each) => mark.test(each)).length
  );
  const passed = cases.length - failed - skipped;
  // A test file that does not load fails the run without being a case.
  console.log(
    `${passed} passed, ${Math.max(failed, Number(!success))} failed${
      skipped > 0 ? `, ${skipped} skipped` : ""
    }`,
  );
  Deno.exitCode = success ? 0 : 1;
} finally {
  await Deno.remove(prefix, { recursive: true });
}
