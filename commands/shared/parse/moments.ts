/** Points in time as people type and read them. All are Unix milliseconds. */

import { attempt, UserError } from "../../../daemon/contract/errors.ts";
import { isTimeZone } from "../../../daemon/contract/text/times.ts";
import { parseSpan } from "./values.ts";

const DATE_TIME =
  /^\d{4}-\d\d-\d\d(?:[T ]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?)?( ?(?:Z|[+-]\d\d:?\d\d))?$/i;

export function checkTimeZone(name: string): string {
  if (isTimeZone(name)) return name;
  throw new UserError(`Unknown time zone '${name}'. Use a name such as Asia/Shanghai or UTC.`);
}

export const localZone = (): string => Temporal.Now.timeZoneId();

/** A clock time in a zone. One that daylight saving skips or repeats is an error. */
function inZone(local: Temporal.PlainDateTime, zone: string): number {
  const [early, late] = (["earlier", "later"] as const)
    .map((disambiguation) => local.toZonedDateTime(zone, { disambiguation }));
  if (early.equals(late)) return early.epochMilliseconds;
  const clock = local.toString({ smallestUnit: "minute" });
  const shown = clock.replace("T", " ");
  if (!early.toPlainDateTime().equals(local)) {
    throw new UserError(
      `${shown} does not exist in ${zone}: daylight saving time skips it. Choose another time.`,
    );
  }
  throw new UserError(
    `${shown} is ambiguous in ${zone}: it happens twice when daylight saving time ends. ` +
      `Write ${clock}:00${early.offset} or ${clock}:00${late.offset}.`,
  );
}

/** An ISO date, with or without a time and an offset; undefined for anything else. */
export function parseDateTime(text: string, zone?: string): number | undefined {
  const match = DATE_TIME.exec(text.trim());
  if (!match) return undefined;
  const iso = match[0].replace(/[T ](\d):/i, "T0$1:").replace(/ (?=[Z+-])/i, "");
  if (match[1]) return attempt(() => Temporal.Instant.from(iso).epochMilliseconds);
  const local = attempt(() => Temporal.PlainDateTime.from(iso));
  return local && inZone(local, zone ?? localZone());
}

/** `now+30m`, `22:00` (tomorrow if that is past), or a date and time. */
export function parseBegin(text: string, now = Date.now()): number {
  const lower = text.trim().toLowerCase();
  if (lower === "now") return now;
  const delay = /^(?:now)? ?\+ ?(.+)$/.exec(lower)?.[1];
  const seconds = delay && parseSpan(/^\d+$/.test(delay) ? `${delay}m` : delay);
  if (typeof seconds === "number") return now + seconds * 1000;

  const clock = /^\d{1,2}:\d\d(:\d\d)?$/.test(lower) &&
    attempt(() => Temporal.PlainTime.from(lower.replace(/^\d:/, "0$&")));
  if (clock) {
    const here = Temporal.Instant.fromEpochMilliseconds(now).toZonedDateTimeISO(localZone());
    const days = Temporal.PlainTime.compare(clock, here.toPlainTime()) > 0 ? 0 : 1;
    return inZone(here.toPlainDate().add({ days }).toPlainDateTime(clock), localZone());
  }
  const moment = parseDateTime(text);
  if (moment !== undefined) return Math.max(0, moment);
  throw new UserError(`Invalid begin time '${text}'. Use now+30m, 22:00 or 2027-01-31T08:00.`);
}

/** `2d` ago, `today` or `yesterday` (from local midnight, as a date is), a date, or Unix seconds. */
export function parseSince(text: string, now = Date.now()): number {
  const lower = text.trim().toLowerCase();
  const daysBack = ["today", "yesterday"].indexOf(lower);
  if (daysBack >= 0) {
    const here = Temporal.Instant.fromEpochMilliseconds(now).toZonedDateTimeISO(localZone());
    return here.subtract({ days: daysBack }).startOfDay().epochMilliseconds;
  }
  if (/^\d{1,11}$/.test(lower)) return Number(lower) * 1000;
  const span = parseSpan(lower);
  const moment = span === undefined ? parseDateTime(text) : now - span * 1000;
  if (moment !== undefined) return Math.max(0, moment);
  throw new UserError(`Invalid time '${text}'. Use 12h, 7d, 2w, today, yesterday or 2027-01-31.`);
}
