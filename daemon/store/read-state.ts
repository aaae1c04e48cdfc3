/** Reads the state files as far as they can be read. Writes nothing. */

import type { HistoryPage } from "../../scheduler/state/job-records.ts";
import type { Entry } from "../../scheduler/state/state.ts";
import { causeOf } from "../contract/errors.ts";
import { findCopy, readIfPresent } from "../os/files.ts";
import type { LogPosition } from "./log-store.ts";
import { PayloadReader } from "./payloads.ts";
import { decodeRecords } from "./records.ts";
import { decodeSnapshot, FORMAT } from "./snapshot.ts";
import type { StateFiles } from "./state-files.ts";

export interface Fault {
  readonly kind: "corrupt" | "newer";
  readonly path: string;
  readonly why: string;
}

export interface Stored {
  /** With faults, whatever could be read round them. */
  readonly entries: Entry[];
  readonly faults: Fault[];
  /** Where to go on appending. Unset when a new snapshot must be written first. */
  readonly position?: LogPosition;
  /** Rust gflow's file, if the entries came from one. */
  readonly importedFrom?: string;
  /** Changes may be missing, because a file was removed or an old snapshot was put back. */
  readonly hasGap?: boolean;
}

/** With `history`, pages of ended jobs go there unread. They come before the entries. */
export async function readState(files: StateFiles, history?: HistoryPage[]): Promise<Stored> {
  let path = files.snapshot;
  try {
    const bytes = readIfPresent(path);
    if (bytes) return await readFromSnapshot(files, bytes, new PayloadReader(history));
    const legacy = readIfPresent(path = files.legacyJson);
    if (legacy && !findCopy(path, "rust", legacy)) return await readRust(path, legacy);
    const { entries, faults } = readLogs(files, 0);
    return { entries, faults, hasGap: entries.length > 0 };
  } catch (error) {
    return { entries: [], faults: [{ kind: "corrupt", path, why: causeOf(error) }] };
  }
}

async function readFromSnapshot(
  files: StateFiles,
  bytes: Uint8Array,
  reader: PayloadReader,
): Promise<Stored> {
  const path = files.snapshot;
  const snapshot = decodeSnapshot(bytes, reader);
  if (snapshot && snapshot.format > FORMAT) {
    const why = `a newer gflow wrote it, in format ${snapshot.format}; this one reads ${FORMAT}`;
    return { entries: [], faults: [{ kind: "newer", path, why }] };
  }
  if (!snapshot) {
    const rust = await readRust(path, bytes);
    if (rust.faults.length === 0) return rust;
    const readable = decodeRecords(bytes).records.flat().concat(readLogs(files, 0).entries);
    return { entries: readable, faults: rust.faults };
  }

  const snapshotBytes = bytes.length;
  // Frees the file's bytes now, and not at some later collection.
  (bytes.buffer as ArrayBuffer).transfer(0);
  const logs = readLogs(files, snapshot.generation, reader);
  if (snapshot.damage) logs.faults.unshift({ kind: "corrupt", path, why: snapshot.damage });
  // An older release would misread a log of this format, so a snapshot that it refuses comes first.
  const needsSnapshot = logs.hasGap || snapshot.format < FORMAT;
  return {
    ...logs,
    entries: snapshot.entries.concat(logs.entries),
    position: needsSnapshot ? undefined : { ...logs.position!, snapshotBytes },
  };
}

function readLogs(files: StateFiles, from: number, reader = new PayloadReader()): Stored {
  const generations = files.generations().filter((generation) => generation >= from);
  const hasGap = generations.length === 0 || generations.some((g, n) => g !== from + n);
  const faults: Fault[] = [];
  const logs = generations.map((generation) => {
    const path = files.log(generation);
    try {
      return { generation, path, bytes: Deno.readFileSync(path) };
    } catch (error) {
      faults.push({ kind: "corrupt", path, why: causeOf(error) });
      return { generation, path, bytes: new Uint8Array() };
    }
  });
  // Empty logs may follow it: a compaction can stop just after it has made the next one.
  const lastWritten = logs.findLast(({ bytes }) => bytes.length > 0);
  let entries: Entry[] = [];
  let position: LogPosition | undefined;
  for (const { generation, path, bytes } of logs) {
    const { records, damagedAt, tornAt } = decodeRecords(bytes, 0, reader);
    const badAt = damagedAt ?? (generation === lastWritten?.generation ? undefined : tornAt);
    if (badAt !== undefined) {
      faults.push({ kind: "corrupt", path, why: `it is damaged at byte ${badAt}` });
    }
    entries = entries.concat(records.flat());
    // A torn log must be trimmed before a later one is written, so appending goes on there.
    if (position?.tornAt !== undefined) continue;
    const logBytes = (position?.logBytes ?? 0) + bytes.length;
    position = { generation, tornAt, logBytes, snapshotBytes: 0 };
  }
  return { entries, faults, position, hasGap };
}

async function readRust(path: string, bytes: Uint8Array): Promise<Stored> {
  const { decodeRustState, NewerVersion } = await import("./rust/state.ts");
  try {
    return { entries: decodeRustState(bytes), faults: [], importedFrom: path };
  } catch (error) {
    const kind = error instanceof NewerVersion ? "newer" : "corrupt";
    return { entries: [], faults: [{ kind, path, why: causeOf(error) }] };
  }
}
