/** Why a job failed, from what gflow knows and from the end of its log. */

import type { Ended, Job } from "../../scheduler/model/job.ts";
import { formatDuration, formatMemory } from "../../scheduler/model/units.ts";
import { cleanText } from "../contract/text/log-text.ts";
import { quoteWord } from "../contract/text/shell-text.ts";
import { probableSignal, signalName } from "../contract/signals.ts";

export interface Cause {
  readonly kind: string;
  /** Every user sees it, so it holds nothing from the log. */
  readonly summary: string;
  readonly certain: boolean;
  readonly evidence: readonly string[];
  readonly nextStep: string;
}

interface Rule {
  readonly kind: string;
  readonly summary: string;
  readonly pattern: RegExp;
  /** `name` is what the pattern captured, quoted for a shell. */
  readonly remedy: (name: string | undefined) => string;
}

const HOST_MEMORY = { kind: "host_out_of_memory", summary: "host out of memory" };

/** The first that matches counts, since NCCL also reports errors that are not its own. */
const RULES: readonly Rule[] = [{
  ...HOST_MEMORY,
  pattern:
    /\b(?:_Array)?MemoryError\b|DefaultCPUAllocator: (?:can't allocate|not enough)|std::bad_alloc|Cannot allocate memory|OOM when allocating.{0,300}device:CPU/,
  remedy: () => "Load less data at once or use fewer loader workers",
}, {
  kind: "gpu_out_of_memory",
  summary: "GPU out of memory",
  pattern:
    /(?:CUDA|HIP)(?: error:| failure(?: \d{1,3})?)? '?out of memory|(?:torch|cuda)[\w.]{0,20}\.OutOfMemoryError|CUDA_ERROR_OUT_OF_MEMORY|cudaErrorMemoryAllocation|CU(?:BLAS|DNN)_STATUS_ALLOC_FAILED|RESOURCE_EXHAUSTED: Out of memory|OOM when allocating/i,
  remedy: () => "Lower the batch size or the model's memory use",
}, {
  kind: "disk_full",
  summary: "disk full",
  pattern: /No space left on device|Disk quota exceeded/,
  remedy: () => "Free some space (df -h shows where it is short)",
}, {
  kind: "port_in_use",
  summary: "port in use",
  pattern: /address already in use|EADDRINUSE/i,
  remedy: () => "Choose a free port (ss -ltnp shows those in use; torchrun --standalone picks one)",
}, {
  kind: "missing_module",
  summary: "missing module",
  pattern: /No module named '?([\w.]{1,100})/,
  remedy: (name) => `Install the package that provides ${name} in the job's environment`,
}, {
  kind: "missing_command",
  summary: "missing command",
  pattern:
    /: ([^\s:]{1,200}): command not found$|(?:sh|\d): (?:exec: )?([^\s:]{1,200}): not found$|\benv: ['‘]?([^'’:]{1,200})['’]?: No such file|command not found: (\S{1,200})/,
  remedy: (name) => `Install ${name ?? "the command"} or correct its path`,
}, {
  kind: "missing_script",
  summary: "missing script",
  pattern: /: can't open file '(.{1,500})': \[Errno 2\]/,
  remedy: (name) => `Create ${name} or correct its path`,
}, {
  kind: "nccl_error",
  summary: "NCCL error",
  pattern:
    /NCCL (?:error|communicator was aborted)|nccl[A-Z][a-z]{1,20}(?:Cuda)?Error|ncclInvalid|Watchdog caught collective operation timeout/,
  remedy: () => "Look for the rank that stopped first (NCCL_DEBUG=INFO logs more)",
}];

const [SIGABRT, SIGKILL, NOT_FOUND] = [6, 9, 127];
const LONGEST_LINE = 2000;
/** An error's message may go on for this many lines. */
const MESSAGE_LINES = 12;

const RANK = /^\[(?:rank|default)(\d{1,6})\]: ?/;
const EXCEPTION = /^(?:[\w.]{0,200}(?:Error|Exception|Interrupt|Exit))(?::|$| \(see)/;
const LAUNCHER = /ChildFailedError|failed \(exitcode: -?\d/;
/** What the other ranks say once one has gone. */
const KNOCK_ON = /NCCL|nccl|Connection (?:reset|closed) by|SignalException|DistNetworkError/;
/** What programs print on their way out. */
const PARTING =
  /^\s|^$|warn|^wandb:|^Exception raised|^frame #|\d%\||^\[[WE]|conda.{1,20}run|Aborted/i;
const WORK = /\b(?:step|epoch|iter\w{0,5}|loss)\W{1,3}\d|\bretry|\bskipping|falling back/i;

interface Line {
  readonly whole: string;
  /** Without the rank in front. */
  readonly text: string;
  readonly rank?: string;
}

/** An exception, or a line outside any that a rule knows. */
interface Failure {
  readonly at: number;
  readonly head: Line;
  readonly raised: boolean;
  rule?: Rule;
  /** The line that the rule matched. */
  shown?: Line;
}

function toLine(long: string): Line {
  const whole = long.slice(0, LONGEST_LINE);
  return { whole, text: whole.replace(RANK, ""), rank: RANK.exec(whole)?.[1] };
}

function findFailures(lines: readonly Line[]): Failure[] {
  const failures: Failure[] = [];
  /** The ranks that are within a traceback, and whether Python said that it ignores that one. */
  const tracebacks = new Map<string | undefined, boolean>();
  for (const [at, line] of lines.entries()) {
    const { text, rank } = line;
    if (text.endsWith("Traceback (most recent call last):")) {
      tracebacks.set(rank, lines[at - 1]?.text.startsWith("Exception ignored") ?? false);
      continue;
    }
    const ignored = tracebacks.get(rank);
    // These are source lines, which may mention any error.
    if (ignored !== undefined && /^\s|^$/.test(text)) continue;
    const rule = RULES.find(({ pattern }) => pattern.test(text));
    const raised = EXCEPTION.test(text) || /^ {0,4}what\(\):/.test(text) ||
      (ignored !== undefined && /^[\w.]{1,200}(?::|$)/.test(text));
    if (raised) tracebacks.delete(rank);
    if (raised && ignored) continue;
    const open = failures.at(-1);
    const continues = open?.raised && open.head.rank === rank && at - open.at <= MESSAGE_LINES &&
      rule?.kind !== "missing_command";
    if (raised || (rule && !continues)) {
      failures.push({ at, head: line, raised, rule, shown: line });
    } else if (rule && open && (!open.rule || RULES.indexOf(rule) < RULES.indexOf(open.rule))) {
      [open.rule, open.shown] = [rule, line];
    }
  }
  return failures;
}

const excerpt = (lines: readonly (Line | undefined)[]): string[] =>
  [...new Set(lines)].flatMap((line) => line?.whole.slice(0, 300).toWellFormed() ?? []);

function ofFailure(
  id: number,
  { rule, head, shown }: Failure,
  certain: boolean,
): Cause | undefined {
  if (!rule) return undefined;
  const name = rule.pattern.exec(shown!.text)!.slice(1).find(Boolean);
  const nextStep = `${rule.remedy(name && quoteWord(name))}, then run: gjob redo ${id}`;
  const { kind, summary } = rule;
  return { kind, summary, certain, evidence: excerpt([head, shown]), nextStep };
}

function ofSignal(id: number, signal: number, certain: boolean, line?: Line): Cause {
  const advice = signal === SIGKILL
    ? "Check whether the host ran out of memory (journalctl -k) or someone killed it"
    : `See what it did last (gjob log ${id} --last 50)`;
  return {
    kind: "signal",
    summary: `killed by ${signalName(signal)}`,
    certain,
    evidence: excerpt([line]),
    nextStep: `${advice}, then run: gjob redo ${id}`,
  };
}

function ofLimit({ id, spec, status }: Job<Ended>): Cause | undefined {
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

/** torchrun's own traceback only says that a worker failed. */
function ofWorkers(id: number, lines: readonly Line[], launcherAt: number): Cause | undefined {
  const rootAt = lines.findLastIndex(({ text }) => text.startsWith("Root Cause"));
  const report = rootAt > launcherAt ? lines.slice(rootAt) : [lines[launcherAt]];
  const exit = report.find(({ text }) => /exitcode {0,4}:/.test(text));
  const signal = probableSignal(128 - Number(/exitcode *: (-?\d+)/.exec(exit?.text ?? "")?.[1]));
  if (signal && signal !== SIGABRT) return ofSignal(id, signal, true, exit);

  const output = lines.slice(0, launcherAt);
  const workedUntil = new Map(
    output.flatMap(({ text, rank }, at) => WORK.test(text) ? [[rank, at]] : []),
  );
  const failures = findFailures(output);
  const isOwn = ({ rule, head }: Failure): boolean =>
    rule ? rule.kind !== "nccl_error" : !KNOCK_ON.test(head.text);
  const candidates = failures.filter((each) => each.raised && isOwn(each));
  const rank = report.map(({ text }) => /rank *: (\d+)/.exec(text)?.[1]).find(Boolean);
  const own = candidates.findLast(({ head }) => head.rank === rank) ?? candidates.at(-1);
  const root = own ?? failures.findLast(({ rule }) => rule);
  const wentOn = root && (workedUntil.get(root.head.rank) ?? 0) > root.at + MESSAGE_LINES;
  const cause = root && !wentOn ? ofFailure(id, root, root.raised) : undefined;
  return cause ?? (signal ? ofSignal(id, signal, true, exit) : undefined);
}

function ofProgram(
  { id, status: { exitCode } }: Job<Ended>,
  lines: readonly Line[],
): Cause | undefined {
  const failures = findFailures(lines);
  let last = failures.at(-1);
  if (!last) return undefined;
  if (last.head.rank !== undefined && last.rule?.kind === "nccl_error") {
    const { rank } = last.head;
    last = failures.findLast(({ raised, head }) =>
      raised && head.rank !== rank && !KNOCK_ON.test(head.text)
    ) ?? last;
  }
  const { rule, raised, shown } = last;
  const after = lines.slice(lines.indexOf(shown!) + 1).filter(({ text }) => !PARTING.test(text));
  if (after.length > 4 * MESSAGE_LINES || after.some(({ text }) => WORK.test(text))) {
    return undefined;
  }
  // Libraries end their messages with advice.
  const isLast = after.every(({ text }) =>
    /CUDA|NCCL|nccl|Hint:|Last error|For simplicity|^-+$/.test(text)
  );
  const ended = rule?.kind === "missing_command" ? exitCode === NOT_FOUND : raised;
  return ofFailure(id, last, ended && isLast);
}

export function diagnose(job: Job<Ended>, tail: Uint8Array): Cause | undefined {
  const { state, reason, exitCode } = job.status;
  if (state !== "Failed" && state !== "Timeout") return undefined;
  if (reason || state === "Timeout") return ofLimit(job);

  const lines = cleanText(tail).trimEnd().split("\n").map(toLine);
  const signal = probableSignal(exitCode);
  const notice = lines.slice(-5).findLast(({ text }) =>
    /\b(?:Killed|Segmentation fault|Aborted|Terminated|Bus error|Illegal instruction)\b/.test(text)
  );
  const killed = signal ? ofSignal(job.id, signal, false, notice) : undefined;
  // An uncaught C++ exception ends in an abort; other signals come whatever the log says.
  if (killed && signal !== SIGABRT) return killed;

  const final = findFailures(lines).at(-1);
  const launcherAt = lines.findLastIndex(({ text }) => text.includes("failed (exitcode: "));
  const isLaunched = final && LAUNCHER.test(final.head.text);
  if (isLaunched) return ofWorkers(job.id, lines, launcherAt < 0 ? final.at : launcherAt);
  const cause = ofProgram(job, lines) ?? killed;
  if (cause || exitCode !== NOT_FOUND) return cause;
  const rule = RULES.find(({ kind }) => kind === "missing_command")!;
  const said = lines.slice(-1).filter(({ text }) => /No such file|not found/.test(text));
  const nextStep = `${rule.remedy(undefined)}, then run: gjob redo ${job.id}`;
  return {
    kind: rule.kind,
    summary: rule.summary,
    certain: false,
    evidence: excerpt(said),
    nextStep,
  };
}
