/**
 * Checksummed records, of which both the snapshot and the log are made. A record is the MessagePack
 * array `[crc32(length), crc32(payload), payload]` with fixed-width fields. The length has a
 * checksum of its own, so that a damaged one is not mistaken for a record that was cut short.
 */

import { Decoder, Encoder } from "@msgpack/msgpack";
import type { Entry } from "../../scheduler/state/state.ts";
import { crc32 } from "../os/checksum.ts";
import { fromStoredJob, toStored } from "./stored-job.ts";

const HEAD = 16;
const MARKERS = [[0, 0x93], [1, 0xce], [6, 0xce], [11, 0xc6]] as const;
const [LENGTH_SUM_AT, PAYLOAD_SUM_AT, LENGTH_AT] = [2, 7, 12];
const SECTOR = 512;

export function encodeRecord(entries: readonly Entry[]): Uint8Array {
  const payload = new Encoder({ ignoreUndefined: true }).encodeSharedRef(toStored(entries));
  const bytes = new Uint8Array(HEAD + payload.length);
  const view = new DataView(bytes.buffer);
  for (const [at, marker] of MARKERS) bytes[at] = marker;
  view.setUint32(LENGTH_AT, payload.length);
  view.setUint32(LENGTH_SUM_AT, crc32(bytes.subarray(LENGTH_AT, HEAD)));
  view.setUint32(PAYLOAD_SUM_AT, crc32(payload));
  bytes.set(payload, HEAD);
  return bytes;
}

/** JSON and MessagePack turn the missing value of a removal into null. */
export function reviveEntry([table, key, value]: readonly unknown[]): Entry {
  if (value === null || value === undefined) return [table, key, undefined] as Entry;
  const revived: unknown = table === "job" ? fromStoredJob(value) : value;
  return [table, key, revived] as Entry;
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

/**
 * `value`, with each part that equals the same part of `like` replaced by that. Decoding gives each
 * job its own copy of what neighbours have in common, which is most of a job.
 */
function shareParts(value: unknown, like: unknown): unknown {
  if (value === like) return like;
  if (!isContainer(value) || !isContainer(like)) return value;
  const [keys, otherKeys] = [Object.keys(value), Object.keys(like)];
  let same = keys.length === otherKeys.length && Array.isArray(value) === Array.isArray(like);
  for (const [n, key] of keys.entries()) {
    if (Object.hasOwn(like, key)) value[key] = shareParts(value[key], like[key]);
    same &&= key === otherKeys[n] && value[key] === like[key];
  }
  return same ? like : value;
}

function isContainer(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

export interface Records {
  /** Every record that is whole, even those after a damaged place. */
  readonly records: Entry[][];
  readonly damagedAt?: number;
  /** Where an unfinished last record starts. */
  readonly tornAt?: number;
}

export function decodeRecords(bytes: Uint8Array, from = 0): Records {
  const decoder = new Decoder();
  const records: Entry[][] = [];
  let damagedAt: number | undefined;
  let lastJob: unknown;
  for (let at = from; at < bytes.length;) {
    const payload = payloadAt(bytes, at);
    if (payload) {
      const entries = decoder.decode(payload) as unknown[][];
      for (const entry of entries) {
        if (entry[0] === "job") lastJob = entry[2] = shareParts(entry[2], lastJob);
      }
      records.push(entries.map(reviveEntry));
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
