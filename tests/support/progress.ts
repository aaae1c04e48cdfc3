/** A log that grows, in front of the daemon's reader of progress. */

import { Buffer } from "node:buffer";
import { ProgressReader } from "../../daemon/observe/progress/reader.ts";

export class GrowingLog {
  bytes = Buffer.alloc(0);

  constructor(command = "", limitSecs = Infinity) {
    this.reader = new ProgressReader(command, limitSecs);
  }

  /** Returns the progress at that time from the job's start. */
  write(text, secs) {
    this.bytes = Buffer.concat([this.bytes, Buffer.from(text)]);
    const read = (from, to) => this.bytes.subarray(from, to);
    this.reader.follow({ size: this.bytes.length, read }, secs, secs, 16);
    return this.reader.progress(secs);
  }
}

export const progressOf = (text, secs = 10, command = "") =>
  new GrowingLog(command).write(text, secs);
