/** `?dry_run=true`: a request gets its real verdict, but uses no id and stores nothing. */

import type { Blobs } from "../store/blobs.ts";
import type { Call } from "./context.ts";
import { Rejection } from "../access/rejection.ts";

/** Any other value is refused, since whoever writes `dry_run=1` does not want it done for real. */
export function isDryRun(call: Call): boolean {
  const value = call.req.query("dry_run") ?? "false";
  if (value !== "true" && value !== "false") throw new Rejection(400, "dry_run is true or false");
  return value === "true";
}

const discarding: Pick<Blobs, "put"> = { put: () => Promise.resolve("") };

/** Takes a job's script and environment, and writes neither. */
export const NO_BLOBS = discarding as Blobs;
