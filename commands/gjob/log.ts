/** gjob log. Where it can, it reads the file itself, so a log of any size costs the daemon nothing. */

import { attempt, UserError } from "../../daemon/contract/errors.ts";
import { startOfLastLines } from "../../daemon/contract/text/log-tail.ts";
import { LogCleaner } from "../../daemon/contract/text/log-text.ts";
import { inLocalTime } from "../../daemon/contract/text/times.ts";
import type { LogBytes, WireJob } from "../../daemon/contract/wire.ts";
import { isFinal } from "../../scheduler/model/job.ts";
import {
  ApiError,
  type Client,
  DaemonUnreachable,
  openClient,
  sleep,
} from "../shared/client/client.ts";
import { type AnyCommand, examples, Option } from "../shared/parse/command.ts";
import { findOneJob } from "../shared/client/jobs.ts";
import { note, write } from "../shared/terminal/output.ts";
import { wholeNumber } from "../shared/parse/values.ts";
import { LogReader, type ReadAt } from "./log-reader.ts";

const FOLLOW_MS = 150;
/** How far back `--last` looks for cleaned lines: this much, and some more for each line. */
const [SEARCH_BYTES, SEARCH_BYTES_PER_LINE] = [16 * 2 ** 20, 4096];
/** The first lines after a cut may be parts of nested bars, so they are not relied on. */
const SPARE_LINES = 4;

export function addLog(gjob: AnyCommand): void {
  const log = gjob.command("log").aliases(["l", "logs"]).description("print a job's output")
    .argument("<job>", "a job id")
    .addOption(
      new Option("-f, --first <lines>", "only the first lines").argParser(wholeNumber("--first", 1))
        .conflicts(["last", "follow"]),
    )
    .option("-l, --last <lines>", "only the last lines", wholeNumber("--last", 1))
    .option("-F, --follow", "go on printing until the job ends")
    .option("--raw", "every byte, with escape codes and each redraw of a progress bar")
    .action(async (ref, { first, last, follow, raw }) => {
      const client = await openClient(gjob);
      const job = await findOneJob(client, ref);
      const log = await openLog(client, job, follow);
      const { offset, skip } = await findStart(log, last, raw);
      const printer = new Printer(skip, follow ? Infinity : first ?? last ?? Infinity);
      const cleaner = raw ? undefined : new LogCleaner();
      // The state is looked at before the file, and is final only once the log is whole.
      let over = !follow || isFinal(job.state);
      const reader = new LogReader(log.read, offset);
      for (;; over = await hasEnded(client, job.id)) {
        let hasGrown = false;
        for (let bytes; printer.wantsMore && (bytes = await reader.next()).length > 0;) {
          hasGrown = true;
          printer.print(cleaner?.push(bytes) ?? bytes);
        }
        if (over) break;
        if (cleaner) {
          printer.print(cleaner.settle(hasGrown));
          if (Deno.stdout.isTerminal()) printer.preview(cleaner.pending());
        }
        await sleep(FOLLOW_MS);
      }
      if (cleaner) printer.print(cleaner.end());
    });
  examples(log, ["gjob log 42 --last 20", "gjob log @ --follow"]);
}

/** The job writes on while the daemon is down. */
async function hasEnded(client: Client, id: number): Promise<boolean> {
  try {
    return isFinal((await client.get<WireJob>(`/jobs/${id}`)).state);
  } catch (error) {
    if (error instanceof DaemonUnreachable) return false;
    throw error;
  }
}

async function openLog(
  client: Client,
  job: WireJob,
  follow: boolean | undefined,
): Promise<Log> {
  const waits = job.state === "Queued" || job.state === "Hold" ||
    (job.state === "Running" && !job.started_at);
  if (waits && !follow) {
    throw new UserError(
      `Job ${job.id} has not started, so it has no log yet. ${inLocalTime(job.explanation ?? "")}`
        .trim(),
    );
  }
  if (waits) note(`Job ${job.id} has not started yet; waiting for it.`);
  for (let over = isFinal(job.state);; over = await hasEnded(client, job.id)) {
    const path = await client.get<string>(`/jobs/${job.id}/log`).catch((error) => {
      if (
        error instanceof DaemonUnreachable || (error instanceof ApiError && error.status === 404)
      ) return;
      throw error;
    });
    if (path) return fromFile(path) ?? fromDaemon(client, job.id);
    if (over) {
      throw new UserError(`Job ${job.id} has no log: it never started, or the log was removed`);
    }
    await sleep(FOLLOW_MS);
  }
}

interface Log {
  readonly read: ReadAt;
  startOfLast(lines: number, maxBytes?: number): number | Promise<number>;
}

function fromFile(path: string): Log | undefined {
  const file = attempt(() => Deno.openSync(path));
  if (!file) return undefined;
  const block = new Uint8Array(1024 * 1024);
  return {
    read(offset) {
      file.seekSync(offset, Deno.SeekMode.Start);
      return block.subarray(0, file.readSync(block) ?? 0);
    },
    startOfLast: (lines, maxBytes) => startOfLastLines(file, file.statSync().size, lines, maxBytes),
  };
}

/** For an admin, or a user on another machine. The daemon bounds its own search. */
function fromDaemon(client: Client, id: number): Log {
  const path = `/jobs/${id}/log/bytes`;
  return {
    read: async (offset) =>
      Uint8Array.fromBase64((await client.get<LogBytes>(path, { offset })).data),
    startOfLast: async (last) => (await client.get<LogBytes>(path, { last })).offset,
  };
}

/** Where to read from, and how many of the lines from there come before the last ones. */
async function findStart(
  log: Log,
  last: number | undefined,
  raw: boolean | undefined,
): Promise<{ offset: number; skip: number }> {
  if (!last || raw) return { offset: last ? await log.startOfLast(last) : 0, skip: 0 };
  const maxBytes = SEARCH_BYTES + last * SEARCH_BYTES_PER_LINE;
  let [offset, lines] = [Infinity, 0];
  // A nested bar writes a line end with each redraw, so many lines may clean to few.
  for (
    let wanted = last + 2 * SPARE_LINES;
    offset > 0 && lines < last + SPARE_LINES;
    wanted *= 16
  ) {
    const earlier = await log.startOfLast(wanted, maxBytes);
    if (earlier >= offset) break;
    [offset, lines] = [earlier, await countCleanLines(log, earlier)];
  }
  if (offset > 0 && lines <= last) {
    note("Older output is too far back for --last, and is left out.");
  }
  return { offset, skip: Math.max(0, lines - last) };
}

async function countCleanLines(log: Log, offset: number): Promise<number> {
  const cleaner = new LogCleaner();
  let [lines, unfinished] = [0, false];
  const count = (text: Uint8Array): void => {
    lines += scanLines(text, Infinity).lines;
    if (text.length > 0) unfinished = text.at(-1) !== 0x0a;
  };
  for (let bytes, at = offset; (bytes = await log.read(at)).length > 0; at += bytes.length) {
    count(cleaner.push(bytes));
  }
  count(cleaner.end());
  return lines + Number(unfinished);
}

/** Passes up to `most` line ends, and stops after the last of those or at the end of the text. */
function scanLines(text: Uint8Array, most: number): { lines: number; end: number } {
  let [lines, end] = [0, 0];
  while (lines < most && (end = text.indexOf(0x0a, end) + 1) > 0) lines++;
  return { lines, end: lines < most ? text.length : end };
}

/** Prints a range of lines, and below them a preview of those that may still change. */
class Printer {
  #shown: readonly string[] = [];

  constructor(private skip: number, private left: number) {}

  get wantsMore(): boolean {
    return this.left > 0;
  }

  print(text: Uint8Array): void {
    const skipped = scanLines(text, this.skip);
    this.skip -= skipped.lines;
    let rest = text.subarray(skipped.end);
    if (this.left < Infinity) {
      const taken = scanLines(rest, this.left);
      this.left -= taken.lines;
      rest = rest.subarray(0, taken.end);
    }
    if (rest.length === 0) return;
    this.preview([]);
    write(rest);
  }

  preview(pending: readonly string[]): void {
    if (pending.join("\n") === this.#shown.join("\n")) return;
    const height = attempt(() => Deno.consoleSize().rows) || 24;
    const lines = pending.slice(this.skip).slice(-height);
    const up = "\x1b[A".repeat(Math.max(0, this.#shown.length - 1));
    // Wrapping is off meanwhile, so that each line takes one row and can be erased again.
    write(`\r${up}\x1b[J\x1b[?7l${lines.join("\n")}\x1b[?7h`);
    this.#shown = lines;
  }
}
