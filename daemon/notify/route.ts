/** The way from events to one target: merged where people read them, then through its backlog. */

import type { Batch } from "./batches.ts";
import { digestOf, leadOf, type News } from "./digest.ts";
import { Merger, type Recipients } from "./merger.ts";
import { isUrgent, type Noted, type Sources } from "./notice.ts";
import { Outbox, type OutboxSettings } from "./outbox.ts";
import type { Backlog } from "./unsent.ts";

export interface RouteSettings extends OutboxSettings {
  /** The same after a restart, and gives no secret away. */
  readonly id: string;
  /** For metrics, which every user reads, and so without a host. */
  readonly name: string;
  /** With 0, each event has its own message. */
  readonly mergeSecs: number;
  /** Undefined for an event that is not wanted. */
  readonly recipientsOf: (noted: Noted) => Recipients | undefined;
  readonly wantsAlone?: (noted: Noted) => boolean;
  readonly sources: () => Sources;
}

export class Route {
  readonly outbox: Outbox;
  readonly merger: Merger;

  constructor(readonly settings: RouteSettings) {
    this.outbox = new Outbox(settings);
    this.merger = new Merger({
      periodMs: settings.mergeSecs * 1000,
      recipientsOf: (noted) => this.#isAlone(noted) ? undefined : settings.recipientsOf(noted),
      send: (news, to) => this.#post(news, to),
    });
  }

  /** How many events have not been told yet. */
  get waiting(): number {
    return this.outbox.letters.reduce((sum, { count }) => sum + count, this.merger.size);
  }

  add(noted: Noted, batch: Batch | undefined): void {
    if (!this.#isAlone(noted)) return this.merger.add(noted, batch);
    const to = this.settings.recipientsOf(noted);
    if (to) this.#post([{ events: [noted] }], to);
  }

  unsent(): Backlog {
    const { id, label } = this.settings;
    const letters = this.outbox.letters.map(({ at, count, to, write }) => ({
      at,
      count,
      to,
      notice: write(),
    }));
    return { id, label, pausedUntil: this.outbox.pausedUntil, letters };
  }

  resume({ pausedUntil, letters }: Backlog): void {
    this.outbox.pausedUntil = pausedUntil;
    for (const { notice, ...letter } of letters) {
      this.outbox.add({ ...letter, name: notice.name, urgent: notice.urgent, write: () => notice });
    }
  }

  #isAlone(noted: Noted): boolean {
    return this.settings.mergeSecs === 0 || (this.settings.wantsAlone?.(noted) ?? false);
  }

  #post(news: readonly News[], to: Recipients): void {
    const lead = leadOf(news);
    this.outbox.add({
      name: lead.name,
      urgent: isUrgent(lead),
      at: lead.at,
      count: news.reduce((sum, { events }) => sum + events.length, 0),
      to,
      write: () => digestOf(news, this.settings.sources()),
    });
  }
}
