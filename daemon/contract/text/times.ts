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

/** As `formatShort`, but with the year first if it is not this one. */
export function formatLocal(ms: number): string {
  const year = new Date(ms).getFullYear();
  return year === new Date().getFullYear() ? formatShort(ms) : `${year}/${formatShort(ms)}`;
}

/** The daemon does not know its reader's time zone, so its explanations give times in UTC. */
export function inLocalTime(
  explanation: string,
  format: (ms: number) => string = formatLocal,
): string {
  return explanation.replace(
    /(?<= (?:before|from|to) )\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ/g,
    (utc) => format(Date.parse(utc)),
  );
}
