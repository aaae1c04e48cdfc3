/** Running other programs from the project's scripts. */

import { fileURLToPath } from "node:url";

export const ROOT: string = fileURLToPath(new URL("..", import.meta.url)).replace(/\/$/, "");

/** Returns its output. A failure is thrown with what the program said. */
export async function mustRun(
  [program, ...args]: readonly string[],
  options: Deno.CommandOptions = {},
): Promise<string> {
  const output = await new Deno.Command(program, { cwd: ROOT, args, stdin: "null", ...options })
    .output();
  const [text, complaint] = [output.stdout, output.stderr].map((bytes) =>
    new TextDecoder().decode(bytes)
  );
  if (!output.success) {
    throw new Error(`${[program, ...args].join(" ")} failed:\n${complaint || text}`.trim());
  }
  return text;
}
