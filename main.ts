/** The one entry point. It picks the program by the name it was called by, or by its first word. */

import { runProgram } from "./commands/programs.ts";
import { calledName } from "./daemon/contract/self.ts";

await runProgram(calledName(), Deno.args);
