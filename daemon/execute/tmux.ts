/** A user's default tmux server. Nothing is ever typed into a pane. */

import type { Job } from "../../scheduler/model/job.ts";
import { type Account, asUser } from "../os/accounts.ts";
import { sleep } from "../os/clock.ts";
import { environmentAsText } from "../contract/environment.ts";
import { SESSION_JOB_OPTION } from "../contract/wire.ts";
import { type ProgramResult, runProgram } from "../os/programs.ts";
import type { LoginEnvironments } from "./login-environment.ts";

const SERVER_WAS_EXITING = /server exited|lost server|no server running|error connecting/;
const TRIES = 5;

/** tmux would take a final `;` for the end of the command. */
const argument = (text: string): string => text.replace(/;$/, "\\;");
/** For an argument in which tmux expands `#` formats. */
const literal = (text: string): string => argument(text.replaceAll("#", "##"));
const shellQuoted = (word: string): string => `'${word.replaceAll("'", "'\\''")}'`;

/** log-writer.sh, and its two files. */
export interface LogWriter {
  readonly script: string;
  readonly log: string;
  readonly status: string;
}

export class Tmux {
  #listing?: Promise<Set<string>>;

  constructor(
    readonly program: string,
    readonly account: Account,
    readonly logins: LoginEnvironments,
  ) {}

  async socket(): Promise<string> {
    const { TMUX_TMPDIR } = await this.#environment();
    return `${TMUX_TMPDIR || "/tmp"}/tmux-${this.account.uid}/default`;
  }

  /** Callers at the same time share one call. A session that it misses is met at the launch. */
  sessions(): Promise<Set<string>> {
    return this.#listing ??= this.#run(["list-sessions", "-F", "#{session_name}"])
      .then(({ text }) => new Set(text.split("\n").filter(Boolean)))
      .finally(() => this.#listing = undefined);
  }

  /**
   * Starts `command` in a new session, with its output piped to `writer`. It is one call, so no
   * output is lost. Returns "taken" if the name is.
   */
  async start(
    { id, name }: Job,
    command: string[],
    writer: LogWriter,
  ): Promise<"started" | "taken"> {
    const [log, status, script] = [writer.log, writer.status, writer.script].map(shellQuoted);
    const pipe = `log=${log} status=${status}; . ${script}`.replaceAll("%", "%%");
    const args = [
      ["new-session", "-d", "-s", literal(name), "-x", "160", "-y", "48", ...command.map(argument)],
      ["pipe-pane", literal(pipe)],
      ["set-option", SESSION_JOB_OPTION, String(id)],
      // Whatever tmux.conf says, nothing but its own end closes a job, and that does.
      ["set-option", "destroy-unattached", "off"],
      ["set-option", "-w", "remain-on-exit", "off"],
      ["set-option", "-s", "exit-unattached", "off"],
      // A server that exits with its last session races the next launch.
      ["set-option", "-s", "exit-empty", "off"],
    ].flatMap((each) => [";", ...each]).slice(1);
    for (let tries = 1;; tries++) {
      const { ok, complaint } = await this.#run(args);
      if (ok) return "started";
      if (complaint.includes("duplicate session")) return "taken";
      if (tries === TRIES || !SERVER_WAS_EXITING.test(complaint)) {
        throw new Error(`tmux could not start it: ${complaint}`);
      }
      await sleep(20 * tries);
    }
  }

  async panePid(name: string): Promise<number | undefined> {
    const { text } = await this.#run(["list-panes", "-s", "-t", `=${name}:`, "-F", "#{pane_pid}"]);
    return parseInt(text) || undefined;
  }

  /** A server that this call starts keeps this environment for the user's own later sessions. */
  async #environment(): Promise<Record<string, string>> {
    const { TMUX: _, ...environment } = environmentAsText(await this.logins.of(this.account));
    return environment;
  }

  async #run(args: string[]): Promise<ProgramResult> {
    // Without -u, a client in the C locale prints other letters as `_`.
    const { argv, env } = asUser(this.account, {
      argv: [this.program, "-u", ...args],
      env: await this.#environment(),
    });
    return runProgram(argv, { env });
  }
}
