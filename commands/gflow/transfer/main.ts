/**
 * What the daemon has done with a user's files for a job on a cluster, in a process of that user's.
 * The request is JSON on standard input, and so is the answer on standard output.
 */

import { causeOf, isSystemError, messageOf, UserError } from "../../../daemon/contract/errors.ts";
import type { Outcome } from "../../../daemon/contract/wire/cluster.ts";
import { write } from "../../shared/terminal/output.ts";
import { deliver } from "./deliver.ts";
import { pack } from "./pack.ts";

export async function transfer(program: string): Promise<void> {
  const request = await new Response(Deno.stdin.readable).json();
  let outcome: Outcome<unknown>;
  try {
    outcome = { result: program === "__pack" ? await pack(request) : deliver(request) };
  } catch (error) {
    if (!(error instanceof UserError) && !isSystemError(error)) throw error;
    outcome = { refusal: error instanceof UserError ? messageOf(error) : causeOf(error) };
  }
  write(JSON.stringify(outcome));
}
