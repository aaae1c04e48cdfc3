/** Decides which of the errors in a log ended the job. Where that is not clear, none did. */

import { isBar, isComplaint, isHarmless, isInfo, isParting, isRedrawn, isWork } from "./chatter.ts";
import { findKilled, findReport, findStop, RELAYED, type Report } from "./launchers.ts";
import type { Line } from "./lines.ts";
import { type Rule, ruleFor } from "./rules.ts";
import { findTracebacks, hasOneLine, type Thrown } from "./tracebacks.ts";

export interface Culprit {
  readonly certain: boolean;
  readonly evidence: readonly Line[];
  /** The rule, and the line that it matched. */
  readonly match?: Match;
  readonly thrown?: Thrown;
  readonly signal?: number;
  /** All that is known is a worker's exit code. */
  readonly isSilentWorker?: boolean;
}

interface Match {
  readonly rule: Rule;
  readonly line: Line;
  /** It is from an exception that was being handled. */
  readonly isGuess?: boolean;
}

const SIGABRT = 6;
const SIGTERM = 15;
const LONGEST_CHAIN = 8;
/** How many lines a message and its explanation may have. */
const MESSAGE_LINES = 60;

function isOfOtherRank({ who, text }: Line, failed: string | undefined): boolean {
  const rank = /^\[?rank[ :]{0,2}(\d{1,6})\b/i.exec(who || text)?.[1];
  return failed !== undefined && rank !== undefined && rank !== failed;
}

export class Inquiry {
  readonly #thrown: readonly Thrown[];
  /** The lines outside tracebacks that are not blank. */
  readonly #others: readonly Line[];
  readonly #work: readonly Line[];
  readonly #matches = new Map<Thrown, Match | undefined>();
  /** Set if a launcher's report is how the log ends. */
  readonly report?: Report;

  constructor(readonly lines: readonly Line[], readonly gpus: number, readonly exitCode?: number) {
    const { thrown, others } = findTracebacks(lines);
    this.#thrown = thrown;
    this.#others = others.filter(({ text }) => text !== "");
    this.#work = this.#others.filter(isWork);
    const report = findReport(lines);
    if (report && this.#isFinal(report)) this.report = report;
  }

  /** The error that ended the job may be far up in the log. */
  get pointsElsewhere(): boolean {
    const last = this.#thrown.at(-1);
    if (this.report) return true;
    // The tail may also start within a long traceback or message.
    if (!last) return this.lines.some(({ text }) => /^ {2}File "|^frame #|^\t/.test(text));
    return !this.#isOwn(last) || last.head.who !== "" || last.start < 3;
  }

  culprit(): Culprit | undefined {
    return this.report ? this.#ofLaunched(this.report) : this.#ofProgram();
  }

  #isFinal({ line }: Report): boolean {
    if (this.#work.some(({ at }) => at > line.at + MESSAGE_LINES)) return false;
    const later = this.#thrown.filter(({ start }) => start > line.at);
    if (later.some((each) => this.#isOwn(each) && !this.#isQuoted(each))) return false;
    const message = this.#lastMessage(Infinity, this.exitCode);
    return !(message?.match && message.evidence[0].at > (later.at(-1)?.head.at ?? line.at));
  }

  /** It is in torchrun's summary. */
  #isQuoted({ start }: Thrown): boolean {
    return /^ {1,4}traceback {0,4}:/.test(this.lines[start].text);
  }

  #ofLaunched(report: Report): Culprit | undefined {
    const { signal, line, since, exitCode, rank } = report;
    const killed = signal === undefined ? undefined : { signal, certain: true, evidence: [line] };
    // An uncaught C++ exception ends in an abort, and SIGTERM is the launcher's own doing.
    if (killed && signal !== SIGABRT && signal !== SIGTERM) return killed;

    const ours = this.#thrown.filter(({ start }) => start > since);
    const before = ours.filter(({ head }) => head.at < line.at);
    const stop = findStop(this.lines, report);
    // A launcher that copies its workers' output may be late with it.
    const early = before.filter(({ head }) => head.at < stop || head.who === `rank ${rank}`);
    const own = this.#firstOwn(early, stop) ??
      ours.findLast((each) => this.#isQuoted(each) && this.#isOwn(each));
    if (own) return this.#ofThrown(own, true);

    const other = findKilled(this.lines, report).find((each) =>
      each.signal !== SIGABRT && each.signal !== SIGTERM
    );
    if (other) return { signal: other.signal, certain: true, evidence: [other.line] };
    const message = this.#lastMessage(stop, exitCode);
    const isOurs = message !== undefined && message.evidence[0].at > since &&
      !isOfOtherRank(message.evidence[0], rank);
    const echo = before.find((each) =>
      !this.#isOwn(each) && this.#matchOf(each) && this.#endedItsProcess(each, line.at) &&
      !isOfOtherRank(each.head, rank)
    );
    if (isOurs && message.match && !message.match.rule.secondhand) return message;
    if (echo) return this.#ofThrown(echo, true);
    // Without labels, the other workers' output looks as if the failed one had gone on.
    const passed = early.findLast((each) =>
      exitCode === 1 && each.fate === "uncaught" && !each.isAnnounced && this.#isOwn(each)
    );
    if (isOurs && !(passed && stop - passed.head.at < MESSAGE_LINES)) return message;
    if (passed) return this.#ofThrown(passed, false);
    if (killed) return killed;
    // With code 1, there is most likely an exception that was not found.
    if (rank !== undefined && exitCode !== 1) {
      return { isSilentWorker: true, certain: true, evidence: [line] };
    }
    const caller = ours.find(({ head, place }) => head.at === line.at && place);
    return caller && this.#ofThrown(caller, true);
  }

  #ofProgram(): Culprit | undefined {
    const message = this.#lastMessage(Infinity, this.exitCode);
    const last = this.#thrown.findLast(({ fate }) => fate !== "thread");
    if (!last) return message;
    if (!this.#endedItsProcess(last, Infinity)) {
      const isHeldBack = last.endsModule && this.exitCode === 1 && this.#isOwn(last);
      return message ?? (isHeldBack ? this.#ofThrown(last, false) : undefined);
    }
    const hasRightCode = this.exitCode === 1 || this.exitCode === 128 + SIGABRT;
    const said = this.#saidAfter(last, Infinity);
    if (!hasRightCode && said.length > 0 && last.head.who === "") return message;
    if (message && this.#overrules(message, last)) return message;
    const isShared = !this.#isOwn(last) || last.head.who !== "";
    const first = isShared ? this.#firstOwn(this.#thrown, Infinity) : this.#beforeCleanUp(last);
    const chosen = first ?? last;
    const isEnd = said.every((line) => last.more.some(({ at }) => at === line.at));
    const isSure = [chosen, last].some(({ fate }) => fate === "uncaught") && hasRightCode && isEnd;
    return this.#ofThrown(chosen, isSure);
  }

  /** The message comes later, and is not just the end of the exception's own. */
  #overrules({ evidence: [line], match }: Culprit, thrown: Thrown): boolean {
    if (line.at < thrown.head.at || line.who !== thrown.head.who) return false;
    if (hasOneLine(thrown) || this.#saidAfter(thrown, line.at).some(isInfo)) return true;
    if (!match) return thrown.isAnnounced === true && !this.#isInMessage(thrown, line);
    return match.rule.exitCode === this.exitCode || !thrown.more.some(({ at }) => at === line.at);
  }

  /** The line is surely part of the exception's message. */
  #isInMessage(thrown: Thrown, { at }: Line): boolean {
    return at <= (this.#matchOf(thrown)?.line.at ?? 0);
  }

  /** What is printed or aborts right after an uncaught exception follows from it. */
  #beforeCleanUp(last: Thrown): Thrown | undefined {
    const isMain = ({ fate, language }: Thrown): boolean =>
      fate === "uncaught" && language === "Python";
    const main = this.#thrown.findLast(isMain);
    return main && this.#isOwn(main) && this.#endedItsProcess(main, last.start) ? main : undefined;
  }

  /** The error of the first process that failed by itself. */
  #firstOwn(thrown: readonly Thrown[], until: number): Thrown | undefined {
    const fatal = thrown.filter((each) => this.#isOwn(each) && this.#endedItsProcess(each, until));
    const uncaught = fatal.filter(({ fate }) => fate === "uncaught");
    const pool = uncaught.length > 0 ? uncaught : fatal;
    const labelled = pool.filter(({ head }) => head.who !== "");
    if (labelled.length > 0) {
      const { who } = labelled[0].head;
      const its = labelled.filter(({ head }) => head.who === who);
      return its.findLast(({ language }) => language === "Python") ?? its[0];
    }
    // Without labels, only errors that come one right after another are of different processes.
    return pool.find((each) => this.#saidAfter(each, pool.at(-1)!.start).length === 0);
  }

  #endedItsProcess(thrown: Thrown, until: number): boolean {
    const { at, who } = thrown.head;
    const isAfter = (line: Line): boolean => line.at > at && line.at < until && line.who === who;
    if (this.#work.some(isAfter)) return false;
    const said = this.#saidAfter(thrown, until);
    const isUncaught = thrown.fate === "uncaught";
    if (who !== "") {
      // A labelled process that goes on says so at a lower level.
      return isUncaught || !said.some(({ isMild, text }) => isMild && !/shut/i.test(text));
    }
    // Otherwise the lines after it may be its message.
    const isWhole = hasOneLine(thrown) || said.some(isInfo);
    if (isUncaught && !(thrown.isAnnounced && isWhole)) return said.length <= MESSAGE_LINES;
    const bar = this.#others.findLast((line) => isAfter(line) && isBar(line));
    if (bar && !isUncaught && !isRedrawn(bar, this.lines)) return false;
    // Output and errors that go to different files can reach the log in either order.
    const isBare = thrown.start === at && !thrown.isAnnounced;
    if (isBare && said.length === 1 && !isComplaint(said[0]) && !isInfo(said[0])) return true;
    return said.every((line) => this.#isInMessage(thrown, line));
  }

  /** The first lines that its process printed later, but for those that any exit brings. */
  #saidAfter({ head }: Thrown, until: number): Line[] {
    const said: Line[] = [];
    for (const line of this.#others) {
      if (line.at >= until || said.length > MESSAGE_LINES) break;
      if (line.at <= head.at || line.who !== head.who || isParting(line)) continue;
      // The line that announces the next traceback belongs to that.
      if (!this.#thrown.some(({ start }) => start === line.at + 1)) said.push(line);
    }
    return said;
  }

  /** It does not merely pass on the failure of another process. */
  #isOwn(thrown: Thrown): boolean {
    const match = this.#matchOf(thrown);
    if (/ChildFailedError/.test(thrown.head.text)) return false;
    return match ? !match.rule.secondhand : !RELAYED.test(thrown.head.text);
  }

  #matchOf(thrown: Thrown): Match | undefined {
    if (!this.#matches.has(thrown)) this.#matches.set(thrown, this.#findMatch(thrown));
    return this.#matches.get(thrown);
  }

  #findMatch(last: Thrown): Match | undefined {
    const matches = this.#matchesIn(last);
    let isGuess = false;
    let link = last.earlier;
    for (let depth = 0; link && depth < LONGEST_CHAIN; depth++) {
      const { thrown, isCause } = link;
      const isEcho = matches.some(({ rule }) => rule.secondhand) || RELAYED.test(last.head.text);
      if (!isCause && !isEcho && !thrown.caughtByLibrary) break;
      isGuess ||= !isCause;
      const found = this.#matchesIn(thrown).filter(({ rule }) => !isGuess || rule.lasting);
      matches.push(...found.map((match) => ({ ...match, isGuess })));
      link = thrown.earlier;
    }
    return matches.find(({ rule }) => !rule.secondhand) ?? matches[0];
  }

  #matchesIn({ head, more }: Thrown): Match[] {
    // A launcher quotes the command, which may hold any words.
    if (/CalledProcessError|ChildFailedError/.test(head.text)) return [];
    return [head, ...more].flatMap((line) => {
      const rule = ruleFor(line.text, this.gpus);
      const isOtherProgram = line !== head && rule?.exitCode !== undefined;
      return rule && !isOtherProgram ? [{ rule, line }] : [];
    });
  }

  #ofThrown(thrown: Thrown, certain: boolean): Culprit {
    const match = this.#matchOf(thrown);
    const { head, more, earlier } = thrown;
    const pattern = match?.rule.detail;
    const detail = pattern && this.#others.findLast(({ text }) => pattern.test(text));
    const rest = more.filter((line) => line.text.startsWith("\t") || !isParting(line)).slice(0, 2);
    const origin = earlier?.isCause ? [earlier.thrown.head] : [];
    const evidence = match
      ? [head, match.line, ...detail ? [detail] : []]
      : [head, ...rest, ...origin];
    return { thrown, match, evidence, certain: certain && !match?.isGuess };
  }

  /** An error without a traceback, if it is the last thing that was said before line `until`. */
  #lastMessage(until: number, exitCode: number | undefined): Culprit | undefined {
    const lastThrown = this.#thrown.findLast((each) => each.head.at < until && this.#isOwn(each));
    const since = lastThrown?.head.at ?? -1;
    const lines = this.#others.filter(({ at }) => at > since && at < until).slice(-MESSAGE_LINES);
    const later: Line[] = [];
    for (const line of lines.reverse()) {
      const rule = isHarmless(line) ? undefined : ruleFor(line.text, this.gpus);
      const hasItsCode = rule?.exitCode !== undefined && rule.exitCode === exitCode;
      const isLast = later.length === 0;
      if (rule && (isLast || rule.runsOn || (hasItsCode && !later.some(isComplaint)))) {
        const certain = rule.runsOn === true || (hasItsCode && isLast);
        return { match: { rule, line }, evidence: [line], certain };
      }
      if (isWork(line)) break;
      // A bar that is drawn once more at exit shows the count that it had before the message.
      if (isBar(line) && !isRedrawn(line, this.lines)) break;
      if (!isParting(line)) later.push(line);
    }
    const [last] = later;
    return last && isComplaint(last) ? { evidence: [last], certain: false } : undefined;
  }
}
