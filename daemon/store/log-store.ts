/**
 * The store in normal operation: a snapshot, and logs of the changes since. Compaction starts the
 * next log, writes a snapshot of that moment, and only then removes the older logs, so a crash at
 * any point leaves a snapshot with an unbroken run of logs after it.
 */

import type { JobIds } from "../../scheduler/model/spec.ts";
import type { Entry } from "../../scheduler/state/state.ts";
import { ABSENT, causeOf, unless } from "../contract/errors.ts";
import { freeBytes } from "../os/disk.ts";
import { log } from "../os/log.ts";
import { AppendFile, RESERVE_BYTES } from "./append-file.ts";
import { encodeRecord } from "./records.ts";
import { longListsIn } from "./shared-lists.ts";
import { writeSnapshot } from "./snapshot.ts";
import type { StateFiles } from "./state-files.ts";
import type { Store } from "./store.ts";

/** Below this, a log costs less to read than a snapshot to write. */
const SMALLEST_LOG_TO_COMPACT = 256 * 1024;
/** A start reads all of the log, and only a part of the snapshot. */
const LARGEST_LOG_TO_KEEP = 16 * 2 ** 20;
const RETRY_COMPACTION_MS = 60_000;

export interface LogPosition {
  readonly generation: number;
  /** Where that log's last whole record ends, if something follows it. */
  readonly tornAt?: number;
  readonly snapshotBytes: number;
  /** In all logs since the snapshot. */
  readonly logBytes: number;
}

export class LogStore implements Store {
  #log: AppendFile;
  /** The shared lists that have been written to that log. */
  #lists = new WeakSet<JobIds>();
  #generation: number;
  #snapshotBytes: number;
  #logBytes: number;
  #compaction?: Promise<void>;
  #compactAfter = 0;

  constructor(readonly files: StateFiles, position: LogPosition) {
    this.#log = new AppendFile(files.log(position.generation), position.tornAt);
    this.#generation = position.generation;
    this.#snapshotBytes = position.snapshotBytes;
    this.#logBytes = position.logBytes;
  }

  append(entries: readonly Entry[]): void {
    this.files.coverIds(entries);
    const lists = longListsIn(entries).filter((ids) => !this.#lists.has(ids));
    const record = encodeRecord(entries, lists);
    this.#log.append(record);
    for (const ids of lists) this.#lists.add(ids);
    this.#logBytes += record.length;
  }

  tidy(current: () => Entry[]): void {
    const most = Math.min(this.#snapshotBytes, LARGEST_LOG_TO_KEEP);
    const outgrown = this.#logBytes > Math.max(most, SMALLEST_LOG_TO_COMPACT);
    if (!outgrown || this.#compaction || performance.now() < this.#compactAfter) return;
    this.#compaction = this.#compactOrWarn(current).finally(() => this.#compaction = undefined);
  }

  /** `current` leaves the whole state in the snapshot, so that copying that one file is a backup. */
  async close(current?: () => Entry[]): Promise<void> {
    await this.#compaction;
    if (current && this.#logBytes > 0) await this.#compactOrWarn(current);
    this.#log.close();
  }

  async compact(entries: readonly Entry[]): Promise<void> {
    if (this.#log.size > 0) {
      const [old, next] = [this.#log, new AppendFile(this.files.log(this.#generation + 1))];
      this.#log = next;
      this.#lists = new WeakSet();
      this.#generation++;
      old.close();
    }
    const [generation, covered] = [this.#generation, this.#logBytes];
    this.#snapshotBytes = await writeSnapshot(this.files.snapshot, generation, entries);
    this.#logBytes -= covered;
    for (const old of this.files.generations().filter((other) => other < generation)) {
      try {
        unless(ABSENT, () => Deno.removeSync(this.files.log(old)));
      } catch (error) {
        log.warn(`Cannot remove ${this.files.log(old)}, which is not needed: ${causeOf(error)}`);
      }
    }
  }

  async #compactOrWarn(current: () => Entry[]): Promise<void> {
    try {
      // The next log would get no reserve, and this one's would be out of reach.
      if (freeBytes(this.files.folder) < RESERVE_BYTES) throw new Error("the disk is full");
      await this.compact(current());
    } catch (error) {
      this.#compactAfter = performance.now() + RETRY_COMPACTION_MS;
      log.warn(`Cannot write ${this.files.snapshot}: ${causeOf(error)}. The log has every change.`);
    }
  }
}
