/** What a record holds: a list of entries, among which may be shared lists and pages of history. */

import { Decoder, Encoder } from "@msgpack/msgpack";
import type { Job } from "../../scheduler/model/job.ts";
import type { JobIds } from "../../scheduler/model/spec.ts";
import type { HistoryPage } from "../../scheduler/state/job-records.ts";
import type { Entry } from "../../scheduler/state/state.ts";
import { KnownLists, type ListEntry, listEntry, withListKey } from "./shared-lists.ts";
import { fromStoredJob, reviveEntry, toStoredJob } from "./stored-job.ts";

/** Its jobs are encoded on their own, so that a start can pass over them. */
type PageEntry = [table: "history", span: Omit<HistoryPage, "read">, jobs: Uint8Array];

const encode = (value: unknown): Uint8Array =>
  new Encoder({ ignoreUndefined: true }).encodeSharedRef(value);

const stored = (job: Job): object => withListKey(toStoredJob(job));

/** `lists` are those that the file must have from here on. */
export function encodeEntries(entries: readonly Entry[], lists: readonly JobIds[]): Uint8Array {
  const written = entries.map((entry) =>
    entry[0] === "job" && entry[2] ? ["job", entry[1], stored(entry[2])] : entry
  );
  return encode([...lists.map(listEntry), ...written]);
}

/** The jobs have ended, and are in the order of their ids. */
export function encodePage(jobs: readonly Job[]): Uint8Array {
  const span = { first: jobs[0].id, last: jobs.at(-1)!.id, size: jobs.length };
  const page: PageEntry = ["history", span, encode(jobs.map(stored))];
  return encode([page]);
}

/** Reads the payloads of a snapshot and its logs, in order. */
export class PayloadReader {
  readonly #decoder = new Decoder();
  readonly #lists = new KnownLists();
  #lastJob: unknown;

  /** With `history`, pages go there unread, and not among the entries. */
  constructor(readonly history?: HistoryPage[]) {}

  read(payload: Uint8Array): Entry[] {
    return (this.#decoder.decode(payload) as unknown[][]).flatMap((entry): Entry[] => {
      const [table, key, value] = entry;
      if (table === "history") return this.#takePage(entry as PageEntry);
      if (table === "list") {
        this.#lists.add(entry as ListEntry);
        return [];
      }
      if (table === "job" && value) return [["job", key as number, this.#revive(value)]];
      return [reviveEntry(entry)];
    });
  }

  #takePage([, span, bytes]: PageEntry): Entry[] {
    if (!this.history) return this.#jobsIn(bytes).map((job) => ["job", job.id, job]);
    // The file's bytes are freed before the page is read.
    const copy = bytes.slice();
    const read = (): Job[] => {
      const jobs = this.#jobsIn(copy);
      // Frees these too, now and not at some later collection.
      copy.buffer.transfer(0);
      return jobs;
    };
    this.history.push({ ...span, read });
    return [];
  }

  #jobsIn(bytes: Uint8Array): Job[] {
    return (this.#decoder.decode(bytes) as unknown[]).map((job) => this.#revive(job));
  }

  #revive(job: unknown): Job {
    this.#lastJob = shareParts(job, this.#lastJob);
    return this.#lists.restore(fromStoredJob(this.#lastJob));
  }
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
