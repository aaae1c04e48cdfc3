/**
 * state.journal.jsonl, where changes go while the state itself cannot be read: a line of JSON for
 * each record. Rust gflow keeps its whole state there in one line, which is read too.
 */

import type { Entry } from "../../scheduler/state/state.ts";
import { attempt } from "../contract/errors.ts";
import { crc32 } from "../os/checksum.ts";
import { inspect } from "../os/files.ts";
import { AppendFile } from "./append-file.ts";
import { hasBlankSector } from "./records.ts";
import type { StateFiles } from "./state-files.ts";
import type { Store, Trouble } from "./store.ts";
import { reviveEntry, toStored } from "./stored-job.ts";

interface Line {
  readonly kind?: string;
  readonly crc?: number;
  readonly entries?: unknown[][];
  readonly scheduler?: unknown;
}

export interface Journal {
  readonly entries: Entry[];
  /** Of the file, less a last line that was never finished. */
  readonly size: number;
  /** The last line is whole but for its line end. */
  readonly unterminated: boolean;
  readonly damage?: string;
}

export async function readJournal(path: string): Promise<Journal> {
  const isFile = inspect(path, Deno.statSync)?.isFile;
  const bytes = (isFile ? inspect(path, Deno.readFileSync) : undefined) ?? new Uint8Array();
  const records: Entry[][] = [];
  let [size, damage]: [number, string?] = [0];
  for (let number = 1; size < bytes.length; number++) {
    const end = bytes.indexOf(0x0a, size) + 1;
    const text = new TextDecoder().decode(bytes.subarray(size, end || undefined));
    const entries = text.trim() === "" ? [] : await parseLine(text);
    const isLast = end === 0 || end === bytes.length;
    if (!entries && isLast && hasBlankSector(bytes, size)) break;
    // A write that was cut short never leaves a whole line with another byte for its line end.
    if (!entries && end === 0 && !await parseLine(text.slice(0, -1))) break;
    if (entries) records.push(entries);
    else damage ??= `line ${number} is damaged`;
    size = end || bytes.length;
  }
  const unterminated = size > 0 && bytes[size - 1] !== 0x0a;
  return { entries: records.flat(), size, unterminated, damage };
}

async function parseLine(text: string): Promise<Entry[] | undefined> {
  const line = attempt(() => JSON.parse(text) as Line | null);
  if (line?.kind === "snapshot") {
    const { convertRustState } = await import("./rust/state.ts");
    return attempt(() => convertRustState(line.scheduler));
  }
  if (!Array.isArray(line?.entries) || line.crc !== crc32(JSON.stringify(line.entries))) return;
  return line.entries.map(reviveEntry);
}

/** Throws if the journal cannot be written. */
export function journalStore(
  files: StateFiles,
  journal: Journal,
  trouble: Omit<Trouble, "status">,
): Store {
  const file = new AppendFile(trouble.journal, journal.size);
  const write = (text: string): void => file.append(new TextEncoder().encode(text));
  if (journal.unterminated) write("\n");
  return {
    trouble: { ...trouble, status: "recovery" },
    append(entries) {
      files.coverIds(entries);
      const [json, ts] = [JSON.stringify(toStored(entries)), Math.floor(Date.now() / 1000)];
      write(`{"ts":${ts},"kind":"changes","crc":${crc32(json)},"entries":${json}}\n`);
    },
    tidy() {},
    close: () => Promise.resolve(file.close()),
  };
}
