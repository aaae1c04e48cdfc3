/** Disk space: how much is free, and setting some aside. */

import { cString, libc, O_CLOEXEC, O_WRONLY } from "./libc.ts";

const FALLOC_FL_KEEP_SIZE = 1;
/** `f_flag` of a struct statvfs. */
const FLAGS_FIELD = 9;
const ST_NOEXEC = 8n;

/** Infinite where the file system does not say. */
export function freeBytes(path: string): number {
  const fields = new BigUint64Array(16);
  if (libc.statvfs(cString(path), fields) !== 0) return Infinity;
  const [, fragmentSize, blocks, , available] = fields;
  return blocks === 0n ? Infinity : Number(fragmentSize * available);
}

/** The size of the whole disk. Infinite where the file system does not say. */
export function diskBytes(path: string): number {
  const fields = new BigUint64Array(16);
  libc.statvfs(cString(path), fields);
  const [, fragmentSize, blocks] = fields;
  return Number(fragmentSize * blocks) || Infinity;
}

/** Whether the disk is mounted so that no program on it can run. */
export function isNoexec(path: string): boolean {
  const fields = new BigUint64Array(16);
  libc.statvfs(cString(path), fields);
  return (fields[FLAGS_FIELD] & ST_NOEXEC) !== 0n;
}

/** Sets space aside past a file's end, where the file system can. The file's size stays. */
export function preallocate(path: string, offset: number, length: number): boolean {
  const fd = libc.open(cString(path), O_WRONLY | O_CLOEXEC);
  if (fd < 0) return false;
  const done = libc.fallocate(fd, FALLOC_FL_KEEP_SIZE, BigInt(offset), BigInt(length)) === 0;
  libc.close(fd);
  return done;
}
