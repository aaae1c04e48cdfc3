/**
 * The files through which the daemon and a job's runner talk. They exist while the job runs.
 *
 * `ID.launch`: the fields of a `Launch` as `name=value`, each ended by NUL. There is a `variable`
 *   for each of the environment's, a `word` for each of the command's, a `limit` for each,
 *   and a `check` for each word of the command that checks the job's code.
 * `ID.script`: the job's script, if it has no path of its own.
 * `ID.job`: the job as JSON, by which a daemon that cannot read its state still knows what runs.
 * `ID.notebook`: what the daemon has done to the job.
 * `ID.usage`: what the job has used so far.
 * `ID.progress`: the job's `$GFLOW_PROGRESS_FILE`.
 * `ID.asked`: the waits for input that have been announced.
 * `ID.warning`: when a Slurm job gets its `--signal`, in milliseconds from its start; empty for never.
 * `ID.steps`: a line from each srun in the job, by which they number themselves.
 * `ID.containers`: the container engines that the job has used; see containers/engine.ts.
 * `ID.status`: lines that both sides append, so that their order settles every race:
 *   mode MODE         how the job is run; the last one counts
 *   relay RUNNER PID START   the relay that started that runner
 *   outside PID       grun's runner waits to be moved into the job's cgroup
 *   admitted          the daemon has done that, or has found that it cannot
 *   entering          the runner is entering the job's directory, which can hang
 *   error TEXT        the job could not be started
 *   claim PID START   the job begins; the daemon claims as pid 0 to keep any from it
 *   stopping          the daemon has begun to signal the job
 *   code FINDING...   the job's code has changed since its submission
 *   terminated WHO    the runner, or the relay, got SIGTERM
 *   cut WHY           part of the output is not in the log: limit, disk or lost
 *   exit CODE TIME    the payload has exited
 *   hangup            the job's terminal or tmux session was closed
 *   unshown           systemd ended the job's tmux pane, which is no reason to end the job
 *   left              a runner of release 1.0.0 has become the shell of a kept session
 *   logged            the log is complete
 * The relay also touches this file twice a minute, which shows until when the machine was up.
 */

import type { Job, Running } from "../../scheduler/model/job.ts";
import { bytesOf, type Environment, toBinary } from "../contract/environment.ts";
import { ABSENT, attempt, unless } from "../contract/errors.ts";
import { type Account, handOver } from "../os/accounts.ts";
import { PRIVATE, readIfPresent, readStart } from "../os/files.ts";
import type { ProcessId } from "../os/processes.ts";
import { checkFolder } from "../store/claim-folder.ts";
import { longListOf } from "../store/shared-lists.ts";
import { fromStoredJob, toStoredJob } from "../store/stored-job.ts";

/** Behind a relay, on a terminal or a pipe; without one; or on grun's terminal. */
export type RunMode = "terminal" | "pipe" | "process" | "attached";

export interface Launch {
  readonly mode: RunMode;
  readonly directory: string;
  readonly umask: number;
  readonly marker: number;
  /** A `cgroup.procs` file for the payload to enter. */
  readonly cgroup?: string;
  /** The runner starts outside the job's cgroup, and waits for the daemon to move it. */
  readonly needsAdmission: boolean;
  readonly log: string;
  /** Where the runner, as the job's owner, puts a link to the log. */
  readonly logLink?: string;
  /** `s:8192` for `ulimit -S -s 8192`. */
  readonly limits: readonly string[];
  readonly noInput: boolean;
  /** A directory for the runner to make, and to remove after the job. */
  readonly scratch?: string;
  readonly keepSession?: boolean;
  /** For the runner to print before the job's own output. */
  readonly notice?: string;
  /** Of the tmux pane that shows the job: its terminal, and two pids. */
  readonly paneTerminal?: string;
  readonly paneHolder?: number;
  readonly paneServer?: number;
  readonly maxLogBytes?: number;
  /** The numbers of two system calls, which Perl has no names for. */
  readonly prctlCall: number;
  readonly fstatfsCall: number;
  readonly environment: Environment;
  readonly argv: readonly string[];
  readonly codeCheck: readonly string[];
}

export interface Report {
  readonly hasTerminal: boolean;
  /** Release 1.0.0 started it, as the command of a tmux pane. */
  readonly inPane: boolean;
  readonly relay?: ProcessId;
  /** The first claim. */
  readonly runner?: ProcessId;
  readonly exit?: { readonly code: number; readonly at: number };
  readonly error?: string;
  readonly code?: string;
  /** The pid of a runner that waits to be moved into the job's cgroup. */
  readonly outside?: number;
  readonly entering: boolean;
  /** Something outside the job sent SIGTERM to all of its processes, as a shutdown does. */
  readonly sweptAway: boolean;
  readonly cuts: readonly string[];
  readonly stopping: boolean;
  /** The daemon's first signal came before any exit. */
  readonly stoppedFirst: boolean;
  readonly hangup: boolean;
  readonly left: boolean;
  readonly logged: boolean;
}

/** A write that a full disk cut short runs into the next line, and its numbers cannot be trusted. */
function isSound(line: string): boolean {
  return !/^(claim|relay|exit)( |$)/.test(line) ||
    /^((claim|relay \d{1,10}) \d{1,10} \d{1,15}|exit \d{1,3} \d{1,11}(\.\d+)?)$/.test(line);
}

export function parseReport(text: string): Report {
  // What follows the last line end is still being written.
  const lines = text.split("\n").slice(0, -1).filter(isSound).map((line) => line.split(" "));
  const position = (word: string): number => lines.findIndex(([first]) => first === word);
  const rest = (word: string): string[] | undefined => lines[position(word)]?.slice(1);
  const all = (word: string): string[] =>
    lines.filter(([first]) => first === word).map(([, value]) => value);
  const [claim, exit] = [rest("claim")?.map(Number), rest("exit")?.map(Number)];
  const stopping = position("stopping") >= 0;
  const mode = lines.findLast(([first]) => first === "mode")?.[1];
  const relay = lines.find(([first, runner]) => first === "relay" && Number(runner) === claim?.[0]);
  const inPane = !relay && (mode === "tmux" || mode === "keep");
  return {
    hasTerminal: inPane || mode === "terminal",
    inPane,
    relay: relay && { pid: Number(relay[2]), start: Number(relay[3]) },
    runner: claim && { pid: claim[0], start: claim[1] },
    exit: exit && { code: exit[0], at: Math.round(exit[1] * 1000) },
    error: rest("error")?.join(" "),
    code: rest("code")?.join(" "),
    outside: Number(rest("outside")?.[0]) || undefined,
    entering: position("entering") >= 0,
    sweptAway: ["runner", "relay"].every((who) => all("terminated").includes(who)),
    cuts: all("cut"),
    stopping,
    stoppedFirst: stopping && (!exit || position("stopping") < position("exit")),
    hangup: position("hangup") >= 0,
    left: position("left") >= 0,
    logged: position("logged") >= 0,
  };
}

export class Spool {
  readonly base: string;
  readonly status: string;
  readonly script: string;
  readonly notebook: string;
  readonly usage: string;
  readonly steps: string;
  readonly progress: string;
  readonly asked: string;
  readonly warning: string;
  readonly containers: string;

  constructor(folder: string, readonly id: number) {
    this.base = `${folder}/${id}`;
    this.status = `${this.base}.status`;
    this.script = `${this.base}.script`;
    this.notebook = `${this.base}.notebook`;
    this.usage = `${this.base}.usage`;
    this.steps = `${this.base}.steps`;
    this.progress = `${this.base}.progress`;
    this.asked = `${this.base}.asked`;
    this.warning = `${this.base}.warning`;
    this.containers = `${this.base}.containers`;
  }

  create(job: Job<Running>, account: Account): void {
    // The first line gives the file a block, so that the rest fits even on a full disk.
    if (this.ownerUid() === undefined) this.note("created");
    handOver(this.status, account);
    this.saveJob(job);
  }

  /** Safe to repeat while a runner from an earlier attempt is starting. */
  prepare(launch: Launch, account: Account): void {
    this.note(`mode ${launch.mode}`);
    const { environment, argv, umask, limits, codeCheck, ...rest } = launch;
    const settings = Object.entries({ ...rest, umask: umask.toString(8) });
    const fields = [
      ...settings.map(([name, value]) => toBinary(`${name}=${value || ""}`)),
      ...limits.map((limit) => `limit=${limit}`),
      ...[...environment].map(([name, value]) => `variable=${name}=${value}`),
      ...codeCheck.map((word) => `check=${toBinary(word)}`),
      ...argv.map((word) => `word=${toBinary(word)}`),
    ];
    this.replace(`${this.base}.launch`, bytesOf(fields.join("\0") + "\0"), account);
  }

  /** Undefined while there is no status file. */
  ownerUid(): number | undefined {
    return unless(ABSENT, () => Deno.statSync(this.status))?.uid ?? undefined;
  }

  replace(path: string, bytes: Uint8Array, account?: Account): void {
    checkFolder();
    Deno.writeFileSync(`${this.base}.new`, bytes, { mode: PRIVATE });
    if (account) handOver(`${this.base}.new`, account);
    Deno.renameSync(`${this.base}.new`, path);
  }

  saveJob(job: Job<Running>): void {
    // Its dependencies have been met, and a long list would be written again for each job.
    const spec = longListOf(job) ? { ...job.spec, dependsOn: undefined } : job.spec;
    const text = JSON.stringify(toStoredJob({ ...job, spec }));
    this.replace(`${this.base}.job`, new TextEncoder().encode(text));
  }

  savedJob(): Job<Running> | undefined {
    const bytes = readIfPresent(`${this.base}.job`);
    // It is not synced, so a power cut can leave it empty or cut short.
    const stored: unknown = bytes && attempt(() => JSON.parse(new TextDecoder().decode(bytes)));
    return stored ? fromStoredJob(stored) as Job<Running> : undefined;
  }

  note(line: string): void {
    checkFolder();
    Deno.writeTextFileSync(this.status, `${line}\n`, { append: true, mode: PRIVATE });
  }

  report(): Report {
    checkFolder();
    // Only its start: the job's owner can make the file as large as they like.
    return parseReport(readStart(this.status) ?? "");
  }

  /** The launch file goes first: a late runner that finds it gone does nothing. */
  remove(): void {
    checkFolder();
    const kinds = [
      "job",
      "script",
      "notebook",
      "usage",
      "steps",
      "progress",
      "asked",
      "warning",
      "containers",
      "new",
    ];
    for (const kind of ["launch", ...kinds, "status"]) {
      unless(ABSENT, () => Deno.removeSync(`${this.base}.${kind}`));
    }
  }
}
