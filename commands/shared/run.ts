import { UserError } from "../../daemon/contract/errors.ts";
import type { AnyCommand } from "./parse/command.ts";
import { printError } from "./terminal/output.ts";

/** Runs a program until its action ends. Whatever goes wrong reaches the user as one line and an exit code. */
export async function runProgram(program: () => AnyCommand, args: string[]): Promise<void> {
  try {
    await program().parseAsync(args, { from: "user" });
  } catch (error) {
    printError(error);
    Deno.exit(error instanceof UserError ? error.exitCode : 1);
  }
  // Deno's own way out takes 2 ms more.
  Deno.exit();
}
