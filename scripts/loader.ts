/**
 * The entry point of the built file, in both of its forms. It evaluates the program and does not
 * import it: Deno analyses each imported module, which takes 0.3 ms a kilobyte unless it may keep a
 * database in the user's home folder. Every path is relative to this module's URL, which is how a
 * compiled program reaches the files that it embeds.
 */

import { chooseProgram } from "../commands/programs.ts";
import { calledName } from "../daemon/contract/self.ts";

const [name, args] = chooseProgram(calledName(), Deno.args);
const chunks = new Map<string, unknown>();
const locate = (file: string): URL => new URL(`${name}/${file}`, import.meta.url);
const importLibrary = (library: string): Promise<unknown> =>
  import(locate(`../${library}.js`).href);

function loadChunk(file: string): unknown {
  if (!chunks.has(file)) {
    chunks.set(file, (0, eval)(Deno.readTextFileSync(locate(file)))(loadChunk, importLibrary));
  }
  return chunks.get(file);
}

const main = `${name}.js`;
await (name === "mcp" ? await import(locate(main).href) : loadChunk(main)).default(args);
