/** Why a job failed, from what gflow knows and from its log, and what to do next. */

import type { Ended, Job } from "../../../scheduler/model/job.ts";
import { formatDuration, formatMemory, plural } from "../../../scheduler/model/units.ts";
import { ABSENT, unless } from "../../contract/errors.ts";
import { probableSignal, signalName } from "../../contract/signals.ts";
import { quoteWord } from "../../contract/text/shell-text.ts";
import { type Culprit, Inquiry } from "./culprit.ts";
import { type Line, type Log, readTail, readWithEarlierErrors, TAIL_BYTES } from "./lines.ts";
import { HOST_MEMORY, MISSING_COMMAND, type Rule } from "./rules.ts";

export interface Cause {
  readonly kind: string;
  /** Every user sees it, so it holds nothing from the log. */
  readonly summary: string;
  readonly certain: boolean;
  readonly evidence: readonly string[];
  readonly nextStep: string;
}

/** What of a job bears on its cause. */
export interface FailedJob {
  readonly id: number;
  readonly spec: Pick<Job["spec"], "gpus" | "timeLimitMs" | "memoryMb" | "snapshot" | "parameters">;
  readonly status: Ended;
}

type Wording = Pick<Rule, "kind" | "summary" | "fix" | "again">;

const SIGABRT = 6;
const SIGKILL = 9;
const LONGEST_EVIDENCE = 300;
const SIGNAL_NOTICE =
  /\b(?:Killed|Segmentation fault|Aborted|Terminated|Bus error|Illegal instruction)\b/;

function nextStep({ id, spec }: FailedJob, { fix, again }: Wording): string {
  if (again === "submit") return `${fix}, then submit it again with gbatch`;
  if (typeof again === "object") return `${fix}: gjob redo ${id} ${again.redoWith}`;
  // Without the flag, the frozen code would run.
  const redo = `${fix}, then run: gjob redo ${id}${spec.snapshot ? " --snapshot" : ""}`;
  if (again === "redo") return redo;
  const way = spec.parameters ? "--param NAME=VALUE or --edit" : "--edit";
  return `${redo} (with ${way} to change the command)`;
}

function signalWording(id: number, signal: number): Wording {
  const fix = signal === SIGKILL
    ? "Check whether the host ran out of memory (journalctl -k) or someone killed it"
    : `See what it did last (gjob log ${id} --last 50)`;
  return { kind: "signal", summary: `killed by ${signalName(signal)}`, fix, again: "redo" };
}

function wordingOf({ id, spec }: FailedJob, culprit: Culprit): Wording {
  const { signal, match, thrown, isSilentWorker } = culprit;
  if (signal !== undefined) return signalWording(id, signal);
  if (match) {
    const { rule, line } = match;
    const captured = rule.pattern.exec(line.text)?.slice(1).find(Boolean);
    const name = captured ? quoteWord(captured.toWellFormed()) : rule.unnamed ?? "it";
    const summary = rule.summary.replace("{gpus}", plural(spec.gpus, "GPU"));
    return { ...rule, summary, fix: rule.fix.replace("{name}", () => name) };
  }
  if (isSilentWorker) {
    const fix = "Find where the program exits with that code, and fix what leads there";
    return {
      kind: "worker_exited",
      summary: "a worker exited with no message",
      fix,
      again: "edit",
    };
  }
  const fix = `Fix the error (gjob log ${id} shows more)`;
  if (!thrown) {
    return { kind: "error_message", summary: "the error it printed", fix, again: "edit" };
  }
  return { kind: "exception", summary: `${thrown.language} exception`, fix, again: "edit" };
}

function toCause(job: FailedJob, culprit: Culprit, wording = wordingOf(job, culprit)): Cause {
  const lines = culprit.evidence.map(({ label, text }) => label + text.replace(/^\t/, "  "));
  const place = culprit.thrown?.place;
  if (place) lines.push(`at ${place.file}:${place.line}${place.name ? ` in ${place.name}` : ""}`);
  return {
    kind: wording.kind,
    summary: wording.summary,
    certain: culprit.certain,
    evidence: [...new Set(lines)].map(excerpt),
    nextStep: nextStep(job, wording),
  };
}

/** The end of a long line often has the point, as after a launcher's command. */
function excerpt(line: string): string {
  if (line.length <= LONGEST_EVIDENCE) return line.toWellFormed();
  return `${line.slice(0, LONGEST_EVIDENCE - 85)} ... ${line.slice(-80)}`.toWellFormed();
}

function ofLimit({ id, spec, status }: FailedJob): Cause | undefined {
  const known = { certain: true, evidence: [] };
  if (status.state === "Timeout" || status.reason?.kind === "time-limit") {
    const time = formatDuration(2 * (spec.timeLimitMs ?? 3_600_000) / 1000);
    const nextStep = `Give it more time: gjob redo ${id} --time ${time}`;
    return { kind: "time_limit", summary: "time limit", ...known, nextStep };
  }
  if (status.reason?.kind !== "memory-limit") return undefined;
  if (status.reason.by === "machine") {
    const nextStep = `Use less memory, or reserve what it needs: gjob redo ${id} --memory SIZE`;
    return { ...HOST_MEMORY, ...known, nextStep };
  }
  const memory = formatMemory(2 * (spec.memoryMb ?? 1024));
  const nextStep = `Give it more memory: gjob redo ${id} --memory ${memory}`;
  return { ...HOST_MEMORY, ...known, nextStep };
}

function inquire({ spec, status }: FailedJob, log: Log): Inquiry {
  const near = new Inquiry(readTail(log), spec.gpus, status.exitCode);
  if (log.size <= TAIL_BYTES || !near.pointsElsewhere) return near;
  return new Inquiry(readWithEarlierErrors(log), spec.gpus, status.exitCode);
}

export function diagnose(job: FailedJob, log: Log): Cause | undefined {
  const { state, reason, exitCode } = job.status;
  if (state !== "Failed" && state !== "Timeout") return undefined;
  const isOfGpu = reason?.kind === "system" && reason.by === "gpu";
  if ((reason && !isOfGpu) || state === "Timeout") return ofLimit(job);

  const inquiry = inquire(job, log);
  const culprit = inquiry.culprit();
  const lastWith = (pattern: RegExp, count: number): Line[] =>
    inquiry.lines.slice(-count).filter(({ text }) => pattern.test(text)).slice(-1);
  const signal = probableSignal(exitCode);
  if (signal) {
    // An uncaught C++ exception ends in an abort, and some launchers kill themselves with their
    // workers. Other signals come whatever the log says.
    const isExplained = signal === SIGABRT || inquiry.report !== undefined;
    const isKnown = culprit?.thrown ?? culprit?.match ?? culprit?.signal;
    if (culprit && isExplained && isKnown) return toCause(job, culprit);
    const said = signal === SIGABRT ? culprit?.evidence : undefined;
    return toCause(job, { signal, certain: false, evidence: said ?? lastWith(SIGNAL_NOTICE, 5) });
  }
  const isNamed = ["missing_command", "missing_library"].includes(culprit?.match?.rule.kind ?? "");
  if (exitCode === MISSING_COMMAND.exitCode && !isNamed) {
    const fix = MISSING_COMMAND.fix.replace("{name}", MISSING_COMMAND.unnamed!);
    const evidence = lastWith(/No such file|not found/, 1);
    return toCause(job, { certain: false, evidence }, { ...MISSING_COMMAND, fix });
  }
  return culprit && toCause(job, culprit);
}

/** A log that is gone, or cannot be read, counts as empty. */
export function diagnoseFile(job: FailedJob, path: string): Cause | undefined {
  using file = unless([...ABSENT, "EACCES"], () => Deno.openSync(path));
  const info = file?.statSync();
  const size = info?.isFile ? info.size : 0;
  return diagnose(job, {
    size,
    read(start: number, length: number): Uint8Array {
      const bytes = new Uint8Array(Math.min(length, size - start));
      if (!file || bytes.length === 0) return bytes;
      file.seekSync(start, Deno.SeekMode.Start);
      return bytes.subarray(0, file.readSync(bytes) ?? 0);
    },
  });
}
