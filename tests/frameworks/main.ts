/**
 * `deno task frameworks [FILE...] [--filter WORDS]`: installs the real frameworks, and runs the tests
 * of this directory.
 */

import { ROOT } from "../../scripts/run.ts";
import { install } from "./environment.ts";

await install();
const targets = Deno.args.some((arg) => arg.startsWith("tests/")) ? [] : ["tests/frameworks"];
const { code } = await new Deno.Command(Deno.execPath(), {
  cwd: ROOT,
  args: ["run", "-A", "scripts/test.ts", ...targets, ...Deno.args],
}).spawn().status;
Deno.exitCode = code;
