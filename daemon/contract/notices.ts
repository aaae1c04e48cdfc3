/** The events that can be notified of, and what a job may ask for. */

import { nearest } from "./text/nearest.ts";

const EVENT_NAMES = [
  "job_submitted",
  "job_updated",
  "job_started",
  "job_held",
  "job_released",
  "job_completed",
  "job_failed",
  "job_cancelled",
  "job_timeout",
  "job_gpu_idle",
  "job_awaits_input",
  "job_launch_failed",
  "job_login_refused",
  "gpu_available",
  "gpu_failed",
  "gpu_restored",
  "reservation_created",
  "reservation_cancelled",
  "scheduler_online",
] as const;
export type EventName = typeof EVENT_NAMES[number];

const JOB_EVENTS = EVENT_NAMES.filter((name) => name.startsWith("job_"));
const MOST_RECIPIENTS = 10;
const ADDRESS = /^[\w.+'=-]{1,64}@[a-z\d][a-z\d.-]{0,188}$/i;

/** What became of one target's notices, counted in events. */
export interface NoticeTally {
  readonly target: string;
  readonly waiting: number;
  /** By reason. */
  readonly dropped: ReadonlyMap<string, number>;
}

/** What to do about a job that waits for input. */
export function inputAdvice(id: number): string {
  return `Answer it with: gjob attach ${id} (gbatch --no-input makes such a question fail at once)`;
}

/** What to do when a cluster has refused a user's login. */
export function loginAdvice(cluster: string): string {
  return "gflow tries again seldom, so that this machine is not banned. " +
    `For the fix, and to try at once: gctl cluster check ${cluster}`;
}

export function isEvent(word: string, names: readonly string[] = EVENT_NAMES): boolean {
  return word === "*" || names.includes(word.toLowerCase());
}

export function nearestEvent(
  word: string,
  names: readonly string[] = EVENT_NAMES,
): string | undefined {
  const lower = word.slice(0, 50).toLowerCase();
  return names.find((name) => name.endsWith(`_${lower}`)) ?? nearest(lower, names);
}

/** A bare address, which can neither add a header nor stand for several. */
export function isAddress(text: string): boolean {
  return ADDRESS.test(text);
}

export function isWebhookUrl(text: string): boolean {
  return /^https?:\/\//i.test(text) && URL.canParse(text);
}

export function jobMailProblem(
  { emails, events }: { readonly emails: readonly string[]; readonly events: readonly string[] },
): string | undefined {
  if (emails.length > MOST_RECIPIENTS) {
    return `A job can notify at most ${MOST_RECIPIENTS} addresses. Use a mailing list.`;
  }
  const address = emails.find((each) => !isAddress(each));
  if (address !== undefined) {
    return `'${address.slice(0, 80)}' is not a mail address. Write it as name@example.org.`;
  }
  const event = events.find((each) => !isEvent(each, JOB_EVENTS));
  if (event === undefined) return undefined;
  const meant = nearestEvent(event, JOB_EVENTS);
  const hint = meant ? `Did you mean ${meant}?` : `Use one of: ${JOB_EVENTS.join(", ")}`;
  return `'${event.slice(0, 80)}' is not an event of a job. ${hint}`;
}
