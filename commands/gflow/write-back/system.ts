/**
 * System calls on paths that are binary strings. Deno's own take text, so they cannot reach a file
 * whose name is not UTF-8.
 */

import { bytesOf } from "../../../daemon/contract/environment.ts";
import type { Entry } from "./facts.ts";

const libc = Deno.dlopen("libc.so.6", {
  __errno_location: { parameters: [], result: "pointer" },
  strerror: { parameters: ["i32"], result: "pointer" },
  statx: { parameters: ["i32", "buffer", "i32", "u32", "buffer"], result: "i32" },
  readlink: { parameters: ["buffer", "buffer", "u32"], result: "i32" },
  opendir: { parameters: ["buffer"], result: "pointer" },
  readdir64: { parameters: ["pointer"], result: "pointer" },
  closedir: { parameters: ["pointer"], result: "i32" },
  open: { parameters: ["buffer", "i32", "u32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "usize"], result: "isize" },
  write: { parameters: ["i32", "buffer", "usize"], result: "isize" },
  close: { parameters: ["i32"], result: "i32" },
  memcmp: { parameters: ["buffer", "buffer", "usize"], result: "i32" },
  flock: { parameters: ["i32", "i32"], result: "i32" },
  mkdir: { parameters: ["buffer", "u32"], result: "i32" },
  link: { parameters: ["buffer", "buffer"], result: "i32" },
  symlink: { parameters: ["buffer", "buffer"], result: "i32" },
  rename: { parameters: ["buffer", "buffer"], result: "i32" },
  unlink: { parameters: ["buffer"], result: "i32" },
  rmdir: { parameters: ["buffer"], result: "i32" },
  system: { parameters: ["buffer"], result: "i32" },
  signal: { parameters: ["i32", "usize"], result: "usize" },
}).symbols;

export const ERRNO = {
  EPERM: 1,
  ENOENT: 2,
  ESRCH: 3,
  EAGAIN: 11,
  EACCES: 13,
  EEXIST: 17,
  EXDEV: 18,
  ENOTDIR: 20,
  EMLINK: 31,
  EPIPE: 32,
  ENAMETOOLONG: 36,
  ENOLCK: 37,
  ENOSYS: 38,
  ENOTEMPTY: 39,
  ELOOP: 40,
  ENOTSUP: 95,
} as const;

/** The errors that mean that nothing is at a path. Any other means that it is not known. */
export const ABSENT: readonly number[] = [ERRNO.ENOENT, ERRNO.ENOTDIR, ERRNO.ELOOP];

const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const AT_NO_AUTOMOUNT = 0x800;
const STATX_BASIC_STATS = 0x7ff;
const O_READ = 0o2000000;
const O_CREATE_AND_APPEND = 0o2002101;
const LOCK_EXCLUSIVE_AT_ONCE = 6;
const SIG_IGN = 1n;
/** Offsets in `struct statx` and `struct dirent64`, which are the same on every processor. */
const STATX = { owner: 20, mode: 28, inode: 32, size: 40, changed: 96, modified: 112, device: 136 };
const DIRENT = { type: 18, name: 19 };
/** By a listing's `d_type`, which is also the top four bits of a mode. */
const KINDS: Record<number, Entry["kind"]> = { 4: "directory", 8: "file", 10: "link" };

const errno = new Int32Array(Deno.UnsafePointerView.getArrayBuffer(libc.__errno_location()!, 4));
const status = new DataView(new ArrayBuffer(256));
const statusBytes = new Uint8Array(status.buffer);
const chunk = new Uint8Array(65536);
const otherChunk = new Uint8Array(chunk.length);
const pathBuffer = new Uint8Array(8192);

/** The system refused. `code` is its errno, and undefined for a program that failed. */
export class SystemError extends Error {
  constructor(readonly path: string, reason: string, readonly code?: number) {
    super(reason);
  }
}

function lastError(path: string): SystemError {
  const code = errno[0];
  return new SystemError(path, Deno.UnsafePointerView.getCString(libc.strerror(code)!), code);
}

function checked(result: number | bigint, path: string): number {
  if (result < 0) throw lastError(path);
  return Number(result);
}

/** The result, or undefined if the call fails with one of these errors. */
export function unless<T>(expected: readonly number[], call: () => T): T | undefined {
  try {
    return call();
  } catch (error) {
    if (error instanceof SystemError && expected.some((code) => code === error.code)) return;
    throw error;
  }
}

function cString(text: string): Uint8Array<ArrayBuffer> {
  return bytesOf(`${text}\0`);
}

/** Valid until the next use. A buffer for each of a pass's many calls would be slow. */
function cPath(path: string): Uint8Array<ArrayBuffer> {
  if (path.length >= pathBuffer.length) return cString(path);
  for (let at = 0; at < path.length; at++) pathBuffer[at] = path.charCodeAt(at);
  pathBuffer[path.length] = 0;
  return pathBuffer;
}

function chunkAsText(length: number): string {
  return Reflect.apply(String.fromCharCode, undefined, chunk.subarray(0, length));
}

function timeAt(offset: number): bigint {
  const seconds = status.getBigInt64(offset, true);
  return seconds * 1_000_000_000n + BigInt(status.getUint32(offset + 8, true));
}

function statx(path: string, flags: number): Entry | undefined {
  if (libc.statx(AT_FDCWD, cPath(path), flags | AT_NO_AUTOMOUNT, STATX_BASIC_STATS, statusBytes)) {
    if (ABSENT.includes(errno[0])) return undefined;
    throw lastError(path);
  }
  const kind = KINDS[status.getUint16(STATX.mode, true) >> 12] ?? "other";
  return {
    kind,
    id: `${status.getBigUint64(STATX.device, true)}:${status.getBigUint64(STATX.inode, true)}`,
    owner: status.getUint32(STATX.owner, true),
    size: Number(status.getBigUint64(STATX.size, true)),
    modified: timeAt(STATX.modified),
    changed: timeAt(STATX.changed),
    target: kind === "link" ? readLink(path) : undefined,
  };
}

/** What is at the path itself, if anything. */
export function entryAt(path: string): Entry | undefined {
  return statx(path, AT_SYMLINK_NOFOLLOW);
}

/** What the path leads to, if anything. */
export function entryBehind(path: string): Entry | undefined {
  return statx(path, 0);
}

export function readLink(path: string): string {
  return chunkAsText(checked(libc.readlink(cPath(path), chunk, chunk.length), path));
}

export function list(directory: string): Map<string, Entry["kind"]> {
  const stream = libc.opendir(cPath(directory));
  if (!stream) throw lastError(directory);
  const kinds = new Map<string, Entry["kind"]>();
  try {
    while (true) {
      errno[0] = 0;
      const pointer = libc.readdir64(stream);
      if (!pointer && errno[0] !== 0) throw lastError(directory);
      if (!pointer) return kinds;
      const record = new Deno.UnsafePointerView(pointer);
      let length = 0;
      while ((chunk[length] = record.getUint8(DIRENT.name + length)) !== 0) length++;
      const name = chunkAsText(length);
      if (name === "." || name === "..") continue;
      // Some file systems do not give the kind in a listing.
      const kind = KINDS[record.getUint8(DIRENT.type)] ?? entryAt(`${directory}/${name}`)?.kind;
      if (kind) kinds.set(name, kind);
    }
  } finally {
    libc.closedir(stream);
  }
}

function withFile<T>(path: string, flags: number, use: (descriptor: number) => T): T {
  const descriptor = checked(libc.open(cPath(path), flags, 0o666), path);
  try {
    return use(descriptor);
  } finally {
    libc.close(descriptor);
  }
}

/** Fills the buffer unless the file ends first, and returns the count of bytes. */
function fill(buffer: Uint8Array<ArrayBuffer>, descriptor: number, path: string): number {
  let length = 0;
  while (length < buffer.length) {
    const rest = buffer.subarray(length);
    const count = checked(libc.read(descriptor, rest, BigInt(rest.length)), path);
    if (count === 0) break;
    length += count;
  }
  return length;
}

/** The strings of a file in which each one ends in NUL. */
export function readStrings(path: string): string[] {
  return withFile(path, O_READ, (descriptor) => {
    let text = "";
    while (true) {
      const length = fill(chunk, descriptor, path);
      text += chunkAsText(length);
      if (length < chunk.length) return text.split("\0").slice(0, -1);
    }
  });
}

export function appendStrings(path: string, strings: readonly string[]): void {
  const text = strings.map((each) => `${each}\0`).join("");
  withFile(path, O_CREATE_AND_APPEND, (descriptor) => writeAll(descriptor, text, path));
}

export function writeAll(descriptor: number, text: string, path: string): void {
  let rest = bytesOf(text);
  while (rest.length > 0) {
    rest = rest.subarray(checked(libc.write(descriptor, rest, BigInt(rest.length)), path));
  }
}

export function haveSameBytes(one: string, other: string): boolean {
  const compare = (first: number, second: number): boolean => {
    while (true) {
      const length = fill(chunk, first, one);
      if (length !== fill(otherChunk, second, other)) return false;
      if (length === 0) return true;
      if (libc.memcmp(chunk, otherChunk, BigInt(length)) !== 0) return false;
    }
  };
  return withFile(one, O_READ, (first) => withFile(other, O_READ, (next) => compare(first, next)));
}

/** Returns the way to unlock it, or undefined if another process has the lock. */
export function tryLock(path: string): (() => void) | undefined {
  const descriptor = checked(libc.open(cPath(path), O_CREATE_AND_APPEND, 0o666), path);
  if (libc.flock(descriptor, LOCK_EXCLUSIVE_AT_ONCE) === 0) return () => libc.close(descriptor);
  const error = lastError(path);
  libc.close(descriptor);
  if (error.code !== ERRNO.EAGAIN) throw error;
}

export function directoryOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/")) || "/";
}

/** As `mkdir -p`. */
export function makeDirectory(path: string, mode = 0o777): void {
  if (entryBehind(path)?.kind === "directory") return;
  makeDirectory(directoryOf(path));
  if (libc.mkdir(cPath(path), mode) === 0) return;
  const error = lastError(path);
  // Another job of a sweep may have made it in the same instant.
  if (entryBehind(path)?.kind !== "directory") throw error;
}

export function hardLink(from: string, to: string): void {
  checked(libc.link(cString(from), cPath(to)), to);
}

export function symbolicLink(target: string, path: string): void {
  checked(libc.symlink(cString(target), cPath(path)), path);
}

export function rename(from: string, to: string): void {
  checked(libc.rename(cString(from), cPath(to)), to);
}

/** Does nothing if the file is not there. */
export function unlink(path: string): void {
  if (libc.unlink(cPath(path)) < 0 && !ABSENT.includes(errno[0])) throw lastError(path);
}

export function removeIfEmpty(path: string): void {
  const expected = [...ABSENT, ERRNO.ENOTEMPTY, ERRNO.EEXIST];
  unless(expected, () => checked(libc.rmdir(cPath(path)), path));
}

/** Runs a program such as `cp` on these paths. It gives its own reasons on standard error. */
export function runOn(command: string, ...paths: string[]): void {
  const words = paths.map((path) => `'${path.replaceAll("'", "'\\''")}'`);
  if (libc.system(cString(`exec ${command} -- ${words.join(" ")} </dev/null >&2`)) === 0) return;
  throw new SystemError(paths[paths.length - 1], `${command} failed`);
}

/** Unlike a listener's, this setting also holds for the programs that are started. */
export function ignoreSignal(number: number): void {
  libc.signal(number, SIG_IGN);
}
