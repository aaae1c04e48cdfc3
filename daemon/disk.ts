/** Disk space, through the two system calls that Deno does not offer. */

import { attempt } from "./contract/errors.ts";

const libc = attempt(() =>
  Deno.dlopen("libc.so.6", {
    open: { parameters: ["buffer", "i32"], result: "i32" },
    close: { parameters: ["i32"], result: "i32" },
    fallocate: { parameters: ["i32", "i32", "i64", "i64"], result: "i32" },
    statvfs: { parameters: ["buffer", "buffer"], result: "i32" },
  }).symbols
);

const O_WRONLY_CLOEXEC = 0o2000001;
const FALLOC_FL_KEEP_SIZE = 1;

const cString = (text: string): Uint8Array<ArrayBuffer> => new TextEncoder().encode(`${text}\0`);

/** Infinite where the file system does not say. */
export function freeBytes(path: string): number {
  const fields = new BigUint64Array(16);
  if (libc?.statvfs(cString(path), fields) !== 0) return Infinity;
  const [, fragmentSize, blocks, , available] = fields;
  return blocks === 0n ? Infinity : Number(fragmentSize * available);
}

/** Sets space aside past a file's end, where the file system can. The file's size stays. */
export function preallocate(path: string, offset: number, length: number): boolean {
  const fd = libc?.open(cString(path), O_WRONLY_CLOEXEC) ?? -1;
  if (fd < 0) return false;
  const done = libc!.fallocate(fd, FALLOC_FL_KEEP_SIZE, BigInt(offset), BigInt(length)) === 0;
  libc!.close(fd);
  return done;
}
