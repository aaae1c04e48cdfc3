/** The daemon's own failures. It carries on after each, and `/health` and `gflow doctor` show them. */

import { causeOf, isSystemError } from "../contract/errors.ts";
import { log } from "./log.ts";

/** How long a failure is shown, unless what failed is seen to work again. */
const SHOWN_MS = 3600_000;
const LOG_AGAIN_MS = 60_000;

interface Failure {
  readonly message: string;
  readonly at: number;
  readonly loggedAt: number;
}

const failures = new Map<string, Failure>();

/** `what` begins a sentence that goes on with "failed". */
export function noteFailure(what: string, error: unknown): void {
  const at = performance.now();
  const message = `${what} failed: ${causeOf(error)}`;
  const earlier = failures.get(what);
  const isRepeat = earlier?.message === message && at - earlier.loggedAt < LOG_AGAIN_MS;
  failures.set(what, { message, at, loggedAt: isRepeat ? earlier.loggedAt : at });
  if (isRepeat) return;
  // An error of the system's is no bug, and its stack says nothing.
  if (isSystemError(error)) log.warn(message);
  else log.error(`${what} failed: ${error instanceof Error ? error.stack : error}`);
}

export function noteSuccess(what: string): void {
  failures.delete(what);
}

/** For work that is done again and again. Undefined if it fails. */
export function guarded<T>(what: string, work: () => T): T | undefined {
  try {
    const result = work();
    noteSuccess(what);
    return result;
  } catch (error) {
    noteFailure(what, error);
    return undefined;
  }
}

/** Each listener is called, whichever others throw. What one has missed stays missed, and shown. */
export function tellAll<T>(what: string, listeners: Iterable<(news: T) => void>, news: T): void {
  for (const listener of listeners) {
    try {
      listener(news);
    } catch (error) {
      noteFailure(what, error);
    }
  }
}

export function currentFailures(): string[] {
  const recent = failures.values().filter(({ at }) => performance.now() - at < SHOWN_MS);
  return recent.map(({ message }) => message).toArray();
}
