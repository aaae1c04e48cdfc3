/** Environments and stored scripts: private files, one for each distinct content. */

import { ABSENT, unless } from "../contract/errors.ts";
import { listFolder, syncFolder, writeDurably } from "../os/files.ts";

/** A submission stores its blobs before its job. None this young is taken for unused. */
const YOUNG_MS = 60_000;

export class Blobs {
  readonly #lastPut = new Map<string, number>();

  constructor(readonly folder: string) {}

  /** Durable when it returns. The result names the blob. */
  async put(bytes: Uint8Array<ArrayBuffer>): Promise<string> {
    const name = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes), 0, 20).toHex();
    const path = `${this.folder}/${name}`;
    if (!unless(ABSENT, () => Deno.statSync(path))) writeDurably(path, bytes);
    // Whoever wrote it may have been stopped before the name was durable.
    else if (!this.#lastPut.has(name)) syncFolder(this.folder);
    for (const [old, at] of this.#lastPut) {
      if (performance.now() - at < YOUNG_MS && old !== name) break;
      this.#lastPut.delete(old);
    }
    this.#lastPut.set(name, performance.now());
    return name;
  }

  get(name: string): Uint8Array {
    return Deno.readFileSync(`${this.folder}/${name}`);
  }

  keepOnly(used: ReadonlySet<string>): void {
    for (const name of listFolder(this.folder)) {
      const young = performance.now() - (this.#lastPut.get(name) ?? -Infinity) < YOUNG_MS;
      if (used.has(name) || young) continue;
      unless(ABSENT, () => Deno.removeSync(`${this.folder}/${name}`));
    }
  }
}
