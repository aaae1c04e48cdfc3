/** Finds the Python and C++ exceptions in a log, in which several processes may print at once. */

import { anyOf, isHarmless, isWork } from "./chatter.ts";
import type { Line } from "./lines.ts";

export interface Frame {
  readonly file: string;
  readonly line: string;
  readonly name?: string;
}

export interface Thrown {
  readonly language: "Python" | "C++";
  /** The number of its first line. */
  readonly start: number;
  /** Its type and the start of its message. */
  head: Line;
  /** The lines that may be the rest of its message. */
  readonly more: Line[];
  /** The innermost frame in the user's own code. */
  readonly place?: Frame;
  /**
   * `uncaught` reached the top of its program. `printed` was caught and shown, by a logger or for
   * a child process. `thread` ended only a thread. `ignored` ended nothing.
   */
  fate: "uncaught" | "printed" | "thread" | "ignored";
  /** The line before it may be a logger's, so top-level code may have caught it after all. */
  readonly isAnnounced?: boolean;
  /** It ended `python -m`, which writes the output that it held back only afterwards. */
  readonly endsModule?: boolean;
  /** A library caught it, and not the user's code. */
  readonly caughtByLibrary: boolean;
  /** The exception that it was raised from, or during the handling of. */
  readonly earlier?: { readonly thrown: Thrown; readonly isCause: boolean };
  /** It was printed in the message of another, whose fate it shares. */
  readonly isWrapped?: boolean;
  /** A later exception continues or explains it, and stands for it. */
  isReplaced?: boolean;
}

/** A traceback whose last line has not come yet. */
interface Open {
  readonly start: number;
  /** Where its header starts in its line. Absent for frames without a header. */
  readonly column?: number;
  readonly before: string;
  readonly isMild: boolean;
  readonly boxWidth?: number;
  readonly frames: Frame[];
  /** How many characters a logger has put before each of its lines. */
  margin: number;
  strays: number;
  /** The start of a frame that a box has wrapped. */
  wrapped: string;
}

/** One process's output. */
interface Stream {
  open?: Open;
  last?: Thrown;
  /** Lines may still be added to the message of `last`. */
  inMessage?: boolean;
  /** A line of the message that is this long was wrapped. */
  wrapsAt?: number;
  link?: "cause" | "context";
  previous: string;
  /** In an exception group, beyond its first member. */
  skipsGroup?: boolean;
}

const MOST_STRAYS = 30;
const MESSAGE_LINES = 20;
const MOST_THROWN = 300;

const HEADER = /(?:Exception Group |Original )?Traceback \(most recent call last\)(?::$| ─)/;
const FRAME = /[ >] File "([^"]{1,500})", line (\d{1,9})(?:, in (\S{1,200}))?/;
const BOXED_FRAME = /^(.{1,500}):(\d{1,9}) ?in ?(\S{1,200})$/;
const GROUP_MARGIN = /^ {2,12}[|+](?: |$)/;
const GROUP_MEMBER = /^ {2,12}(?:\+-)?\+-{8,20} (\d{1,4}) -/;
const SURE_HEAD = anyOf(
  /^(?:[\w.<>]{1,200})?(?:Error|Exception|Interrupt|Exit|ExceptionGroup)(?::|$| \(see)/,
  /^[\w.]{1,200}Error\([\w.]{1,100}\):/,
);
/** Any class can be raised, but `INFO:` and `loss:` are not classes. */
const HEAD = /^(?:[\w<>]{1,60}\.[\w.<>]{1,200}|_?[A-Z]{1,12}[a-z]\w{0,100})(?:: |:?$)/;
const TERMINATE = /terminate called after throwing an instance of '/;
const LIBRARY =
  /(?:site|dist)-packages\/|(?:^|\/)python\d[\d.]*t?\/|^<|\.pyx$|(?:^|\/)bin\/[^./]+$/;
const TOP = /^(?:<module>|_run_module_as_main)$/;
const IGNORED = anyOf(
  /^Exception ignored|^Error in (?:atexit|sys\.excepthook)|^--- Logging error/,
  /^future: <|^handle: </,
);
const LOGGED = /\b(?:ERROR|WARNING|CRITICAL)\b|^\[[EW] \d|\b(?:[Ff]ailed|[Cc]ould not)\b/;
/** It carries another process's traceback in its message. */
const WRAPPER = anyOf(
  /: Caught \w{1,100} in (?:DataLoader|pin memory|replica)|ProcessRaisedException|ExceptionGroup:/,
  /RayTaskError|RayActorError|ActorDiedError/,
);
/** Their messages have one line, so what follows is other output. */
const ONE_LINE =
  /^(?:[\w.]{0,30}OutOfMemory|FileNotFound|ModuleNotFound|Key|Index|Name|ZeroDivision)Error\b/;

const isOwn = ({ file }: Frame): boolean => !LIBRARY.test(file);

export const hasOneLine = ({ head }: Thrown): boolean => ONE_LINE.test(head.text);

function fateOf({ before, frames, column, isMild }: Open, head: Line): Thrown["fate"] {
  if (isMild || IGNORED.test(before)) return "ignored";
  if (before.startsWith("Exception in thread")) return "thread";
  if (column === undefined) {
    return /^(?:Syntax|Indentation|Tab)Error/.test(head.text) ? "uncaught" : "printed";
  }
  // A traceback starts at the frame that caught the exception.
  return TOP.test(frames[0]?.name ?? "<module>") ? "uncaught" : "printed";
}

class Reader {
  readonly thrown: Thrown[] = [];
  readonly inTraceback = new Set<number>();
  readonly #streams = new Map<string, Stream>();

  read(whole: Line): void {
    const stream = this.#streams.get(whole.who) ?? { previous: "" };
    this.#streams.set(whole.who, stream);
    const member = GROUP_MEMBER.exec(whole.text);
    if (member && member[1] !== "1") stream.skipsGroup = true;
    if (!whole.text.startsWith(" ")) stream.skipsGroup = false;
    const line = { ...whole, text: whole.text.replace(GROUP_MARGIN, "") };
    if (member || stream.skipsGroup || this.#take(stream, line)) this.inTraceback.add(line.at);
    if (line.text !== "") stream.previous = line.text;
  }

  /** Whether the line is part of a traceback. */
  #take(stream: Stream, line: Line): boolean {
    const { text } = line;
    const header = HEADER.exec(text);
    if (header) {
      const boxWidth = text.endsWith("╮") ? text.length : undefined;
      this.#open(stream, line, header.index, boxWidth);
      return true;
    }
    if (text.includes("The above exception was the direct cause")) stream.link = "cause";
    else if (text.includes("During handling of the above exception")) stream.link = "context";
    else return this.#takeOther(stream, line);
    return true;
  }

  #open(stream: Stream, line: Line, column?: number, boxWidth?: number): void {
    const { at: start, isMild } = line;
    const blank = { frames: [], margin: 0, strays: 0, wrapped: "" };
    stream.open = { start, column, before: stream.previous, isMild, boxWidth, ...blank };
    if (column !== undefined) stream.inMessage = false;
  }

  #takeOther(stream: Stream, line: Line): boolean {
    const { text } = line;
    if (!stream.open && FRAME.test(text)) this.#open(stream, line);
    if (stream.open && this.#takeInside(stream, stream.open, line)) return true;
    const { last } = stream;
    if (TERMINATE.test(text)) {
      const facts = { language: "C++", fate: "uncaught", caughtByLibrary: false } as const;
      this.#add(stream, { ...facts, start: line.at, head: line, more: [] });
      return true;
    }
    if (last && TERMINATE.test(last.head.text) && /^\s{0,4}what\(\):/.test(text)) {
      last.head = { ...line, text: text.trim() };
      return true;
    }
    if (SURE_HEAD.test(text)) {
      this.#open(stream, line);
      this.#close(stream, stream.open!, line);
      return true;
    }
    // Hydra cuts the top off a traceback, and says this when it exits for it.
    if (last && stream.inMessage && text.includes("HYDRA_FULL_ERROR=1")) last.fate = "uncaught";
    return this.#extendMessage(stream, line);
  }

  #takeInside(stream: Stream, open: Open, line: Line): boolean {
    if (open.boxWidth && /^\s*[│╰]/.test(line.text)) {
      this.#takeBoxed(open, line.text);
      return true;
    }
    const frame = FRAME.exec(line.text);
    if (frame) {
      const isMargin = frame.index === open.column || line.text.slice(0, frame.index).trim() === "";
      if (open.frames.length === 0 && isMargin) open.margin = frame.index;
      open.frames.push({ file: frame[1], line: frame[2], name: frame[3] });
      return true;
    }
    const text = line.text.slice(open.margin);
    const hasHeader = open.column !== undefined;
    // These are source lines, which may mention any error.
    if (/^\s|^$/.test(text)) return true;
    if (SURE_HEAD.test(text) || (hasHeader && HEAD.test(text) && !isWork(line))) {
      this.#close(stream, open, { ...line, text });
      return true;
    }
    if (!hasHeader || ++open.strays > MOST_STRAYS) stream.open = undefined;
    return false;
  }

  #takeBoxed(open: Open, row: string): void {
    const text = row.trim().slice(2, -1).trimEnd();
    open.wrapped = /^[^\s❱╭│╰]/.test(text) ? (open.wrapped + text).slice(-800) : "";
    const frame = BOXED_FRAME.exec(open.wrapped);
    if (!frame) return;
    open.frames.push({ file: frame[1], line: frame[2], name: frame[3] });
    open.wrapped = "";
  }

  #close(stream: Stream, open: Open, head: Line): void {
    const { last, link } = stream;
    const chained = link && last ? { thrown: last, isCause: link === "cause" } : undefined;
    const isNear = last !== undefined && open.start - last.head.at <= MESSAGE_LINES;
    const wrapper = isNear && !link && WRAPPER.test(last.head.text) ? last : undefined;
    // Where processes share one stream, the same last line comes once for each.
    const twin = isNear && open.frames.length === 0 && last.head.text === head.text
      ? last
      : undefined;
    const outer = wrapper ?? twin;
    // A pool raises its worker's exception again, far from where it happened.
    const original = chained?.thrown.head.text === head.text ? last?.place : undefined;
    // Only the first traceback of a chain has the line that says why it is printed.
    const isAside = chained && (last?.fate === "ignored" || last?.fate === "thread");
    const isWithin = chained && last?.isWrapped;
    const inherited = outer || isAside || isWithin ? last?.fate : undefined;
    const thrown: Thrown = {
      language: "Python",
      start: open.start,
      head,
      more: [],
      place: original ?? open.frames.findLast(isOwn) ?? outer?.place,
      fate: inherited ?? fateOf(open, head),
      // PyTorch labels only what nothing has caught.
      isAnnounced: LOGGED.test(open.before) && !head.label.startsWith("[rank"),
      endsModule: open.frames[0]?.name === "_run_module_as_main",
      caughtByLibrary: open.frames.length > 0 && !isOwn(open.frames[0]),
      earlier: chained ?? twin?.earlier,
      isWrapped: wrapper !== undefined || isWithin,
    };
    if (last && (chained || outer)) last.isReplaced = true;
    this.#add(stream, thrown);
    if (open.boxWidth) stream.wrapsAt = open.boxWidth - 30;
    if (head.text.length < (stream.wrapsAt ?? 0)) stream.wrapsAt = undefined;
  }

  #add(stream: Stream, thrown: Thrown): void {
    this.thrown.push(thrown);
    stream.last = thrown;
    stream.inMessage = true;
    stream.open = undefined;
    stream.link = undefined;
    stream.wrapsAt = undefined;
  }

  #extendMessage(stream: Stream, line: Line): boolean {
    const { last, wrapsAt } = stream;
    if (!last || !stream.inMessage) return false;
    if (line.text.length < (wrapsAt ?? 0)) stream.wrapsAt = undefined;
    if (wrapsAt !== undefined && line.text !== "" && last.head.text.length < 1000) {
      last.head = { ...last.head, text: `${last.head.text} ${line.text}` };
      return true;
    }
    if (isWork(line) || last.more.length >= MESSAGE_LINES) stream.inMessage = false;
    else if (line.text !== "" && !hasOneLine(last) && !isHarmless(line)) last.more.push(line);
    return false;
  }
}

export interface Tracebacks {
  /** In the order of their last lines, and each chain once. */
  readonly thrown: readonly Thrown[];
  /** The lines that belong to none. */
  readonly others: readonly Line[];
}

export function findTracebacks(lines: readonly Line[]): Tracebacks {
  const reader = new Reader();
  for (const line of lines) reader.read(line);
  const thrown = reader.thrown.filter(({ isReplaced, fate }) => !isReplaced && fate !== "ignored");
  return {
    thrown: thrown.slice(-MOST_THROWN),
    others: lines.filter(({ at }) => !reader.inTraceback.has(at)),
  };
}
