/** Which conda environment a job runs in. */

import script from "../../daemon/contract/conda.sh" with { type: "text" };
import { UserError } from "../../daemon/contract/errors.ts";
import { findProgram } from "../../daemon/contract/search-path.ts";

/** The environment's prefix. The job's own activation looks for it in the same way. */
export async function findCondaPrefix(name: string): Promise<string> {
  const args = ["-p", "-c", script, "conda.sh", "find", name];
  const bash = findProgram("bash") ?? "/bin/bash";
  const { success, stdout, stderr } = await new Deno.Command(bash, { args }).output();
  const lastLine = (bytes: Uint8Array): string =>
    new TextDecoder().decode(bytes).trimEnd().split("\n").at(-1)!;
  if (!success) throw new UserError(lastLine(stderr));
  return lastLine(stdout);
}
