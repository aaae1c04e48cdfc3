/** Whether a job that counts as running cannot go on, or cannot end, until someone acts. */

import type { Job, Running } from "../../scheduler/model/job.ts";
import type { Watch } from "../execute/watch.ts";
import { readStart } from "../os/files.ts";
import { fileOf, inspect, type ProcessInfo } from "../os/processes.ts";
import { refusesOutput } from "../os/terminal.ts";

export interface StalledProcess {
  readonly pid: number;
  readonly name: string;
  /** The letter that ps shows. */
  readonly state: string;
}

export interface Stall {
  readonly kind: "stopped" | "output_paused" | "unkillable";
  readonly processes: readonly StalledProcess[];
}

function stallOf(kind: Stall["kind"], found: readonly ProcessInfo[]): Stall | undefined {
  const processes = found.flatMap(({ pid, name }) => {
    const state = /^State:\s+(\S)/m.exec(readStart(`/proc/${pid}/status`) ?? "")?.[1];
    return state ? [{ pid, name, state }] : [];
  });
  return processes.length > 0 ? { kind, processes } : undefined;
}

/** A signal to the job's process group stops its runner too, which then reports no end. */
function runnerOf({ report: { runner } }: Watch): ProcessInfo[] {
  const info = runner && inspect(runner.pid);
  return info && info.start === runner.start ? [info] : [];
}

/** Asks the terminal, because Yama can hide a process's system call. */
function blockedWriters(watch: Watch, members: readonly ProcessInfo[]): ProcessInfo[] {
  const { hasTerminal, runner } = watch.report;
  if (!hasTerminal || !runner) return [];
  const terminal = fileOf(runner.pid, 1);
  if (!/^\/dev\/pts\/\d+$/.test(terminal) || !refusesOutput(terminal)) return [];
  return members.filter(({ pid }) =>
    /^wait_woken|tty_write/.test(readStart(`/proc/${pid}/wchan`) ?? "") &&
    [1, 2].some((fd) => fileOf(pid, fd) === terminal)
  );
}

/** `isQuiet`: its log has stood still for a moment. A busy terminal refuses output now and then. */
export function findStall(
  job: Job<Running>,
  watch: Watch,
  members: readonly ProcessInfo[],
  isQuiet: boolean,
): Stall | undefined {
  if (watch.survivesKill) return stallOf("unkillable", members);
  // A stop wakes what is stopped, and on a user's own terminal Ctrl-Z is ordinary.
  if (job.status.stopping || job.spec.attached) return undefined;
  const stopped = [...members, ...runnerOf(watch)].filter(({ suspended }) => suspended);
  if (stopped.length > 0) return stallOf("stopped", stopped);
  return isQuiet ? stallOf("output_paused", blockedWriters(watch, members)) : undefined;
}
