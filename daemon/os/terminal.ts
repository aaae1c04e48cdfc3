/** What a terminal says of itself. Nothing is read from it or written to it. */

import { cString, libc, O_CLOEXEC, O_WRONLY } from "./libc.ts";

// These are the same on x86-64 and arm64.
const O_NOCTTY = 0o400;
const O_NONBLOCK = 0o4000;
const POLLOUT = 4;

/** Whether a write would block, as it does after Ctrl-S. False where that cannot be told. */
export function refusesOutput(path: string): boolean {
  const fd = libc.open(cString(path), O_WRONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
  if (fd < 0) return false;
  const ready = libc.poll(new Int32Array([fd, POLLOUT]), 1n, 0);
  libc.close(fd);
  return ready === 0;
}
