/** The programs in the one file. Each is loaded only when it is the one to run. */

import type { CommandUnknownOpts } from "@commander-js/extra-typings";
import { UserError } from "../daemon/contract/errors.ts";
import { printError } from "./shared/output.ts";

export type ProgramModule = { readonly program: () => CommandUnknownOpts };

/** The names that `gflow install` links to the file. */
export const PROGRAMS = {
  gflowd: () => import("./gflowd/main.ts"),
  gbatch: () => import("./gbatch/main.ts"),
  gqueue: () => import("./gqueue/main.ts"),
  gcancel: () => import("./gcancel.ts"),
  ginfo: () => import("./ginfo.ts"),
  gjob: () => import("./gjob/main.ts"),
  gctl: () => import("./gctl/main.ts"),
  gstats: () => import("./gstats.ts"),
} as const satisfies Record<string, () => Promise<ProgramModule>>;

export const loadGflow = (): Promise<ProgramModule> => import("./gflow/main.ts");

function find(name: string | undefined): (() => Promise<ProgramModule>) | undefined {
  return Object.entries(PROGRAMS).find(([program]) => program === name)?.[1];
}

/** `gbatch ...`, `gflow gbatch ...` and `gflow batch ...` are the same. */
function choose(name: string, args: string[]): [() => Promise<ProgramModule>, string[]] {
  const called = find(name);
  if (called) return [called, args];
  const [first, ...rest] = args[0] === "__multicall" ? args.slice(1) : args;
  const named = find(first) ?? find(first === "daemon" ? "gflowd" : `g${first}`);
  return named ? [named, rest] : [loadGflow, args];
}

export async function runProgram(name: string, args: string[]): Promise<void> {
  try {
    const [load, rest] = choose(name, args);
    await (await load()).program().parseAsync(rest, { from: "user" });
  } catch (error) {
    printError(error);
    Deno.exit(error instanceof UserError ? error.exitCode : 1);
  }
}
