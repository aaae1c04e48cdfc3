/** Whether a job has stopped to ask for input. Reads nothing that needs a process's memory. */

import { namesIn, readStart } from "../os/files.ts";
import { fileOf } from "../os/processes.ts";

/** The numbers of read and readv, and of select and pselect6. */
const CALLS = Deno.build.arch === "x86_64"
  ? { read: [0, 19], select: [23, 270] }
  : { read: [63, 65], select: [72] };

const MOST_FILES = 64;

function isTerminal(pid: number, fd: number): boolean {
  return /^\/dev\/(?:pts\/\d+|tty\d*)$/.test(fileOf(pid, fd));
}

/** Where Yama hides the system call. A read of a socket sleeps in the same place as a terminal's. */
function sleepsInTerminal(pid: number): boolean {
  const place = readStart(`/proc/${pid}/wchan`);
  if (place === "n_tty_read") return true;
  if (place !== "wait_woken" || !isTerminal(pid, 0)) return false;
  const files = namesIn(`/proc/${pid}/fd`);
  return files.length <= MOST_FILES && !files.some((fd) => /^socket:|notify/.test(fileOf(pid, fd)));
}

function awaitsInput(pid: number): boolean {
  const call = readStart(`/proc/${pid}/syscall`);
  if (!call) return sleepsInTerminal(pid);
  const [number, first, readSet, , , timeout] = call.split(" ").map(Number);
  if (CALLS.read.includes(number)) return isTerminal(pid, first);
  // Readline selects on standard input alone, with no time limit.
  return CALLS.select.includes(number) && first === 1 && readSet !== 0 && timeout === 0 &&
    isTerminal(pid, 0);
}

/** Looks at each process's main thread. */
export function awaitsTerminalInput(pids: readonly number[]): boolean {
  return pids.some(awaitsInput);
}
