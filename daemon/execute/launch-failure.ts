/** A launch that did not get as far as the job's command. */

import { causeOf, isSystemError, messageOf } from "../contract/errors.ts";
import { parentOf } from "../contract/paths.ts";
import { noteFailure } from "../os/health.ts";
import { StorageError } from "../store/store.ts";

/** Which other jobs would fail in the same way. With "job", none, and waiting would not help. */
export type FailureScope = "job" | "directory" | "user" | "machine";

export class LaunchFailure extends Error {
  /** `isOver` finds out whether the fault has gone, without launching a job. */
  constructor(
    readonly scope: FailureScope,
    message: string,
    readonly isOver?: () => Promise<boolean>,
  ) {
    super(message);
  }
}

/** With the directory and not the file, which is another for each job. */
function problemOf(error: unknown): string {
  const path = /\(os error \d+\): \w+ '(\/[^']*)'/.exec(messageOf(error))?.[1];
  return path ? `gflow cannot use ${parentOf(path)}: ${causeOf(error)}` : causeOf(error);
}

export function asLaunchFailure(error: unknown): LaunchFailure {
  if (error instanceof LaunchFailure) return error;
  if (isSystemError(error) || error instanceof StorageError) {
    return new LaunchFailure("machine", problemOf(error));
  }
  // A bug may be this one job's alone, which must not stop the jobs behind it for ever.
  noteFailure("A launch", error);
  return new LaunchFailure("job", `gflowd hit a bug: ${causeOf(error)}`);
}
