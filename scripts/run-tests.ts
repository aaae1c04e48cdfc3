/** `deno test`, followed by a line with the count. */

import { ROOT } from "./run.ts";

/** The report is written in `directory`. Sets the exit code. */
export async function runTests(
  args: readonly string[],
  env: Record<string, string>,
  directory: string,
): Promise<void> {
  const report = `${directory}/report.xml`;
  const { success } = await new Deno.Command(Deno.execPath(), {
    cwd: ROOT,
    args: ["test", "-A", "--no-check", "--parallel", `--junit-path=${report}`, ...args],
    env,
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
}
