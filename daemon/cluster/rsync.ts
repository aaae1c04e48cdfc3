/** rsync over a cluster's `command`. */

import { PARTIAL_DIRECTORY } from "../contract/wire/cluster.ts";
import { quoteAll } from "./shell.ts";

/** Without a byte for this long, the connection counts as dead. */
const SILENCE_SECS = 120;

/** A file that has not arrived whole is kept apart, and the next try goes on from it. */
export const RESUMABLE = `--partial-dir=${PARTIAL_DIRECTORY}`;

/** `command` has the host in it already, so `env` stands where rsync would put one. */
export const there = (path: string): string => `env:${path}`;

/** A command for a shell. With `-s`, no path passes through the shell that ssh starts. */
export function rsync(prefix: readonly string[], words: readonly string[]): string {
  const reach = (prefix.length > 0 ? prefix : ["env"])
    .map((word) => `'${word.replaceAll("'", "''")}'`).join(" ");
  return quoteAll(["rsync", "-s", `--timeout=${SILENCE_SECS}`, "-e", reach, ...words]);
}
