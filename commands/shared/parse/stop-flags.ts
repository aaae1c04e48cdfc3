/** The flags that say how a job is stopped, which submitting and cancelling share. */

import { UsageError } from "../../../daemon/contract/errors.ts";
import { MAX_GRACE_SECS } from "../../../daemon/contract/limits.ts";
import { parseStopSignal } from "../../../daemon/contract/signals.ts";
import type { StopSignal } from "../../../scheduler/model/spec.ts";
import { Option } from "./command.ts";
import { parseClock, parseSpan } from "./values.ts";

/** Seconds. A bare number is seconds too, as in the config. */
export function parseGrace(text: string): number {
  const seconds = /^\d+$/.test(text.trim())
    ? Number(text)
    : parseClock(text.trim()) ?? parseSpan(text);
  if (seconds !== undefined && seconds <= MAX_GRACE_SECS) return seconds;
  throw new UsageError(
    `Invalid grace period '${text}'. Use seconds, or 90s, 5m or 00:05:00, up to a day.`,
  );
}

export function stopSignalFlag(): Option<"--stop-signal <name>", undefined, undefined, StopSignal> {
  const about = "the signal on which it saves and exits, such as TERM";
  return new Option("--stop-signal <name>", about).argParser(parseStopSignal);
}

export function graceFlag(): Option<"--grace <time>", undefined, undefined, number> {
  const about = "how long it has to save after that signal, such as 90s or 5m";
  return new Option("--grace <time>", about).argParser(parseGrace);
}
