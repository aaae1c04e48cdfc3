/** Times and jobs in the few words that fit on a wall. */

import { causeSummary, elapsedSecs } from "../../contract/job-facts.ts";
import { inLocalTime } from "../../contract/text/times.ts";
import { fromWireTime, type WireJob } from "../../contract/wire.ts";

/** `40s`, `12m`, `3h 05m`, `2d 4h`. */
export function span(secs: number): string {
  const [minutes, hours] = [Math.floor(secs / 60), Math.floor(secs / 3600)];
  if (minutes < 1) return `${Math.max(0, Math.floor(secs))}s`;
  if (hours < 1) return `${minutes}m`;
  if (hours < 48) return `${hours}h ${String(minutes % 60).padStart(2, "0")}m`;
  return `${Math.floor(hours / 24)}d ${hours % 24}h`;
}

const timeOfDay = new Intl.DateTimeFormat([], { timeStyle: "short", hourCycle: "h23" });
const dayOfYear = new Intl.DateTimeFormat([], { month: "short", day: "numeric" });

export const clock = (ms: number): string => timeOfDay.format(ms);
export const day = (ms: number): string => dayOfYear.format(ms);

/** With the day, unless that is today. */
export function moment(ms: number): string {
  return day(ms) === day(Date.now()) ? clock(ms) : `${day(ms)}, ${clock(ms)}`;
}

export function runTime(job: WireJob, now: number): string {
  const secs = elapsedSecs(job, now);
  return secs === undefined ? "" : span(secs);
}

/** The command as it was submitted, with each `{name}` still in it. */
export function templateOf({ command, script, script_args }: WireJob): string {
  return command ?? [script, ...script_args].join(" ");
}

/** What is amiss with a running job. */
export function warningOf({ stall, awaits_input, silent, quiet_secs, usage }: WireJob): string {
  if (stall) return `It is ${stall.summary}`;
  if (awaits_input) return "Waits for input";
  if (usage.idle_secs) return `GPU ${usage.idle_gpu_ids} idle for ${span(usage.idle_secs)}`;
  if (usage.stray_gpu_ids.length > 0) return `Also seen on GPU ${usage.stray_gpu_ids}`;
  return silent ? `Silent for ${span(quiet_secs!)}` : "";
}

/** Why it waits, or why it ended. */
export function reasonOf(job: WireJob): string {
  const { explanation, expected_start } = job;
  const start = expected_start && `starts about ${moment(fromWireTime(expected_start))}`;
  const why = explanation && inLocalTime(explanation, moment).replace(/\.$/, "");
  return causeSummary(job) ?? [why, start].filter(Boolean).join(" · ");
}
