/**
 * Jobs find a few scripts of gflow's on their PATH, such as `module`. On a `noexec` disk each is a
 * link to gflow, which then runs the script that lies beside the link.
 */

import { UserError } from "../../daemon/contract/errors.ts";
import { lastPart } from "../../daemon/contract/paths.ts";
import { findProgram } from "../../daemon/contract/search-path.ts";
import { calledPath, callerEnvironment, STAND_IN_ENDING } from "../../daemon/contract/self.ts";
import { becomeScript } from "../shared/exec.ts";

export function runStandIn(): never {
  const name = lastPart(calledPath());
  const script = findProgram(calledPath() + STAND_IN_ENDING);
  if (!script) throw new UserError(`gflow stands in for ${name} only inside a job`);
  becomeScript(name, Deno.readTextFileSync(script), Deno.args, callerEnvironment());
}
