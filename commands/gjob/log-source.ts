/** Opens a job's log. Where it can, it reads the file itself, so that costs the daemon nothing. */

import { attempt } from "../../daemon/contract/errors.ts";
import { startOfLastLines } from "../../daemon/contract/text/log-tail.ts";
import { LogCleaner } from "../../daemon/contract/text/log-text.ts";
import type { LogBytes } from "../../daemon/contract/wire.ts";
import { ApiError, type Client } from "../shared/client/client.ts";
import { note } from "../shared/terminal/output.ts";
import { scanLines } from "./log-printer.ts";
import type { ReadAt } from "./log-reader.ts";

/** How far back `--last` looks for cleaned lines: this much, and some more for each line. */
const [SEARCH_BYTES, SEARCH_BYTES_PER_LINE] = [16 * 2 ** 20, 4096];
/** The first lines after a cut may be parts of nested bars, so they are not relied on. */
const SPARE_LINES = 4;

export interface Log extends Disposable {
  readonly read: ReadAt;
  startOfLast(lines: number, maxBytes?: number): number | Promise<number>;
}

/** Undefined if the job has none. */
export async function openLog(client: Client, id: number): Promise<Log | undefined> {
  try {
    return fromFile(await client.get<string>(`/jobs/${id}/log`)) ?? fromDaemon(client, id);
  } catch (error) {
    if (error instanceof ApiError && error.status === 404) return undefined;
    throw error;
  }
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
    [Symbol.dispose]: () => file.close(),
  };
}

/** For an admin, or a user on another machine. The daemon bounds its own search. */
function fromDaemon(client: Client, id: number): Log {
  const path = `/jobs/${id}/log/bytes`;
  return {
    read: async (offset) =>
      Uint8Array.fromBase64((await client.get<LogBytes>(path, { offset })).data),
    startOfLast: async (last) => (await client.get<LogBytes>(path, { last })).offset,
    [Symbol.dispose]() {},
  };
}

/** Where to read from, and how many of the lines from there come before the last ones. */
export async function findStart(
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
