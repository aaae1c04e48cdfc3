/**
 * Checksummed records, of which both the snapshot and the log are made. A record is the MessagePack
 * array `[crc32(length), crc32(payload), payload]` with fixed-width fields. The length has a
 * checksum of its own, so that a damaged one is not mistaken for a record that was cut short.
 */

import type { JobIds } from "../../scheduler/model/spec.ts";
import type { Entry } from "../../scheduler/state/state.ts";
import { crc32 } from "../os/checksum.ts";
import { encodeEntries, PayloadReader } from "./payloads.ts";

const HEAD = 16;
const MARKERS = [[0, 0x93], [1, 0xce], [6, 0xce], [11, 0xc6]] as const;
const [LENGTH_SUM_AT, PAYLOAD_SUM_AT, LENGTH_AT] = [2, 7, 12];
const SECTOR = 512;

/** `lists` are the shared lists that the file does not have yet. */
export function encodeRecord(entries: readonly Entry[], lists: readonly JobIds[] = []): Uint8Array {
  return recordOf(encodeEntries(entries, lists));
}

export function recordOf(payload: Uint8Array): Uint8Array {
  const bytes = new Uint8Array(HEAD + payload.length);
  const view = new DataView(bytes.buffer);
  for (const [at, marker] of MARKERS) bytes[at] = marker;
  view.setUint32(LENGTH_AT, payload.length);
  view.setUint32(LENGTH_SUM_AT, crc32(bytes.subarray(LENGTH_AT, HEAD)));
  view.setUint32(PAYLOAD_SUM_AT, crc32(payload));
  bytes.set(payload, HEAD);
  return bytes;
}

function uint32(bytes: Uint8Array, at: number): number {
  return new DataView(bytes.buffer, bytes.byteOffset + at, 4).getUint32(0);
}

/** The payload's length, if a sound head starts here. */
function lengthAt(bytes: Uint8Array, at: number): number | undefined {
  if (at + HEAD > bytes.length || MARKERS.some(([n, marker]) => bytes[at + n] !== marker)) return;
  const sound =
    crc32(bytes.subarray(at + LENGTH_AT, at + HEAD)) === uint32(bytes, at + LENGTH_SUM_AT);
  return sound ? uint32(bytes, at + LENGTH_AT) : undefined;
}

function payloadAt(bytes: Uint8Array, at: number): Uint8Array | undefined {
  const length = lengthAt(bytes, at);
  if (length === undefined || at + HEAD + length > bytes.length) return undefined;
  const payload = bytes.subarray(at + HEAD, at + HEAD + length);
  return crc32(payload) === uint32(bytes, at + PAYLOAD_SUM_AT) ? payload : undefined;
}

function nextRecord(bytes: Uint8Array, after: number): number | undefined {
  for (let at = after; (at = bytes.indexOf(MARKERS[0][1], at + 1)) >= 0;) {
    if (payloadAt(bytes, at)) return at;
  }
}

/** Whether a file's bytes from `at` on have only zeros in some sector, however few lie in it. */
export function hasBlankSector(bytes: Uint8Array, at: number): boolean {
  for (let end = bytes.length, start; end > at; end = start) {
    start = Math.max(at, Math.floor((end - 1) / SECTOR) * SECTOR);
    if (bytes.subarray(start, end).every((byte) => byte === 0)) return true;
  }
  return false;
}

/**
 * Whether the bytes from `at`, in which no whole record starts, are a write that never finished:
 * too short, or with sectors that a power cut left blank. Anything else was whole once, and may
 * have been acknowledged.
 */
function isTorn(bytes: Uint8Array, at: number): boolean {
  const rest = bytes.length - at - HEAD;
  if (rest <= 0) return true;
  const length = lengthAt(bytes, at);
  if (length !== undefined && length !== rest) return length > rest;
  if (hasBlankSector(bytes, at)) return true;
  const onlyHeadIsBad = crc32(bytes.subarray(at + HEAD)) === uint32(bytes, at + PAYLOAD_SUM_AT);
  return uint32(bytes, at + LENGTH_AT) !== rest && !onlyHeadIsBad;
}

export interface Records {
  /** Every record that is whole, even those after a damaged place. */
  readonly records: Entry[][];
  readonly damagedAt?: number;
  /** Where an unfinished last record starts. */
  readonly tornAt?: number;
}

export function decodeRecords(
  bytes: Uint8Array,
  from = 0,
  reader: PayloadReader = new PayloadReader(),
): Records {
  const records: Entry[][] = [];
  let damagedAt: number | undefined;
  for (let at = from; at < bytes.length;) {
    const payload = payloadAt(bytes, at);
    if (payload) {
      records.push(reader.read(payload));
      at += HEAD + payload.length;
      continue;
    }
    const next = nextRecord(bytes, at);
    if (next === undefined && isTorn(bytes, at)) return { records, damagedAt, tornAt: at };
    damagedAt ??= at;
    at = next ?? bytes.length;
  }
  return { records, damagedAt };
}
