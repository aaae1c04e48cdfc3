/** Jobs whose runner is started by grun, on the user's own terminal. */

import { hasEnded, isRunning, type Job, type JobSpec } from "../../scheduler/model/job.ts";
import { cancel } from "../../scheduler/events/lifecycle.ts";
import type { Loop } from "../engine/loop.ts";
import { inspect, type ProcessInfo, signal } from "../os/processes.ts";

const WATCH_MS = 250;
const SHELL = /^(ba|da|a|z|k|mk|c|tc|fi|)sh$/;

const isShell = ({ name, controlsJobs }: ProcessInfo): boolean => controlsJobs && SHELL.test(name);

/** Whether the grun is still there, and has its terminal if it began with one. */
export function isPresent({ pid, start, terminal }: NonNullable<JobSpec["attached"]>): boolean {
  const info = inspect(pid);
  return info?.start === start && (info.hasTerminal || !terminal);
}

/** Waiting or running. It costs nothing while there is no such job. */
export function cancelAbandonedJobs(loop: Loop): void {
  const { jobs } = loop.state;
  const timers = new Map<number, ReturnType<typeof setInterval>>();

  function check(id: number): void {
    const job = jobs.get(id);
    if (!job || hasEnded(job)) {
      clearInterval(timers.get(id));
      timers.delete(id);
    } else if (!isPresent(job.spec.attached!) && !(isRunning(job) && job.status.stopping)) {
      loop.send((step) => cancel(step, [id])).catch(() => {});
    }
  }

  function watch({ id, spec }: Job): void {
    if (spec.attached && !timers.has(id)) timers.set(id, setInterval(() => check(id), WATCH_MS));
  }

  for (const job of jobs.list({ live: true })) watch(job);
  loop.subscribe(({ changes }) => {
    for (const { after } of changes) if (after[0] === "job" && after[2]) watch(after[2]);
  });
}

/**
 * A shell at its prompt ignores SIGINT and SIGTERM. Once all that it started has gone, it has
 * nothing to save, so it is hung up on.
 */
export function hangUpShells(remaining: readonly ProcessInfo[], uid: number): void {
  if (!remaining.every(isShell)) return;
  for (const shell of remaining) signal(shell, uid, "SIGHUP");
}

/**
 * Once grun has been killed, the user's own shell has the terminal again. The job's shell would take
 * it away at its next prompt or at its exit, which logs the user out, so it gets to neither.
 */
export function killStrandedShell(
  members: readonly ProcessInfo[],
  runner: number,
  uid: number,
): void {
  const shell = members.find((each) => each.parent === runner);
  if (shell?.hasTerminal && isShell(shell)) signal(shell, uid, "SIGKILL");
}
