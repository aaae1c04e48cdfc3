/** Failures that are told to the user, and how any other error is put into words. */

/** The message names the cause and the fix. Printed after `Error: `, never with a stack. */
export class UserError extends Error {
  constructor(message: string, readonly exitCode: number = 1) {
    super(message);
  }
}

/** The command line is wrong in form. */
export class UsageError extends UserError {
  constructor(message: string) {
    super(message, 2);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The system's own words, without the call and path that Deno appends: `Permission denied`. */
export function causeOf(error: unknown): string {
  return messageOf(error).replace(/ \(os error \d+\).*$/s, "");
}

/** ENOSPC, EDQUOT or EFBIG. */
export function isOutOfSpace(error: unknown): boolean {
  return /\(os error (28|122|27)\)/.test(messageOf(error));
}

/** The result, or undefined if the call throws. For reading what may not be there. */
export function attempt<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}
