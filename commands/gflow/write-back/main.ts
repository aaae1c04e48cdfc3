/**
 * The process that looks after a snapshot job's directory, as the job's user. snapshot.sh starts it
 * and talks to it over two pipes:
 *
 *   it prints `ready`    the command can start
 *   its input ends       the command has exited
 *   it prints `busy`     the job has other processes, and it will finish once they have gone
 *   it prints `done`     it has handed over the output, or said why it could not
 *
 * It loads all of its code at the start, so an upgrade of gflow does not touch a running job.
 */

import { toBinary } from "../../../daemon/contract/environment.ts";
import { UserError } from "../../../daemon/contract/errors.ts";
import { describe, finish, pass, say } from "./hand-over.ts";
import { finishAbandoned, prepare, type Request } from "./prepare.ts";
import { isBusy, type Run } from "./run.ts";
import {
  directoryOf,
  entryAt,
  ERRNO,
  ignoreSignal,
  runOn,
  SystemError,
  unless,
  writeAll,
} from "./system.ts";

const STDOUT = 1;
/** These are for the job's command, but reach the whole process group. */
const SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGQUIT: 3, SIGUSR1: 10, SIGUSR2: 12, SIGTERM: 15 };
const FIRST_PASS_MS = 1000;
const INTERVAL_MS = 2000;
/** However many files there are, the passes take a small share of one core. */
const REST_PER_WORK = 20;
const BUSY_POLL_MS = 200;

export async function writeBack(words: readonly string[]): Promise<void> {
  surviveSignals();
  // By this name the daemon knows to let it finish, and not to take it for one of the job's own.
  Deno.writeTextFileSync("/proc/self/comm", "gflow-writeback");
  const [directory, snapshot, root, folder, job] = words.map(toBinary);
  const run = setUp({ directory, snapshot, root, folder, job });
  tellShell("ready");
  await follow(run);
  try {
    if (entryAt(directory)) finish(run);
    else say(`the directory of job ${job} was removed while it ran, so output may be missing`);
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    say(`cannot clear up after job ${job}: ${describe(error)}`);
  }
  tellShell("done");
}

function surviveSignals(): void {
  for (const [name, number] of Object.entries(SIGNALS)) {
    // Deno installs each handler once, on another thread. Without this it could do so afterwards.
    Deno.addSignalListener(name as Deno.Signal, () => {});
    ignoreSignal(number);
  }
}

function setUp(request: Request): Run {
  try {
    finishAbandoned(directoryOf(request.directory));
    return prepare(request);
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    runOn("rm -rf", request.directory);
    throw new UserError(`Cannot make the job's copy of the snapshot: ${describe(error)}`);
  }
}

/** The shell may have been killed. */
function tellShell(word: "ready" | "busy" | "done"): void {
  unless([ERRNO.EPIPE], () => writeAll(STDOUT, `${word}\n`, "the pipe"));
}

/** Until the job's last process has gone. What a pass cannot do, the last one tries again and says. */
async function follow(run: Run): Promise<void> {
  const passAndRest = (): void => {
    const began = performance.now();
    pass(run, false);
    timer = setTimeout(passAndRest, INTERVAL_MS + REST_PER_WORK * (performance.now() - began));
  };
  let timer = setTimeout(passAndRest, FIRST_PASS_MS);
  await Deno.stdin.read(new Uint8Array(1));
  if (isBusy(run)) {
    tellShell("busy");
    do await new Promise((resolve) => setTimeout(resolve, BUSY_POLL_MS)); while (isBusy(run));
  }
  clearTimeout(timer);
}
