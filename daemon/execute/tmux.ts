/** A user's default tmux server, which only shows jobs. Nothing is ever typed into a pane. */

import type { Job } from "../../scheduler/model/job.ts";
import { environmentAsText } from "../contract/environment.ts";
import { MachineError } from "../contract/errors.ts";
import { SESSION_JOB_OPTION } from "../contract/wire.ts";
import { type Account, asUser } from "../os/accounts.ts";
import { sleep } from "../os/clock.ts";
import { noteFailure } from "../os/health.ts";
import { type ProgramResult, runProgram } from "../os/programs.ts";
import type { JobsUnit } from "./jobs-unit.ts";
import type { LoginEnvironments } from "./login-environment.ts";

const SERVER_WAS_EXITING = /server exited|lost server|no server running|error connecting/;
const TRIES = 5;
/** A job waits this long for its session, and then starts without one. */
const TIMEOUT_MS = 5000;
const HUNG_MS = 30_000;
/** A server is kept for this long after its last job. */
const IDLE_MS = 60_000;
/** Holds what `exit-empty` was before gflow turned it off. */
const EXIT_EMPTY_BEFORE = "@gflow-exit-empty";

/** tmux would take a final `;` for the end of the command. */
const argument = (text: string): string => text.replace(/;$/, "\\;");
/** For an argument in which tmux expands `#` formats. */
const literal = (text: string): string => argument(text.replaceAll("#", "##"));

export interface Pane {
  /** The path of its terminal. */
  readonly terminal: string;
  readonly holderPid: number;
  readonly serverPid: number;
  /** Those that tmux would give a program in the pane. */
  readonly variables: Readonly<Record<string, string>>;
}

const PANE_FORMAT =
  "gflow #{pane_tty} #{pane_pid} #{pid} #{pane_id} #{session_id} #{default-terminal} #{socket_path}";
const PANE_LINE = /^gflow (\/dev\/pts\/\d+) ([1-9]\d*) ([1-9]\d*) (%\d+) \$(\d+) (\S*) (.*)$/m;

function parsePane(text: string): Pane {
  const match = PANE_LINE.exec(text);
  if (!match) throw new Error("tmux did not name the new pane");
  const [, terminal, holder, server, pane, session, term, socket] = match;
  const variables = {
    TMUX: `${socket},${server},${session}`,
    TMUX_PANE: pane,
    TERM: term || "screen",
  };
  return { terminal, holderPid: Number(holder), serverPid: Number(server), variables };
}

export class Tmux {
  #listing?: Promise<Set<string>>;
  /** The answer for a while after a time-out, so that a hung server does not delay every job. */
  #hung?: { readonly result: ProgramResult; readonly until: number };
  /** The jobs that this daemon has given a session, until they end. */
  readonly #shown = new Set<number>();
  #idleTimer?: ReturnType<typeof setTimeout>;

  constructor(
    readonly program: string,
    public account: Account,
    readonly logins: LoginEnvironments,
    readonly jobsUnit?: JobsUnit,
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

  /** Makes a session whose one pane runs `holder`. Returns "taken" if the name is. */
  async open({ id, name }: Job, holder: readonly string[]): Promise<Pane | "taken"> {
    clearTimeout(this.#idleTimer);
    this.#shown.add(id);
    const size = ["-x", "160", "-y", "48"];
    const args = [
      ["new-session", "-dPF", PANE_FORMAT, "-s", literal(name), ...size, ...holder.map(argument)],
      ["set-option", SESSION_JOB_OPTION, String(id)],
      // Whatever tmux.conf says, nothing but its own end closes a job, and that does.
      ["set-option", "destroy-unattached", "off"],
      ["set-option", "-w", "remain-on-exit", "off"],
      ["set-option", "-s", "exit-unattached", "off"],
      // A server that exits with its last session races the next launch.
      ["set-option", "-soqF", EXIT_EMPTY_BEFORE, "#{exit-empty}"],
      ["set-option", "-s", "exit-empty", "off"],
    ].flatMap((each) => [";", ...each]).slice(1);
    for (let tries = 1;; tries++) {
      const { ok, text, complaint } = await this.#run(args, { mayStartServer: true });
      if (ok) return parsePane(text);
      if (complaint.includes("duplicate session")) return "taken";
      if (tries === TRIES || !SERVER_WAS_EXITING.test(complaint)) {
        throw new Error(complaint.split("\n")[0] || "tmux failed without a word");
      }
      await sleep(20 * tries);
    }
  }

  /** The job has ended, whichever daemon gave it its session. */
  forget(id: number): void {
    this.#shown.delete(id);
    if (this.#shown.size > 0) return;
    clearTimeout(this.#idleTimer);
    this.#idleTimer = setTimeout(() => this.letExit(), IDLE_MS);
  }

  /** The server then exits as soon as it has no session, unless its own config says otherwise. */
  async letExit(): Promise<void> {
    if (this.#idleTimer === undefined && this.#shown.size === 0) return;
    this.#idleTimer = undefined;
    const before = `#{?#{==:#{${EXIT_EMPTY_BEFORE}},},#{exit-empty},#{${EXIT_EMPTY_BEFORE}}}`;
    const restore = ["set-option", "-sF", "exit-empty", before];
    await this.#run([...restore, ";", "set-option", "-suq", EXIT_EMPTY_BEFORE])
      .catch((error) => noteFailure("Letting a tmux server exit", error));
  }

  async panePid(name: string): Promise<number | undefined> {
    const args = ["list-panes", "-s", "-t", `=${name}:`, "-F", "#{pane_pid}"];
    const { text, outcome, complaint } = await this.#run(args);
    if (typeof outcome !== "number") throw new MachineError(`tmux cannot be asked: ${complaint}`);
    return parseInt(text) || undefined;
  }

  /** A server that this call starts keeps this environment for the user's own later sessions. */
  async #environment(): Promise<Record<string, string>> {
    const { TMUX: _, ...environment } = environmentAsText(await this.logins.of(this.account));
    return environment;
  }

  async #run(args: string[], { mayStartServer = false } = {}): Promise<ProgramResult> {
    if (this.#hung && performance.now() < this.#hung.until) return this.#hung.result;
    // Without -u, a client in the C locale prints other letters as `_`.
    const client = { argv: [this.program, "-u", ...args], env: await this.#environment() };
    // tmux ties its panes to the unit that started the server, which must not be the daemon's.
    const { argv, env } = mayStartServer && this.jobsUnit
      ? this.jobsUnit.asUser(this.account, client)
      : asUser(this.account, client);
    const result = await runProgram(argv, { env, timeoutMs: TIMEOUT_MS });
    if (result.outcome !== "timed out") return result;
    const complaint = `it did not answer within ${TIMEOUT_MS / 1000} s`;
    this.#hung = { result: { ...result, complaint }, until: performance.now() + HUNG_MS };
    return this.#hung.result;
  }
}
