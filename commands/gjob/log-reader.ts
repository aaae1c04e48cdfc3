/** Reads a log from start to end, also while gflow cuts out its middle to keep it small. */

import { sleep } from "../shared/client/client.ts";
import { note } from "../shared/terminal/output.ts";

/** A piece of the log, or nothing at its present end. */
export type ReadAt = (offset: number) => Uint8Array | Promise<Uint8Array>;

const ANCHOR_BYTES = 256;
/** What follows a gap is never longer than this. */
const LONGEST_END_BYTES = 2 * 2 ** 20 + 1024;
const GAP_MARK = /\n\[gflow: \d+ bytes of output are missing here/g;
/** A cut is made in two steps. */
const CUTTING_MS = 100;

const asText = (bytes: Uint8Array): string => new TextDecoder("latin1").decode(bytes);

export class LogReader {
  /** The last bytes that were read. If they are no longer in their place, the log has been cut. */
  #anchor = "";

  constructor(private readonly readAt: ReadAt, private offset: number) {}

  /** Empty at the log's present end. */
  async next(): Promise<Uint8Array> {
    const known = this.#anchor.length;
    const bytes = await this.readAt(this.offset - known);
    if (asText(bytes.subarray(0, known)) !== this.#anchor) {
      await this.#findPlace();
      return await this.next();
    }
    this.offset += bytes.length - known;
    this.#anchor = asText(bytes.subarray(-ANCHOR_BYTES));
    return bytes.subarray(known);
  }

  /** Goes on after the anchor if the cut has kept that, and otherwise at the gap's mark. */
  async #findPlace(): Promise<void> {
    const from = Math.max(0, this.offset - LONGEST_END_BYTES);
    let text = await this.#textFrom(from);
    if (text.search(GAP_MARK) < 0) {
      await sleep(CUTTING_MS);
      text = await this.#textFrom(from);
    }
    const gap = text.matchAll(GAP_MARK).toArray().at(-1)?.index;
    const anchor = this.#anchor;
    this.#anchor = "";
    if (gap === undefined) {
      note("The log has been rewritten, and is shown from its start.");
      this.offset = 0;
      return;
    }
    const kept = text.indexOf(anchor, gap);
    this.offset = from + (kept < 0 ? gap : kept + anchor.length);
  }

  async #textFrom(from: number): Promise<string> {
    let text = "";
    while (text.length < 2 * LONGEST_END_BYTES) {
      const bytes = await this.readAt(from + text.length);
      if (bytes.length === 0) break;
      text += asText(bytes);
    }
    return text;
  }
}
