/** A file that grows by synced appends, each of which is there whole or not at all. */

import { attempt } from "../contract/errors.ts";
import { parentOf } from "../contract/paths.ts";
import { preallocate } from "../os/disk.ts";
import { PRIVATE, syncFolder, writeAll } from "../os/files.ts";

/** Set aside past the end, so that cancels and exits can still be recorded on a full disk. */
export const RESERVE_BYTES = 128 * 1024;

export class AppendFile {
  readonly #file: Deno.FsFile;
  #size: number;
  #reservedTo: number;
  /** Bytes past `#size` may be in the file, and must go before any more are added. */
  #hasStump: boolean;

  /** Opens or creates the file, and cuts it to `size` if that is given. */
  constructor(readonly path: string, size?: number) {
    this.#file = Deno.openSync(path, { append: true, create: true, mode: PRIVATE });
    const found = this.#file.statSync();
    this.#size = size ?? found.size;
    this.#reservedTo = (found.blocks ?? 0) * 512;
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
      // If this fails too, `#hasStump` stays set, and the next call tries again.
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
    // Only the new part: on tmpfs, a request that fails gives up all that was unused in its range.
    const [from, to] = [Math.max(this.#size, this.#reservedTo), this.#size + RESERVE_BYTES];
    if (preallocate(this.path, from, to - from)) this.#reservedTo = to;
  }
}
