/** Decides which targets hear of which events. */

import { Explainer } from "../report/explain.ts";
import { crc32 } from "../os/checksum.ts";
import { now, sleep } from "../os/clock.ts";
import type { Config } from "../contract/config/schema.ts";
import { jobMailProblem, type NoticeTally } from "../contract/notices.ts";
import type { TargetTrial } from "../contract/wire.ts";
import { causeOf } from "../contract/errors.ts";
import type { DaemonEvent, Events } from "../engine/events.ts";
import { log } from "../os/log.ts";
import type { Observer } from "../observe/observer.ts";
import { Batches } from "./batches.ts";
import { describeFailure } from "./failure.ts";
import { Mailer } from "./mail.ts";
import type { Recipients } from "./merger.ts";
import { isHeldByGflow, isUrgent, nameOf, type Noted, type Sources, testNotice } from "./notice.ts";
import { Route, type RouteSettings } from "./route.ts";
import { saveUnsent, takeUnsent } from "./unsent.ts";
import { targetsOf } from "./targets.ts";
import { Webhook } from "./webhook.ts";

type Target = Webhook | Mailer;

const MERGE_SECS = 60;
const LAST_CHANCE_MS = 1000;
/** The name in the metrics of all targets that have left the config. */
const REMOVED = "removed";

function admits(list: readonly string[], word: string | undefined): boolean {
  return list.length === 0 ||
    list.some((each) => each === "*" || each.toLowerCase() === word?.toLowerCase());
}

function userOf(event: DaemonEvent): string | undefined {
  if ("job" in event) return event.job.owner;
  return "reservation" in event ? event.reservation.user : undefined;
}

function jobAsksFor(events: readonly string[], noted: Noted): boolean {
  if (events.length === 0) return isUrgent(noted) || noted.event.kind === "ended";
  // Whoever waits to hear of a failure would otherwise never learn that the job does not run.
  if (isHeldByGflow(noted.event) && admits(events, "job_failed")) return true;
  return admits(events, noted.name);
}

function ownAddresses(noted: Noted): Recipients | undefined {
  const notify = "job" in noted.event ? noted.event.job.spec.notify : undefined;
  if (!notify?.emails.length || !jobAsksFor(notify.events, noted)) return undefined;
  // An imported job has not been through the API's checks.
  if (jobMailProblem({ emails: notify.emails, events: [] })) return undefined;
  return notify.emails.toSorted();
}

function mergeSecsOf({ config }: Target): number {
  if ("format" in config && config.format === "json") return 0;
  return config.merge_secs ?? MERGE_SECS;
}

function idOf({ destination, config }: Target): string {
  const text = JSON.stringify([destination, config.filter_users]);
  return String(crc32(text));
}

export class Notifier {
  readonly sendsMail: boolean;
  /** Why targets of the config are left out. */
  readonly faults: readonly string[];
  readonly #targets: readonly Target[];
  readonly #routes: Route[] = [];
  readonly #lastFailures = new Map<Target, string>();
  #droppedForRemoved = 0;
  readonly #host = Deno.env.get("HOSTNAME") || Deno.hostname();

  constructor(
    { notifications }: Config,
    readonly events: Events,
    readonly observer: Observer,
    readonly unsentFile: string,
  ) {
    const { enabled, webhooks, emails, max_concurrent_deliveries } = notifications;
    if (!enabled && webhooks.length + emails.length > 0) {
      log.warn("No notification is sent until you set notifications.enabled = true");
    }
    const { hooks, mailers, faults } = targetsOf(notifications);
    this.faults = faults;
    this.#targets = [...hooks, ...mailers];
    this.sendsMail = mailers.length > 0;

    const listeners = [...hooks, ...mailers.filter(({ config }) => config.to.length > 0)];
    // Each has a share of its own, so that a dead one holds up no other.
    const shares = listeners.length + Number(this.sendsMail);
    const concurrency = Math.max(1, Math.floor(max_concurrent_deliveries / shares));
    const settingsOf = (target: Target): Omit<RouteSettings, "recipientsOf"> => ({
      id: idOf(target),
      name: target.name,
      label: target.label,
      concurrency,
      maxRetries: target.config.max_retries,
      maxBacklog: target.config.max_backlog,
      mergeSecs: mergeSecsOf(target),
      send: (notice) => this.#watch(target, target.send(notice)),
      sources: () => this.#sources(),
    });
    for (const target of listeners) {
      const { events, filter_users } = target.config;
      const recipientsOf = ({ name, event }: Noted): Recipients | undefined =>
        admits(events, name) && admits(filter_users, userOf(event)) ? [] : undefined;
      this.#routes.push(new Route({ ...settingsOf(target), recipientsOf }));
    }
    if (this.sendsMail) {
      const [mailer] = mailers;
      const own = new Route({
        ...settingsOf(mailer),
        id: "own",
        name: "job mail",
        label: `jobs' own addresses through ${mailer.label}`,
        recipientsOf: ownAddresses,
        wantsAlone: ({ event }) => "job" in event && event.job.spec.notify?.each === true,
        send: (notice, to) => this.#watch(mailer, mailer.sendToOwn(notice, to)),
      });
      this.#routes.push(own);
    }
    if (this.#routes.length === 0) return;
    const batches = new Batches(events.loop.state.jobs);
    events.subscribe((turn) => this.#note(turn, batches));
  }

  /** Sends what the daemon before this one could not. */
  resume(): void {
    const unclaimed = new Set(this.#routes);
    for (const backlog of takeUnsent(this.unsentFile)) {
      const route = unclaimed.values().find(({ settings }) => settings.id === backlog.id);
      if (route) {
        unclaimed.delete(route);
        route.resume(backlog);
        continue;
      }
      const count = backlog.letters.reduce((sum, letter) => sum + letter.count, 0);
      this.#droppedForRemoved += count;
      if (count === 0) continue;
      log.warn(
        `Dropped ${count} unsent for ${backlog.label}: the config no longer has that target`,
      );
    }
  }

  tallies(): NoticeTally[] {
    const tallies = this.#routes.map(({ settings, waiting, outbox }) => ({
      target: settings.name,
      waiting,
      dropped: outbox.drops.counts,
    }));
    if (this.#droppedForRemoved === 0) return tallies;
    const dropped = new Map([[REMOVED, this.#droppedForRemoved]]);
    return [...tallies, { target: REMOVED, waiting: 0, dropped }];
  }

  /** The targets whose last delivery failed, each with the cause. */
  failures(): string[] {
    return Array.from(this.#lastFailures, ([{ label }, cause]) => `${label}: ${cause}`);
  }

  /** Tries each target once, past its filters and its backlog. */
  test(): Promise<TargetTrial[]> {
    return Promise.all(
      this.#targets.map((each) =>
        this.#watch(each, each.send(testNotice(this.#host))).then(
          () => ({ target: each.label }),
          (error) => ({ target: each.label, error: describeFailure(error) }),
        )
      ),
    );
  }

  /** Gives all that waits a moment to leave, and saves the rest for the next daemon. */
  async close(): Promise<void> {
    for (const { merger } of this.#routes) merger.flush();
    const deadline = performance.now() + LAST_CHANCE_MS;
    while (this.#routes.some(({ outbox }) => outbox.isSending) && performance.now() < deadline) {
      await sleep(10);
    }
    for (const { outbox } of this.#routes) outbox.close();
    this.#save();
    for (const { outbox } of this.#routes) outbox.drops.logCounts();
  }

  async #watch(target: Target, delivery: Promise<void>): Promise<void> {
    try {
      await delivery;
      this.#lastFailures.delete(target);
    } catch (error) {
      this.#lastFailures.set(target, describeFailure(error));
      throw error;
    }
  }

  #save(): void {
    const waiting = this.#routes.reduce((sum, route) => sum + route.waiting, 0);
    if (waiting === 0 && this.#routes.every(({ outbox }) => outbox.pausedUntil < Date.now())) {
      return;
    }
    try {
      saveUnsent(this.unsentFile, this.#routes.map((route) => route.unsent()));
      if (waiting > 0) log.info(`Unsent notices are kept for the next start: ${waiting}`);
    } catch (error) {
      log.warn(`Dropped ${waiting} unsent notices, which could not be saved: ${causeOf(error)}`);
    }
  }

  #note(turn: readonly DaemonEvent[], batches: Batches): void {
    const at = Date.now();
    for (const event of turn) if ("job" in event) batches.update(event.job);
    for (const event of turn) {
      const name = nameOf(event);
      if (!name) continue;
      const batch = "job" in event ? batches.of(event.job) : undefined;
      for (const route of this.#routes) route.add({ name, event, at }, batch);
    }
    const ended = batches.takeEnded();
    for (const { merger } of this.#routes) {
      for (const batch of ended) merger.sumUp(batch, at);
      merger.endTurn();
    }
  }

  #sources(): Sources {
    const explainer = new Explainer(this.events.loop.state, now());
    return { host: this.#host, explainer, observer: this.observer };
  }
}
