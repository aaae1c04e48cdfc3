/** Decides when people are told, so that a batch or a flood makes few messages. */

import { hasEnded } from "../../scheduler/model/job.ts";
import type { Batch } from "./batches.ts";
import type { News } from "./digest.ts";
import { isUrgent, nameOf, type Noted } from "./notice.ts";

/** A job's own addresses, or none for those of the target. */
export type Recipients = readonly string[];
type Timer = ReturnType<typeof setTimeout>;

/** So many messages leave at once, before the rest of a period's are merged. */
const AT_ONCE = 3;
/** A batch's first failures are told when none has followed for this share of a period. */
const QUIET_SHARE = 1 / 6;

export interface MergerSettings {
  readonly periodMs: number;
  /** Undefined for an event that this merger is not to tell. */
  readonly recipientsOf: (noted: Noted) => Recipients | undefined;
  readonly send: (news: readonly News[], to: Recipients) => void;
}

/** The time after a message, in which the same people get only a few more. */
interface Period {
  readonly to: Recipients;
  readonly waiting: News[];
  sent: number;
}

/** Failures that wait a little, because the end of their batch may follow at once. */
interface FirstFailures {
  readonly to: Recipients;
  readonly batch: Batch;
  readonly events: Noted[];
  readonly latestAt: number;
  timer?: Timer;
}

/** What one set of recipients knows of a batch. */
interface Told {
  readonly kinds: Set<string>;
  failures?: FirstFailures;
}

/** A reboot, or a failure with no retry left, is news even after other failures. */
function kindOf({ name, event }: Noted): string {
  if (event.kind !== "ended") return name;
  const { reason, retriedAs } = event.job.status;
  return `${name} ${reason?.kind} ${retriedAs !== undefined}`;
}

export class Merger {
  readonly #periods = new Map<string, Period>();
  readonly #told = new WeakMap<Batch, Map<string, Told>>();
  readonly #withFailures = new Set<Told>();
  /** The periods that got news in this turn. */
  readonly #fresh = new Set<Period>();

  constructor(readonly settings: MergerSettings) {}

  /** How many events wait to be merged. */
  get size(): number {
    const news = [...this.#periods.values()].flatMap(({ waiting }) => waiting);
    const failures = [...this.#withFailures].flatMap((told) => told.failures ?? []);
    return [...news, ...failures].reduce((sum, { events }) => sum + events.length, 0);
  }

  add(noted: Noted, batch: Batch | undefined): void {
    const to = this.settings.recipientsOf(noted);
    if (!to) return;
    const { kind } = noted.event;
    if (!batch || (kind !== "started" && kind !== "ended")) {
      return this.#queue({ events: [noted] }, to);
    }
    const told = this.#toldOf(batch, to);
    const isFirst = !told.kinds.has(kindOf(noted));
    told.kinds.add(kindOf(noted));
    if (kind === "started") {
      if (!isFirst || batch.startedEarlier) return;
      return this.#queue({ events: [noted], batch: { jobs: batch.jobs, stage: "started" } }, to);
    }
    // Every other end is told by the summary.
    if (!isUrgent(noted) || !(isFirst || told.failures)) return;
    const latestAt = performance.now() + this.settings.periodMs;
    told.failures ??= { to, batch, events: [], latestAt };
    this.#withFailures.add(told);
    const { failures } = told;
    failures.events.push(noted);
    clearTimeout(failures.timer);
    const quietMs = this.settings.periodMs * QUIET_SHARE;
    failures.timer = setTimeout(() => {
      this.#tellFailures(told);
      this.endTurn();
    }, Math.min(quietMs, Math.max(0, failures.latestAt - performance.now())));
  }

  /** Sums the batch up for all who want to hear of the end of one of its jobs. */
  sumUp(batch: Batch, at: number): void {
    const { jobs } = batch;
    const wanted = new Map<string, { to: Recipients; events: Noted[] }>();
    for (const job of jobs.filter(hasEnded)) {
      const event = { kind: "ended", job, before: job } as const;
      const noted = { name: nameOf(event)!, event, at };
      const to = this.settings.recipientsOf(noted);
      if (!to) continue;
      const ends = wanted.get(to.join()) ?? { to, events: [] };
      wanted.set(to.join(), ends);
      ends.events.push(noted);
    }
    for (const { to, events } of wanted.values()) {
      this.#takeFailures(this.#toldOf(batch, to));
      this.#queue({ events, batch: { jobs, stage: "ended" } }, to);
    }
  }

  /** What came in one turn of the loop leaves as one message. */
  endTurn(): void {
    for (const period of this.#fresh) if (period.sent < AT_ONCE) this.#send(period);
    this.#fresh.clear();
  }

  /** Sends all that waits. */
  flush(): void {
    for (const told of this.#withFailures) this.#tellFailures(told);
    for (const period of this.#periods.values()) this.#send(period);
    this.#fresh.clear();
  }

  #toldOf(batch: Batch, to: Recipients): Told {
    const byRecipients = this.#told.get(batch) ?? new Map<string, Told>();
    this.#told.set(batch, byRecipients);
    const told = byRecipients.get(to.join()) ?? { kinds: new Set<string>() };
    byRecipients.set(to.join(), told);
    return told;
  }

  #takeFailures(told: Told): FirstFailures | undefined {
    const { failures } = told;
    clearTimeout(failures?.timer);
    told.failures = undefined;
    this.#withFailures.delete(told);
    return failures;
  }

  #tellFailures(told: Told): void {
    const { to, batch, events } = this.#takeFailures(told)!;
    this.#queue({ events, batch: { jobs: batch.jobs, stage: "failing" } }, to);
  }

  #queue(news: News, to: Recipients): void {
    const period = this.#periods.get(to.join()) ?? this.#beginPeriod(to, 0);
    period.waiting.push(news);
    this.#fresh.add(period);
  }

  #beginPeriod(to: Recipients, sent: number): Period {
    const period: Period = { to, waiting: [], sent };
    setTimeout(() => this.#endPeriod(period), this.settings.periodMs);
    this.#periods.set(to.join(), period);
    return period;
  }

  #endPeriod(period: Period): void {
    this.#periods.delete(period.to.join());
    // While a flood lasts, each period has one message.
    if (period.waiting.length > 0) this.#beginPeriod(period.to, AT_ONCE);
    this.#send(period);
  }

  #send(period: Period): void {
    if (period.waiting.length === 0) return;
    period.sent++;
    this.settings.send(period.waiting.splice(0), period.to);
  }
}
