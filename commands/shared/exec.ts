/** Replacing this process with a shell script, which can wait and take signals at next to no cost. */

import { bytesOf, type Environment, toBinary } from "../../daemon/contract/environment.ts";
import { UserError } from "../../daemon/contract/errors.ts";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { limitsRestored } from "../../daemon/contract/soft-limits.ts";

const SIGPIPE = 13;
const SIG_DFL = 0n;

/** Keeps the strings from being collected while only C points at them. */
const held: Uint8Array[] = [];

function pointersTo(binaries: readonly string[]): BigUint64Array<ArrayBuffer> {
  const strings = binaries.map((binary) => bytesOf(`${binary}\0`));
  held.push(...strings);
  const addresses = strings.map((bytes) => Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes)));
  return BigUint64Array.from([...addresses, 0n]);
}

/** `name` is the script's `$0`. `-p` keeps BASH_ENV and exported functions from changing it. */
export function becomeScript(
  name: string,
  script: string,
  args: readonly string[],
  environment: Environment,
): never {
  const libc = Deno.dlopen("libc.so.6", {
    signal: { parameters: ["i32", "usize"], result: "usize" },
    execve: { parameters: ["buffer", "buffer", "buffer"], result: "i32" },
  }).symbols;
  const bash = findProgram("bash", "/bin:/usr/bin") ?? findProgram("bash") ?? "bash";
  // Deno ignores it, and a signal that is ignored would stay so in all that the script starts.
  libc.signal(SIGPIPE, SIG_DFL);
  // By way of a variable, so that `ps` shows the command and not the script.
  const variables = new Map(environment).set("GFLOW_SCRIPT", toBinary(limitsRestored() + script));
  libc.execve(
    bytesOf(toBinary(`${bash}\0`)),
    pointersTo(
      [name, "-pc", 'eval "unset GFLOW_SCRIPT; $GFLOW_SCRIPT"', name, ...args].map(toBinary),
    ),
    pointersTo([...variables].map(([key, value]) => `${key}=${value}`)),
  );
  throw new UserError(`Cannot start ${bash}. Check that it is installed.`);
}
