/** A file that grows by synced appends, each of which is there whole or not at all. */

import { attempt } from "../contract/errors.ts";
import { parentOf } from "../contract/paths.ts";
import { preallocate } from "../disk.ts";
import { PRIVATE, syncFolder, writeAll } from "./files.ts";

/** Set aside past the end, so that cancels and exits can still be recorded on a full disk. */
const RESERVE_BYTES = 128 * 1024;

export class AppendFile {
  readonly #file: Deno.FsFile;
  #size: number;
  #reservedTo = 0;
  /** Bytes past `#size` may be in the file, and must go before any more are added. */
  #hasStump: boolean;

  /** Opens or creates the file, and cuts it to `size` if that is given. */
  constructor(readonly path: string, size?: number) {
    this.#file = Deno.openSync(path, { append: true, create: true, mode: PRIVATE });
    this.#size = size ?? this.#file.statSync().size;
    this.#hasStump = size !== undefined;
    this.#dropStump();
    syncFolder(parentOf(path));
    this.#reserve();
  }

  get size(): number {
    return this.#size;
  }

  append(bytes: Uint8Array): void {
    try {
      this.#dropStump();
      this.#hasStump = true;
      writeAll(this.#file, bytes);
      this.#file.syncDataSync();
      this.#hasStump = false;
      this.#size += bytes.length;
    } catch (error) {
      attempt(() => this.#dropStump());
      throw error;
    } finally {
      this.#reserve();
    }
  }

  close(): void {
    try {
      this.#dropStump();
    } finally {
      this.#file.close();
    }
  }

  #dropStump(): void {
    if (!this.#hasStump) return;
    this.#file.truncateSync(this.#size);
    this.#file.syncDataSync();
    this.#hasStump = false;
    this.#reservedTo = 0;
  }

  #reserve(): void {
    if (this.#reservedTo - this.#size > RESERVE_BYTES / 2) return;
    if (preallocate(this.path, this.#size, RESERVE_BYTES)) {
      this.#reservedTo = this.#size + RESERVE_BYTES;
    }
  }
}
