/** The period that sacct reports on. Times are Unix seconds. */

import { UserError } from "../../../daemon/contract/errors.ts";
import type { WireJob } from "../../../daemon/contract/wire.ts";
import { parseDateTime } from "../../shared/parse/moments.ts";
import { localTime, type SlurmState, stateOf } from "../words.ts";

export interface Period {
  readonly from: number;
  readonly to: number;
}

const UNITS = { seconds: 1, minutes: 60, hours: 3600, days: 86_400, weeks: 604_800 };
const DAYS_AHEAD: Readonly<Record<string, number>> = { yesterday: -1, today: 0, midnight: 0 };

export function parseTime(text: string): number {
  const [now, lower] = [Math.floor(Date.now() / 1000), text.trim().toLowerCase()];
  const relative = /^now(?:([+-]\d{1,9})([a-z]*))?$/.exec(lower);
  const unit = relative &&
    Object.entries(UNITS).find(([name]) => name.startsWith(relative[2] ?? ""));
  if (unit) return now + Number(relative[1] ?? 0) * unit[1];
  if (Object.hasOwn(DAYS_AHEAD, lower)) {
    const day = new Date();
    day.setDate(day.getDate() + DAYS_AHEAD[lower]);
    return day.setHours(0, 0, 0, 0) / 1000;
  }
  const today = localTime(now).slice(0, 10);
  const iso = lower.replace(/^\d\d?:/, `${today}T$&`).replace(
    /^(\d\d)[/.]?(\d\d)(?:[/.]?(\d\d))?(?:-(?=\d\d?:)|$)/,
    (whole, month, day, year = today.slice(2, 4)) =>
      `20${year}-${month}-${day}${whole.endsWith("-") ? "T" : ""}`,
  );
  const moment = parseDateTime(iso);
  if (moment !== undefined) return moment / 1000;
  throw new UserError(`Invalid time '${text}'. Use 2027-01-31, 2027-01-31T08:00 or now-2days.`);
}

/** Whether the job was there in the period; with `states`, whether it was in one of them then. */
export function isWithin(job: WireJob, { from, to }: Period, states?: SlurmState[]): boolean {
  const [submitted, started, ended] = [job.submitted_at, job.started_at, job.finished_at]
    .map((time) => time?.secs_since_epoch);
  const overlaps = (first: number | undefined, last = Infinity): boolean =>
    first !== undefined && first <= to && last >= from;
  if (!states) return overlaps(submitted ?? 0, ended);
  return states.some((state) => {
    if (state === "PENDING") return overlaps(submitted, started ?? ended);
    if (state === "RUNNING") return overlaps(started, ended);
    return state === stateOf(job) && overlaps(ended, ended);
  });
}
