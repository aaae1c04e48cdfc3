/** Times and time zones, where the daemon and the programs must agree on them. */

import { attempt } from "./errors.ts";

/** `2027-01-31T08:00:00Z` */
export function formatUtc(ms: number): string {
  return new Date(ms).toISOString().replace(/\.\d+Z$/, "Z");
}

export function isTimeZone(name: string): boolean {
  return attempt(() => Temporal.Now.zonedDateTimeISO(name)) !== undefined;
}
