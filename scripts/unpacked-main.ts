/**
 * What main.ts is to the compiled form, this is to the self-unpacking one. It evaluates the program
 * and does not import it: Deno analyses each imported module, which takes 0.3 ms a kilobyte unless
 * it may keep a database in the user's home folder.
 */

import { chooseProgram } from "../commands/programs.ts";
import { calledName } from "../daemon/contract/self.ts";

const [name, args] = chooseProgram(calledName(), Deno.args);
const file = new URL(`${name}.js`, import.meta.url);
const run = name === "mcp"
  ? (await import(file.href)).default
  : (0, eval)(Deno.readTextFileSync(file));
await run(args, import.meta.url);
