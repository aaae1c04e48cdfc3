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

/** A failure of the machine's that Deno did not report itself. */
export class MachineError extends Error {}

/** An error of the operating system's, and so no bug of gflow's. */
export function isSystemError(error: unknown): boolean {
  return error instanceof MachineError || /\(os error \d+\)/.test(messageOf(error));
}

/** ENOSPC, EDQUOT or EFBIG. */
export function isOutOfSpace(error: unknown): boolean {
  return /\(os error (28|122|27)\)/.test(messageOf(error));
}

/** By number too, because Deno gives some errors no `code`, such as ESRCH. */
const ERRNO = {
  EPERM: 1,
  ENOENT: 2,
  ESRCH: 3,
  EACCES: 13,
  EBUSY: 16,
  EEXIST: 17,
  ENOTDIR: 20,
  EISDIR: 21,
  EINVAL: 22,
  ENOSPC: 28,
  EROFS: 30,
  ENAMETOOLONG: 36,
  ENOTEMPTY: 39,
  ELOOP: 40,
  EADDRINUSE: 98,
  EDQUOT: 122,
} as const;

export type Errno = keyof typeof ERRNO;

/** Nothing is at that path. */
export const ABSENT: readonly Errno[] = ["ENOENT", "ENOTDIR"];

export const UNWRITABLE: readonly Errno[] = ["EACCES", "EPERM", "EROFS", "ENOSPC", "EDQUOT"];

export function hasErrno(error: unknown, codes: readonly Errno[]): boolean {
  if (!(error instanceof Error)) return false;
  if ("code" in error && error.code !== undefined) return codes.some((code) => code === error.code);
  // An error of `Deno.kill` has neither a code nor a number, only "ESRCH: No such process".
  if (codes.some((code) => error.message.startsWith(`${code}: `))) return true;
  const number = Number(/\(os error (\d+)\)/.exec(error.message)?.[1]);
  return codes.some((code) => ERRNO[code] === number);
}

/** The result, or undefined if the call fails with one of these codes. Other errors are thrown. */
export function unless<T>(codes: readonly Errno[], call: () => T): T | undefined {
  try {
    return call();
  } catch (error) {
    if (hasErrno(error, codes)) return undefined;
    throw error;
  }
}

/** The result, or undefined if the call throws. Only where no failure matters: see `unless`. */
export function attempt<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}
