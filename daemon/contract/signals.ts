/** Signals by name, by number and from an exit code. */

import { STOP_SIGNALS, type StopSignal } from "../../scheduler/model/spec.ts";
import { UsageError } from "./errors.ts";

/** Linux's, from 1. */
const NAMES =
  ("HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM STKFLT CHLD " +
    "CONT STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS").split(" ");

/** A shell reports signal N as 128 + N. A program may also choose that code, so it is a guess. */
export function probableSignal(exitCode: number | undefined): number | undefined {
  const signal = (exitCode ?? 0) - 128;
  return signal >= 1 && signal <= NAMES.length ? signal : undefined;
}

export function signalName(signal: number): string {
  return `SIG${NAMES[signal - 1]}`;
}

/** `USR1`, `sigusr1` and `10` are all `SIGUSR1`. */
export function signalNamed(text: string): Deno.Signal | undefined {
  const name = /^\d+$/.test(text)
    ? NAMES[Number(text) - 1]
    : text.toUpperCase().replace(/^SIG/, "");
  return NAMES.includes(name) ? `SIG${name}` as Deno.Signal : undefined;
}

/** Which of a job's processes get a signal: the first, those that srun started, or all. */
export const SIGNAL_TARGETS = ["batch", "steps", "all"] as const;
export type SignalTarget = typeof SIGNAL_TARGETS[number];

export function signalNumber(signal: Deno.Signal): number {
  return NAMES.indexOf(signal.slice("SIG".length)) + 1;
}

/** `TERM`, `sigterm` or `15`. */
export function parseStopSignal(text: string): StopSignal {
  const signal = STOP_SIGNALS.find((each) => each === signalNamed(text.trim()));
  if (signal) return signal;
  const choices = STOP_SIGNALS.map((each) => each.slice("SIG".length)).join(", ");
  throw new UsageError(`Invalid stop signal '${text}'. Use one of: ${choices}.`);
}
