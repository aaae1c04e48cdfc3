/** Runs shell scripts as a job's owner, here or on a cluster. */

import { type Account, asUser, isOwn } from "../os/accounts.ts";
import { bytesOf, environmentAsText, toBinary } from "../contract/environment.ts";
import { BASH } from "../execute/helpers.ts";
import type { LoginEnvironments } from "../execute/login-environment.ts";
import { LONGEST_TIMER_MS } from "../os/clock.ts";
import { runProgram } from "../os/programs.ts";
import type { Login } from "./login.ts";

const TIMEOUT_MS = 60_000;
/** For a script that goes through many files, or large ones. */
export const FILE_WORK_MS = 30 * 60_000;
const MOST_COMPLAINT_CHARS = 300;
/** What a login would not give the daemon's own account, and ssh or Slurm may need. */
const PASSED_ON = ["SSH_AUTH_SOCK", "KRB5CCNAME", "SLURM_CONF"];

/** A script is a binary string, so that it can hold any environment. */
export const quoteBinary = (binary: string): string => `'${binary.replaceAll("'", "'\\''")}'`;
export const quote = (text: string): string => quoteBinary(toBinary(text));
export const quoteAll = (texts: readonly string[]): string => texts.map(quote).join(" ");

/** A field that a script has printed through `base64`, since it may hold any character. */
export const decodeField = (base64: string): string =>
  new TextDecoder().decode(Uint8Array.fromBase64(base64));

export function oneLine(text: string): string {
  return text.trim().replace(/\s+/g, " ").slice(-MOST_COMPLAINT_CHARS).replace(/\.$/, "");
}

/** How a cluster is reached. */
export interface Reach {
  readonly prefix: readonly string[];
  /** Scripts run there in bash, with the variables of a login shell. */
  readonly asLogin: boolean;
  readonly login: Login;
}

export interface Patience {
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

/** For a program that notices a dead connection by itself. */
export const untilAborted = (signal: AbortSignal): Patience => ({
  timeoutMs: LONGEST_TIMER_MS,
  signal,
});

/** In braces, so that a script which is cut short does nothing. */
const whole = (script: string): string =>
  `{\ncd /; echo\n${script}\necho 'gflow|done'\n} </dev/null\n`;

/** On a descriptor of its own, where a profile that reads its input cannot take it. */
function inLoginShell(script: string): string {
  const end = `GFLOW_${crypto.randomUUID().replaceAll("-", "")}`;
  return `exec bash -lc 'exec bash -p /dev/fd/3' </dev/null 3<<'${end}'\n${script}${end}\n`;
}

export class Shell {
  constructor(
    readonly account: Account,
    readonly logins: LoginEnvironments,
    readonly reach: Reach,
  ) {}

  here(script: string, patience: Patience = {}): Promise<string[][]> {
    return this.#run([BASH, "-p"], whole(script), patience);
  }

  /** For a script that runs here, and itself logs in to the cluster. */
  across(script: string, patience: Patience = {}): Promise<string[][]> {
    return this.reach.login.attempt(() => this.here(script, patience));
  }

  /** The script goes on standard input, so the second shell of ssh never sees a user's text. */
  there(script: string, patience: Patience = {}): Promise<string[][]> {
    const { prefix, asLogin, login } = this.reach;
    const text = asLogin ? inLoginShell(whole(script)) : whole(script);
    return login.attempt(() => this.#run([...prefix, "sh"], text, patience));
  }

  /**
   * The fields of each line that the script prints as `gflow|...`; a login may print others.
   * Throws unless the script ran to its end.
   */
  async #run(words: readonly string[], script: string, patience: Patience): Promise<string[][]> {
    const env = environmentAsText(await this.logins.of(this.account));
    if (isOwn(this.account)) {
      const own = Deno.env.toObject();
      for (const name of PASSED_ON) if (own[name]) env[name] = own[name];
      env.PATH = [own.PATH, env.PATH].filter(Boolean).join(":");
    }
    const { agent } = this.reach.login;
    if (agent) env.SSH_AUTH_SOCK = agent;
    const program = asUser(this.account, { argv: ["/usr/bin/env", "--", ...words], env });
    const { text, complaint } = await runProgram(program.argv, {
      env: program.env,
      timeoutMs: TIMEOUT_MS,
      ...patience,
      input: bytesOf(script),
    });
    const lines = text.split(/\r?\n/).filter((line) => line.startsWith("gflow|"));
    if (lines.pop() === "gflow|done") return lines.map((line) => line.split("|").slice(1));
    const said = complaint.replace(`${program.argv[0]} did not`, `${words[0]} did not`);
    throw new Error(oneLine(said) || `${words[0]} ended without an answer`);
  }
}
