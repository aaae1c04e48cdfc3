/** Times and time zones, where the daemon and the programs must agree on them. */

import { attempt } from "../errors.ts";

/** `2027-01-31T08:00:00Z` */
export function formatUtc(ms: number): string {
  return new Date(ms).toISOString().replace(/\.\d+Z$/, "Z");
}

export function isTimeZone(name: string): boolean {
  return attempt(() => Temporal.Now.zonedDateTimeISO(name)) !== undefined;
}

/** `01/31-08:00:00`, in local time. */
export function formatShort(ms: number): string {
  const at = new Date(ms);
  const two = (n: number): string => String(n).padStart(2, "0");
  const clock = [at.getHours(), at.getMinutes(), at.getSeconds()].map(two).join(":");
  return `${two(at.getMonth() + 1)}/${two(at.getDate())}-${clock}`;
}
