/** What is said about many events in one message: about a batch, or about a flood. */

import { hasEnded, type Job, shownState } from "../../scheduler/model/job.ts";
import { formatIds } from "../contract/text/id-list.ts";
import { printable } from "../contract/text/text.ts";
import {
  isUrgent,
  type Noted,
  type Notice,
  noticeFor,
  type Sources,
  whatHappened,
} from "./notice.ts";

/** One event, or what there is to tell of a batch. */
export interface News {
  readonly events: readonly Noted[];
  readonly batch?: {
    readonly jobs: readonly Job[];
    readonly stage: "started" | "failing" | "ended";
  };
}

type Text = Pick<Notice, "title" | "details" | "privateDetails">;

/** Up to this many events are each told in full. */
const MOST_IN_FULL = 3;
const MOST_LINES = 100;
const MOST_ID_CHARS = 200;
/** Finding a cause reads a log, and the daemon answers nobody meanwhile. */
const MOST_LOGS_READ = 100;
const MOST_LOGS_QUOTED = 3;

const STATE_WORDS = {
  Failed: "failed",
  Timeout: "timed out",
  Finished: "completed",
  Cancelled: "cancelled",
  Running: "running",
  Queued: "queued",
  Hold: "on hold",
} as const;

const WHAT_FOLLOWS = {
  started: "The starts of its other jobs are not reported.",
  failing: "Further failures like these are listed in one summary, when all its jobs have ended.",
  ended: undefined,
} as const;

function idsOf(jobs: readonly Job[]): string {
  const ids = [...new Set(jobs.map(({ id }) => id))].sort((a, b) => a - b);
  const list = formatIds(ids);
  if (list.length <= MOST_ID_CHARS) return list;
  return `${list.slice(0, list.lastIndexOf(",", MOST_ID_CHARS))},... (${ids.length} in all)`;
}

function urgentFirst(events: readonly Noted[]): Noted[] {
  return events.toSorted((a, b) => Number(isUrgent(b)) - Number(isUrgent(a)));
}

/** Jobs to which the same thing happened for the same reason. */
interface Alike {
  readonly what: string;
  readonly why?: string;
  readonly jobs: Job[];
}

function lineOf({ what, why, jobs }: Alike): string {
  const subject = jobs.length === 1 ? `Job ${jobs[0].id} (${jobs[0].name})` : `Jobs ${idsOf(jobs)}`;
  const verb = jobs.length === 1 ? what : what.replace(/^was /, "were ");
  return `${subject} of ${jobs[0].owner} ${verb}. ${why ?? ""}`.trim();
}

function quoteOf(job: Job, { observer }: Sources): string[] {
  const cause = hasEnded(job) ? observer.causeOf(job) : undefined;
  if (!cause) return [];
  const values = Object.entries(job.spec.parameters ?? {}).map((pair) => pair.join("="));
  if (job.spec.taskId !== undefined) values.push(`task ${job.spec.taskId}`);
  const heading = `Job ${job.id} (${[job.name, ...values].join(", ")}):`;
  return [heading, ...cause.evidence.map((line) => `> ${line}`), cause.nextStep];
}

/** A line for each group of like events, the urgent ones first. */
function listOf(events: readonly Noted[], sources: Sources): Omit<Text, "title"> {
  let logsRead = 0;
  const whyOf = (job: Job): string | undefined => {
    if (job.status.state === "Hold" && job.status.why) {
      return `The reason: ${job.status.why}. Once that is fixed, use gjob release.`;
    }
    if (!hasEnded(job) || job.status.state === "Finished") return undefined;
    if (job.status.reason) return sources.explainer.explain(job).text;
    if (++logsRead > MOST_LOGS_READ) return "For the cause, use gjob why.";
    const cause = sources.observer.causeOf(job);
    if (!cause) return sources.explainer.explain(job).text;
    return `${cause.certain ? "Cause" : "Probable cause"}: ${cause.summary}`;
  };

  // By its words, each line once: an event's own text, or a group of jobs.
  const entries = new Map<string, Alike | undefined>();
  for (const noted of urgentFirst(events)) {
    const { event } = noted;
    const hasOwnText = ["launch-failed", "idle", "awaits-input", "login-refused"].includes(
      event.kind,
    );
    if (hasOwnText || !("job" in event)) {
      const { title, details } = noticeFor(noted, sources);
      entries.set([`${title}.`, ...details].join(" "), undefined);
      continue;
    }
    const { job } = event;
    const isRetried = hasEnded(job) && job.status.retriedAs !== undefined;
    const what = whatHappened(noted) + (isRetried ? " and got a new attempt" : "");
    const why = whyOf(job);
    const key = JSON.stringify([job.owner, what, why]);
    const alike = entries.get(key) ?? { what, why, jobs: [] };
    entries.set(key, alike);
    alike.jobs.push(job);
  }
  const lines = [...entries].map(([text, alike]) => alike ? lineOf(alike) : text);
  const examples = entries.values().flatMap((alike) => alike ? [alike.jobs[0]] : []);
  const quotes = examples.map((job) => quoteOf(job, sources)).filter((quote) => quote.length > 0);
  return { details: lines, privateDetails: quotes.take(MOST_LOGS_QUOTED).toArray().flat() };
}

function kindOfBatch({ spec }: Job): string {
  if (spec.taskId !== undefined) return "Array";
  return spec.parameters ? "Sweep" : "Batch";
}

function aboutBatch(
  events: readonly Noted[],
  batch: NonNullable<News["batch"]>,
  sources: Sources,
): Text {
  const { jobs, stage } = batch;
  const lastAttempts = jobs.filter((job) => !hasEnded(job) || job.status.retriedAs === undefined);
  const byState = Map.groupBy(lastAttempts, shownState) as Map<string, Job[]>;
  const counts = Object.entries(STATE_WORDS).filter(([state]) => byState.has(state))
    .map(([state, word]) => `${byState.get(state)!.length} ${word}`).join(", ");
  const [first] = jobs;
  const { requestedName } = first.spec;
  const isNamed = requestedName && jobs.every(({ spec }) => spec.requestedName === requestedName);
  const name = `${kindOfBatch(first)} ${first.id}${isNamed ? ` (${requestedName})` : ""}`;
  const verb = {
    started: "started",
    failing: "has failures",
    ended: byState.has("Hold") ? "has only held jobs left" : "ended",
  }[stage];
  const { details, privateDetails } = listOf(events, sources);
  const follows = WHAT_FOLLOWS[stage];
  return {
    title: `${name} of ${first.owner} ${verb} on ${sources.host}: ${counts}`,
    details: [...details, ...follows ? [follows] : [], `Its jobs: ${idsOf(jobs)}`],
    privateDetails,
  };
}

function textOf({ events, batch }: News, sources: Sources): Text {
  return batch ? aboutBatch(events, batch, sources) : noticeFor(events[0], sources);
}

function aboutFlood(news: readonly News[], sources: Sources): Text {
  const all = urgentFirst(news.flatMap(({ events }) => events));
  const counts = [...Map.groupBy(all, ({ name }) => name)]
    .map(([name, events]) => `${events.length} ${name}`);
  const isFull = ({ batch }: News): boolean => batch !== undefined || news.length <= MOST_IN_FULL;
  const full = news.filter(isFull).map((each) => textOf(each, sources));
  const rest = listOf(news.flatMap((each) => isFull(each) ? [] : each.events), sources);
  const inFull = full.flatMap((
    { title, details },
  ) => [title, ...details.map((line) => `  ${line}`)]);
  return {
    title: `${all.length} events on ${sources.host}: ${counts.join(", ")}`,
    details: [...rest.details, ...inFull],
    privateDetails: [rest, ...full].flatMap(({ privateDetails }) => privateDetails ?? []),
  };
}

function shortened(lines: readonly string[]): string[] {
  const shown = lines.slice(0, MOST_LINES).map(printable);
  const more = lines.length - shown.length;
  return more > 0 ? [...shown, `... and ${more} more lines. See: gqueue -a`] : shown;
}

/** The event that stands for all of them. */
export function leadOf(news: readonly News[]): Noted {
  const events = news.flatMap((each) => each.events);
  return events.find(isUrgent) ?? events[0];
}

export function digestOf(news: readonly News[], sources: Sources): Notice {
  const lead = leadOf(news);
  if (news.length === 1 && !news[0].batch) return noticeFor(lead, sources);
  const text = news.length === 1 ? textOf(news[0], sources) : aboutFlood(news, sources);
  return {
    name: lead.name,
    urgent: isUrgent(lead),
    title: printable(text.title),
    details: shortened(text.details),
    privateDetails: text.privateDetails?.length ? shortened(text.privateDetails) : undefined,
  };
}
