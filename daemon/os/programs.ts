/**
 * Starting other programs. `Deno.Command` forks, which takes 6 ms in a small daemon and more with
 * every stored job; `posix_spawn` takes a tenth of that at any size.
 */

import { MachineError, messageOf, unless } from "../contract/errors.ts";
import { readStart } from "./files.ts";
import { cString, cStrings, libc, O_CLOEXEC, O_RDWR } from "./libc.ts";

export const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

const [SETSIGDEF, SETSIGMASK, SETSID] = [0x04, 0x08, 0x80];
const MFD_CLOEXEC = 1;
const WNOHANG = 1;
/** More than either of libc's opaque structures takes. */
const OPAQUE_BYTES = 512;

const devNull = libc.open(cString("/dev/null"), O_RDWR | O_CLOEXEC);
const attributes = new Uint8Array(OPAQUE_BYTES);
libc.posix_spawnattr_init(attributes);
libc.posix_spawnattr_setsigdefault(attributes, new Uint8Array(128).fill(0xff));
libc.posix_spawnattr_setflags(attributes, SETSIGDEF | SETSIGMASK | SETSID);

/** A command line with its whole environment. */
export interface Program {
  readonly argv: readonly string[];
  readonly env: Readonly<Record<string, string>>;
}

/** In a session of its own, with every signal at its default. */
function spawn({ argv, env }: Program, streams: readonly number[]): number {
  const [pid, actions] = [new Int32Array(new ArrayBuffer(4)), new Uint8Array(OPAQUE_BYTES)];
  libc.posix_spawn_file_actions_init(actions);
  streams.forEach((from, to) => libc.posix_spawn_file_actions_adddup2(actions, from, to));
  const variables = cStrings(Object.entries(env).map((entry) => entry.join("=")));
  const error = libc.posix_spawnp(
    pid,
    cString(argv[0]),
    actions,
    attributes,
    cStrings(argv),
    variables,
  );
  libc.posix_spawn_file_actions_destroy(actions);
  if (error === 0) return pid[0];
  throw new MachineError(
    `${argv[0]} cannot be run: ${Deno.UnsafePointerView.getCString(libc.strerror(error)!)}`,
  );
}

/** By pid, what is told the child's wait status. No thread waits, so a hung child holds up nothing. */
const children = new Map<number, (status: number) => void>();

function reap(): void {
  const status = new Int32Array(new ArrayBuffer(4));
  for (const [pid, tell] of children) {
    if (libc.waitpid(pid, status, WNOHANG) !== 0 && children.delete(pid)) tell(status[0]);
  }
}

let isListening = false;

function listen(): void {
  if (!isListening) Deno.addSignalListener("SIGCHLD", reap);
  isListening = true;
}

function start(
  program: Program,
  streams: readonly number[],
): { pid: number; status: Promise<number> } {
  listen();
  const pid = spawn(program, streams);
  return { pid, status: new Promise((resolve) => children.set(pid, resolve)) };
}

/** After `becomeProgram`, the children of the earlier program are this one's to reap. */
export function adoptChildren(): void {
  const pids = readStart(`/proc/self/task/${Deno.pid}/children`)?.match(/\d+(?= )/g) ?? [];
  if (pids.length === 0) return;
  listen();
  for (const pid of pids) children.set(Number(pid), () => {});
  reap();
}

/** Runs another program in this process, which keeps its pid. */
export function becomeProgram({ argv, env }: Program): never {
  const variables = Object.entries(env).map((entry) => entry.join("="));
  libc.execve(cString(argv[0]), cStrings(argv), cStrings(variables));
  throw new MachineError(`${argv[0]} cannot be run`);
}

/** Starts a program that outlives the daemon. */
export function startDetached(program: Program): { pid: number; status: Promise<number> } {
  return start(program, [devNull, devNull, devNull]);
}

export interface ProgramResult {
  readonly ok: boolean;
  /** Its exit code, or else why there is none. */
  readonly outcome: number | "not started" | "timed out" | "killed";
  readonly bytes: Uint8Array;
  readonly text: string;
  /** What it said on standard error, or why it did not run to its end. */
  readonly complaint: string;
}

export interface ProgramOptions {
  /** The whole environment; the daemon's own if unset. */
  readonly env?: Readonly<Record<string, string>>;
  readonly timeoutMs?: number;
  readonly input?: Uint8Array;
  /** Ends it as the time-out would. */
  readonly signal?: AbortSignal;
}

const MOST_OUTPUT_BYTES = 16 * 2 ** 20;

function readOutput(fd: number): Uint8Array {
  const path = `/proc/self/fd/${fd}`;
  if (Deno.statSync(path).size > MOST_OUTPUT_BYTES) throw new Error("its output is too large");
  return Deno.readFileSync(path);
}

/** Never rejects, and never waits past the time-out, whatever the program leaves running. */
export async function runProgram(
  argv: readonly string[],
  { env = Deno.env.toObject(), timeoutMs = 15_000, input, signal }: ProgramOptions = {},
): Promise<ProgramResult> {
  const [stdout, stderr] = [1, 2].map(() => libc.memfd_create(cString("output"), MFD_CLOEXEC));
  const stdin = input ? libc.memfd_create(cString("input"), MFD_CLOEXEC) : devNull;
  let timer;
  let outcome: ProgramResult["outcome"] = "not started";
  try {
    if (Math.min(stdin, stdout, stderr) < 0) {
      throw new Error(`${argv[0]} cannot be run: too many open files`);
    }
    if (input) Deno.writeFileSync(`/proc/self/fd/${stdin}`, input);
    const { pid, status: exited } = start({ argv, env }, [stdin, stdout, stderr]);
    const timeout = new Promise<void>((resolve) => {
      timer = setTimeout(resolve, signal?.aborted ? 0 : timeoutMs);
      signal?.addEventListener("abort", () => resolve());
    });
    const status = await Promise.race([exited, timeout]);
    if (status === undefined) {
      outcome = "timed out";
      unless(["ESRCH"], () => Deno.kill(-pid, "SIGKILL"));
      throw new Error(`${argv[0]} did not answer within ${timeoutMs / 1000} s`);
    }
    const bytes = readOutput(stdout);
    const [text, complaint] = [bytes, readOutput(stderr)].map((each) =>
      new TextDecoder().decode(each)
    );
    return {
      ok: status === 0,
      outcome: status & 0x7f ? "killed" : status >> 8,
      bytes,
      text,
      complaint: complaint.trim(),
    };
  } catch (error) {
    return { ok: false, outcome, bytes: new Uint8Array(), text: "", complaint: messageOf(error) };
  } finally {
    clearTimeout(timer);
    if (input) libc.close(stdin);
    libc.close(stdout);
    libc.close(stderr);
  }
}
