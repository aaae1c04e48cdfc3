/** state.msgpack: a header, then records, then an empty record that marks the end. */

import { Decoder, encode } from "@msgpack/msgpack";
import * as v from "valibot";
import { hasEnded, type Job } from "../../scheduler/model/job.ts";
import type { JobIds } from "../../scheduler/model/spec.ts";
import type { Entry } from "../../scheduler/state/state.ts";
import { attempt } from "../contract/errors.ts";
import { parentOf } from "../contract/paths.ts";
import { discardTemporary, PRIVATE, syncFolder } from "../os/files.ts";
import { encodePage, type PayloadReader } from "./payloads.ts";
import { decodeRecords, encodeRecord, recordOf } from "./records.ts";
import { longListsIn } from "./shared-lists.ts";

/** Format 1 had no shared lists and no pages, and is otherwise the same. */
export const FORMAT = 2;

/**
 * Rust gflow reads `version`, and leaves a file alone if it is above its own 4. Without this it
 * would take ours for an empty state and save over it.
 */
const RUST_VERSION_GUARD = 1000;

/** Small enough to encode between two requests. */
const ENTRIES_PER_RECORD = 1000;

const headerSchema = v.object({ gflow_format: v.number(), generation: v.optional(v.number(), 0) });

function encodeHeader(format: number, generation: number): Uint8Array {
  // The complement is a checksum for the one number here that could be damaged unnoticed.
  const check = ~generation;
  return encode({ version: RUST_VERSION_GUARD + format, gflow_format: format, generation, check });
}

export interface Snapshot {
  readonly format: number;
  /** The first log that follows this snapshot. */
  readonly generation: number;
  readonly entries: Entry[];
  readonly damage?: string;
}

/** Undefined if the file does not begin like one of ours. */
export function decodeSnapshot(bytes: Uint8Array, reader: PayloadReader): Snapshot | undefined {
  const first = attempt(() => new Decoder().decodeMulti(bytes.subarray(0, 4096)).next().value);
  const header = v.safeParse(headerSchema, first);
  if (!header.success) return undefined;
  const { gflow_format: format, generation } = header.output;
  if (format > FORMAT) return { format, generation, entries: [] };

  const expected = encodeHeader(format, generation);
  const { records, damagedAt, tornAt } = decodeRecords(bytes, expected.length, reader);
  const entries = records.flat();
  if (!expected.every((byte, at) => byte === bytes[at])) {
    return { format, generation: 0, entries, damage: "its header is damaged" };
  }
  if (damagedAt !== undefined) {
    return { format, generation, entries, damage: `it is damaged at byte ${damagedAt}` };
  }
  const whole = tornAt === undefined && records.at(-1)?.length === 0;
  return { format, generation, entries, damage: whole ? undefined : "its end is missing" };
}

function endedJobIn([table, , job]: Entry): Job | undefined {
  return table === "job" && job && hasEnded(job) ? job : undefined;
}

function* recordsOf(entries: readonly Entry[]): Generator<Uint8Array> {
  const written = new Set<JobIds>();
  for (let at = 0; at < entries.length; at += ENTRIES_PER_RECORD) {
    const slice = entries.slice(at, at + ENTRIES_PER_RECORD);
    const lists = longListsIn(slice).filter((ids) => !written.has(ids));
    for (const ids of lists) written.add(ids);
    const history = slice.map(endedJobIn).filter((job) => job !== undefined);
    const others = slice.filter((entry) => !endedJobIn(entry));
    if (others.length + lists.length > 0) yield encodeRecord(others, lists);
    if (history.length > 0) yield recordOf(encodePage(history));
  }
  yield encodeRecord([]);
}

/** Writes in slices, between which the daemon goes on working. Returns the file's size. */
export async function writeSnapshot(
  path: string,
  generation: number,
  entries: readonly Entry[],
): Promise<number> {
  const temporary = `${path}.tmp`;
  let size = 0;
  try {
    using file = await Deno.open(temporary, {
      write: true,
      create: true,
      truncate: true,
      mode: PRIVATE,
    });
    const write = async (bytes: Uint8Array): Promise<void> => {
      for (let done = 0; done < bytes.length;) done += await file.write(bytes.subarray(done));
      size += bytes.length;
    };
    await write(encodeHeader(FORMAT, generation));
    for (const record of recordsOf(entries)) await write(record);
    await file.sync();
    await Deno.rename(temporary, path);
  } catch (error) {
    discardTemporary(temporary);
    throw error;
  }
  syncFolder(parentOf(path));
  return size;
}
