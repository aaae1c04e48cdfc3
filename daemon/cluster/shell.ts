/** Runs shell scripts as a job's owner, here or on a cluster. */

import { type Account, asUser, isOwn } from "../os/accounts.ts";
import { bytesOf, environmentAsText, toBinary } from "../contract/environment.ts";
import { BASH } from "../execute/helpers.ts";
import type { LoginEnvironments } from "../execute/login-environment.ts";
import { runProgram } from "../os/programs.ts";

const TIMEOUT_MS = 60_000;
const MOST_COMPLAINT_CHARS = 300;
/** What a login would not give the daemon's own account, and ssh or Slurm may need. */
const PASSED_ON = ["SSH_AUTH_SOCK", "KRB5CCNAME", "SLURM_CONF"];

/** A script is a binary string, so that it can hold any environment. */
export const quoteBinary = (binary: string): string => `'${binary.replaceAll("'", "'\\''")}'`;
export const quote = (text: string): string => quoteBinary(toBinary(text));

export function oneLine(text: string): string {
  return text.trim().replace(/\s+/g, " ").slice(-MOST_COMPLAINT_CHARS).replace(/\.$/, "");
}

export class Shell {
  constructor(
    readonly account: Account,
    readonly logins: LoginEnvironments,
    readonly prefix: readonly string[],
  ) {}

  here(script: string): Promise<string[][]> {
    return this.#run([BASH, "-p"], script);
  }

  /** The script goes on standard input, so the second shell of ssh never sees a user's text. */
  there(script: string): Promise<string[][]> {
    return this.#run([...this.prefix, "sh"], script);
  }

  /**
   * The fields of each line that the script prints as `gflow|...`; a login may print others.
   * Throws unless the script ran to its end.
   */
  async #run(words: readonly string[], script: string): Promise<string[][]> {
    const env = environmentAsText(await this.logins.of(this.account));
    if (isOwn(this.account)) {
      const own = Deno.env.toObject();
      for (const name of PASSED_ON) if (own[name]) env[name] = own[name];
      env.PATH = [own.PATH, env.PATH].filter(Boolean).join(":");
    }
    const program = asUser(this.account, { argv: ["/usr/bin/env", "--", ...words], env });
    const { text, complaint } = await runProgram(program.argv, {
      env: program.env,
      timeoutMs: TIMEOUT_MS,
      // In braces, so that a script which is cut short does nothing.
      input: bytesOf(`{\ncd /; echo\n${script}\necho 'gflow|done'\n} </dev/null\n`),
    });
    const lines = text.split(/\r?\n/).filter((line) => line.startsWith("gflow|"));
    if (lines.pop() === "gflow|done") return lines.map((line) => line.split("|").slice(1));
    const said = complaint.replace(`${program.argv[0]} did not`, `${words[0]} did not`);
    throw new Error(oneLine(said) || `${words[0]} ended without an answer`);
  }
}
