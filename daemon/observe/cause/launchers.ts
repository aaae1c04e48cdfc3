/** What launchers say when a worker has failed, and what the other workers say then. */

import { signalNamed, signalNumber } from "../../contract/signals.ts";
import { anyOf } from "./chatter.ts";
import type { Line } from "./lines.ts";

/** A launcher's word that a worker has ended. */
export interface Report {
  readonly line: Line;
  readonly exitCode?: number;
  readonly signal?: number;
  readonly rank?: string;
  /** Where the workers' output starts: after the report of an earlier attempt. */
  readonly since: number;
}

const TORCHRUN = /failed \(exitcode: (?<code>-?\d{1,3})\) local_rank: (?<rank>\d{1,6})/;

const REPORTS: readonly RegExp[] = [
  TORCHRUN,
  // DeepSpeed. The command in this line is the last rank's, whichever failed.
  /exits with return code = (?<code>-?\d{1,3})/,
  // Lightning.
  /\[rank: (?<rank>\d{1,6})\] Child process with PID \d{1,9} terminated with code (?<code>-?\d{1,3})/,
  // torch.multiprocessing.spawn.
  /process (?<rank>\d{1,6}) terminated with (?:signal (?<signal>\w{1,12})|exit code (?<code>\d{1,3}))/,
  // accelerate, and any script that runs another.
  /CalledProcessError: .{0,1600}(?:exit status (?<code>\d{1,3})|<Signals\.(?<signal>\w{1,12}))/,
  /mpirun noticed that process rank (?<rank>\d{1,6}) .{0,200}on signal (?<signal>\d{1,2})/,
  /^Primary job {1,2}terminated normally, but|mpirun detected that one or more processes exited/,
  /^srun: error: .{1,100}: tasks? [\d,-]{1,100}: Exited with exit code (?<code>\d{1,3})/,
  // SGLang.
  /Received sigquit from a child process/,
];

/** An exception that says only that some other process or thread has failed. */
export const RELAYED = anyOf(
  /ChildFailedError|ProcessExitedException|CalledProcessError|BrokenProcessPool|SignalException/,
  /(?:Engine core|WorkerProc) initialization failed|Engine process failed to start|EngineDeadError/,
  /[Ss]ee (?:root cause|stack trace)|stack trace above for the root cause|Trials did not complete/,
  /Connection (?:reset|closed) by|DistNetworkError|DistStoreError|Broken ?[Pp]ipe|^EOFError$/,
  /Pin memory thread exited unexpectedly|^KeyboardInterrupt|^RuntimeError: cancelled$/,
);

const STOPPING = /Sending process \d{1,9} closing signal|\] Killing subprocess \d/;
const SUMMARY_EXIT = /^ {1,4}exitcode {0,4}: (?<code>-?\d{1,3}) \(pid: (?<pid>\d{1,9})/;

function toReport(line: Line, since: number, found: RegExpExecArray): Report {
  const { code, signal, rank } = found.groups ?? {};
  const named = signal === undefined ? undefined : signalNamed(signal);
  if (named) return { line, since, rank, signal: signalNumber(named) };
  if (code === undefined) return { line, since, rank };
  const exitCode = Number(code);
  return exitCode < 0 ? { line, since, rank, signal: -exitCode } : { line, since, rank, exitCode };
}

/** The last one. Of launchers that run each other, the innermost. */
export function findReport(lines: readonly Line[]): Report | undefined {
  const reports = lines.flatMap((line) => {
    const kind = REPORTS.findIndex((pattern) => pattern.test(line.text));
    return kind < 0 ? [] : [{ line, kind }];
  });
  const last = reports.at(-1);
  if (!last) return undefined;
  const near = reports.filter(({ line }) => last.line.at - line.at < 200);
  const innermost = near.reduce((least, { kind }) => Math.min(least, kind), last.kind);
  const { line, kind } = near.findLast((each) => each.kind === innermost)!;
  const before = reports.findLast((each) =>
    each.line.at < line.at && TORCHRUN.test(each.line.text)
  );
  return toReport(line, before?.line.at ?? -1, REPORTS[kind].exec(line.text)!);
}

/** Where the launcher began to stop the other workers. The one that failed was gone by then. */
export function findStop(lines: readonly Line[], { line, since }: Report): number {
  const stop = lines.slice(since + 1, line.at).find(({ text }) => STOPPING.test(text));
  return (stop ?? line).at;
}

/** The workers in torchrun's summary that died of a signal that torchrun did not send. */
export function findKilled(lines: readonly Line[], { line, since }: Report): Report[] {
  const stopped = new Set(
    lines.map(({ text }) => /Sending process (\d{1,9}) closing signal/.exec(text)?.[1]),
  );
  return lines.slice(line.at).flatMap((each) => {
    const found = SUMMARY_EXIT.exec(each.text);
    return found && !stopped.has(found.groups!.pid) ? [toReport(each, since, found)] : [];
  }).filter(({ signal }) => signal !== undefined);
}
