/** The file in which a daemon that stops leaves its unsent notices to the next one. */

import * as v from "valibot";
import { causeOf, isSystemError } from "../contract/errors.ts";
import { readIfPresent, writeDurably } from "../os/files.ts";
import { log } from "../os/log.ts";
import { checkFolder } from "../store/claim-folder.ts";

const lines = v.pipe(v.array(v.string()), v.readonly());
const backlog = v.object({
  /** Tells which target it is, wherever that stands in the config by then. */
  id: v.string(),
  label: v.string(),
  pausedUntil: v.number(),
  letters: v.array(v.object({
    at: v.number(),
    count: v.number(),
    to: lines,
    notice: v.object({
      name: v.string(),
      urgent: v.boolean(),
      title: v.string(),
      details: lines,
      privateDetails: v.optional(lines),
      json: v.optional(v.record(v.string(), v.unknown())),
    }),
  })),
});
export type Backlog = v.InferOutput<typeof backlog>;

export function saveUnsent(path: string, backlogs: readonly Backlog[]): void {
  checkFolder();
  writeDurably(path, new TextEncoder().encode(JSON.stringify(backlogs)));
}

/** Removes the file, so that nothing in it is sent by two daemons. */
export function takeUnsent(path: string): Backlog[] {
  try {
    const bytes = readIfPresent(path);
    if (!bytes) return [];
    Deno.removeSync(path);
    return v.parse(v.array(backlog), JSON.parse(new TextDecoder().decode(bytes)));
  } catch (error) {
    const isDamaged = error instanceof SyntaxError || v.isValiError(error);
    if (!isDamaged && !isSystemError(error)) throw error;
    log.warn(
      `The notices in ${path} are not sent: ${isDamaged ? "it is damaged" : causeOf(error)}`,
    );
    return [];
  }
}
