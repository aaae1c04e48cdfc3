/** Running the daemon's helper programs. */

import { attempt, causeOf } from "./contract/errors.ts";

export interface ProgramResult {
  readonly ok: boolean;
  readonly bytes: Uint8Array;
  readonly text: string;
  /** What it said on standard error, or why it did not run to its end. */
  readonly complaint: string;
}

export interface ProgramOptions {
  /** The whole environment; the daemon's own if unset. */
  readonly env?: Record<string, string>;
  readonly cwd?: string;
  readonly timeoutMs?: number;
}

/** Never rejects, and never waits past the time-out, whatever the program leaves running. */
export async function runProgram(
  [program, ...args]: readonly string[],
  { env, cwd = "/", timeoutMs = 15_000 }: ProgramOptions = {},
): Promise<ProgramResult> {
  const failed = (complaint: string): ProgramResult => ({
    ok: false,
    bytes: new Uint8Array(),
    text: "",
    complaint,
  });
  let timer;
  try {
    const streams = { stdin: "null", stdout: "piped", stderr: "piped" } as const;
    const options = { args, env, cwd, clearEnv: env !== undefined, detached: true, ...streams };
    const child = new Deno.Command(program, options).spawn();
    const timeout = new Promise<void>((resolve) => timer = setTimeout(resolve, timeoutMs));
    const output = await Promise.race([child.output(), timeout]);
    if (!output) {
      attempt(() => Deno.kill(-child.pid, "SIGKILL"));
      return failed(`${program} did not answer within ${timeoutMs / 1000} s`);
    }
    const [text, complaint] = [output.stdout, output.stderr].map((b) =>
      new TextDecoder().decode(b)
    );
    return { ok: output.success, bytes: output.stdout, text, complaint: complaint.trim() };
  } catch (error) {
    return failed(causeOf(error));
  } finally {
    clearTimeout(timer);
  }
}
