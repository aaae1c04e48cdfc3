/** The words in which gflow says what it did to a job's processes, why, and what to change. */

import type { JobNote, StopCause } from "../../../scheduler/model/job.ts";
import type { JobSpec } from "../../../scheduler/model/spec.ts";
import { formatDuration, formatMemory } from "../../../scheduler/model/units.ts";
import { printable } from "../../contract/text/text.ts";
import type { ProcessInfo } from "../../os/processes.ts";
import type { Delivery } from "./plan.ts";

export type MemoryCause = Extract<StopCause, { kind: "memory-limit" }>;

const MOST_NAMED = 4;

/** `python (pid 7), bash (pid 6) and 2 more` */
function named(members: readonly ProcessInfo[]): string {
  const names = members.slice(0, MOST_NAMED).map(({ name, pid }) =>
    `${printable(name)} (pid ${pid})`
  );
  const more = members.length - names.length;
  return names.join(", ") + (more > 0 ? ` and ${more} more` : "");
}

function why(cause: StopCause, spec: JobSpec): string {
  switch (cause.kind) {
    case "cancelled":
      return "The job was cancelled";
    case "time-limit":
      return `The job reached its time limit of ${formatDuration(spec.timeLimitMs! / 1000)}`;
    case "memory-limit":
      if (cause.by === "machine") return "The machine, or the jobs' share of it, ran out of memory";
      return `The job went over its memory limit of ${formatMemory(spec.memoryMb!)}`;
    case "idle":
      return "The job left its GPUs idle for too long (daemon.idle_gpu_secs)";
    case "shutdown":
      return "The machine is shutting down";
    case "preempted":
      return "The job was preempted";
    case "requeued":
      return "The job was requeued";
    case "declared":
      return `The job was declared ${cause.state}`;
  }
}

const ADVICE: Readonly<Partial<Record<StopCause["kind"], string>>> = {
  "time-limit": " For more time, use --time; gjob update ID --time also works while a job runs.",
  "memory-limit": " Raise --memory, or use less.",
};

function adviceOn(cause: StopCause, { batch }: JobSpec): string {
  const advice = ownAdviceOn(cause);
  return batch ? advice.replace("--memory", "--mem") : advice;
}

function ownAdviceOn(cause: StopCause): string {
  if (cause.kind === "memory-limit" && cause.by === "machine") {
    return " Use less, or give each large job a --memory, so that gflow starts only those that fit.";
  }
  return ADVICE[cause.kind] ?? "";
}

/** `to` is in words. */
export function stopSentTo(cause: StopCause, spec: JobSpec, signal: string, to: string): string {
  return `${why(cause, spec)}, so gflow sent ${signal} to ${to}.${adviceOn(cause, spec)}`;
}

export function signalled(
  cause: StopCause,
  spec: JobSpec,
  signal: string,
  to: readonly ProcessInfo[],
): JobNote {
  return { kind: "signalled", text: stopSentTo(cause, spec, signal, named(to)) };
}

export function ignoredSignal(
  cause: StopCause,
  spec: JobSpec,
  signal: string,
  by: readonly ProcessInfo[],
): JobNote {
  const hint = signal === "SIGINT" ? ", as a command that a script starts with & does" : "";
  const text = `${why(cause, spec)}. ${named(by)} ignored ${signal}${hint}, so gflow sent SIGTERM.`;
  return { kind: "ignored-signal", text };
}

export function handlesTerm(members: readonly ProcessInfo[]): JobNote {
  const text = `${named(members)} had a handler for SIGTERM, but the stop signal was SIGINT. ` +
    "If it did not save a checkpoint, submit the job with --stop-signal TERM.";
  return { kind: "handles-term", text };
}

/** `next` are the commands that a script has started since it got SIGINT. */
export function overdue(
  graceMs: number,
  members: readonly ProcessInfo[],
  next: readonly ProcessInfo[],
): JobNote {
  const what =
    `${named(members)} still ran when the grace period of ${Math.round(graceMs / 1000)} s ` +
    "was over, so gflow sent SIGTERM.";
  const advice = next.length === 0
    ? "If the job needs longer to save, use --grace."
    : `The script went on after SIGINT, and started ${named(next)}. If it should stop there, ` +
      "begin it with: trap exit INT. If that command needs longer to save, use --grace.";
  return { kind: "overdue", text: `${what} ${advice}` };
}

export function leftBehind(members: readonly ProcessInfo[]): JobNote {
  const text =
    `The job's command ended and left ${named(members)} running, so gflow sent SIGTERM. ` +
    "A job ends when its command does: remove the final &, or end the script with wait.";
  return { kind: "leftover", text };
}

export function joined(members: readonly ProcessInfo[]): JobNote {
  const text = `The job ended, so gflow sent SIGTERM to what srun --jobid had started: ${
    named(members)
  }.`;
  return { kind: "joined", text };
}

export function orphaned(members: readonly ProcessInfo[]): JobNote {
  const text = `The job was ended from outside, so gflow sent SIGTERM to ${named(members)}.`;
  return { kind: "orphaned", text };
}

export function killed(afterMs: number, members: readonly ProcessInfo[]): JobNote {
  const text = `${named(members)} still ran ${
    afterMs / 1000
  } s after SIGTERM, so gflow sent SIGKILL.`;
  return { kind: "killed", text };
}

export function remaining(plan: readonly Delivery[]): JobNote {
  const bySignal = [...Map.groupBy(plan, ({ signal }) => signal)];
  const sent = bySignal.map(([signal, same]) => `${signal} to ${named(same.map(({ to }) => to))}`);
  return {
    kind: "signalled",
    text: `The main program has gone, so gflow sent ${sent.join(" and ")}.`,
  };
}

export function killedForMemory(cause: MemoryCause, spec: JobSpec): JobNote {
  const what = cause.by === "machine"
    ? "the kernel or systemd-oomd killed a process of this job"
    : "the kernel killed its largest process";
  return { kind: "signalled", text: `${why(cause, spec)}, so ${what}.${adviceOn(cause, spec)}` };
}

export function noCgroup(problem: string): JobNote {
  const text = `The job has no cgroup of its own, because grun cannot be moved there: ${problem}.`;
  return { kind: "no-cgroup", text };
}

export function logCut(why: string): JobNote {
  const reasons: Readonly<Record<string, string>> = {
    limit: "it reached daemon.max_log_size. Have the job print less.",
    disk: "it would have filled the disk. Have the job print less, or free some space.",
  };
  const reason = Object.hasOwn(reasons, why) ? reasons[why] : "the disk was full. Free some space.";
  return { kind: "log-cut", text: `Part of the job's log is missing, because ${reason}` };
}

export function scratchLeft(problem: string): JobNote {
  return { kind: "scratch", text: `A part of its scratch directory is left: ${problem}.` };
}
