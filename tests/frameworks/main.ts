/**
 * `deno task frameworks [FILE...] [--filter WORDS]`: installs the real frameworks, and runs the tests
 * of this directory. With `--record DIR`, it records the logs of logs/ instead.
 */

import { resolve } from "node:path";
import { ROOT } from "../../scripts/run.ts";
import { install } from "./environment.ts";

function testArguments(): string[] {
  const targets = Deno.args.some((arg) => arg.startsWith("tests/")) ? [] : ["tests/frameworks"];
  return [...targets, ...Deno.args];
}

function recordArguments(): string[] {
  const options = new Map<string, string | undefined>();
  for (let at = 0; at < Deno.args.length; at += 2) options.set(Deno.args[at], Deno.args[at + 1]);
  const directory = options.get("--record");
  const isValid = [...options].every(([flag, value]) =>
    ["--record", "--filter"].includes(flag) && value && !value.startsWith("--")
  );
  if (!directory || !isValid) {
    console.error("Usage: deno task frameworks --record DIR [--filter PATTERN]");
    Deno.exit(2);
  }
  // A task runs in the project's root, and INIT_CWD is where it was typed.
  const path = resolve(Deno.env.get("INIT_CWD") ?? ".", directory);
  return ["tests/frameworks/logs/record.ts", "--", path, options.get("--filter") ?? ""];
}

const isRecording = Deno.args.some((arg) => arg.startsWith("--record"));
const args = isRecording ? recordArguments() : testArguments();
await install();
const { code } = await new Deno.Command(Deno.execPath(), {
  cwd: ROOT,
  args: ["run", "-A", "scripts/test.ts", ...args],
}).spawn().status;
Deno.exitCode = code;
