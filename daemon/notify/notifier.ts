/** Decides which targets hear of which events. */

import { Explainer } from "../report/explain.ts";
import { now, sleep } from "../os/clock.ts";
import type { Config } from "../contract/config/schema.ts";
import { type EventName, jobMailProblem, type TargetTrial } from "../contract/notices.ts";
import type { DaemonEvent, Events } from "../engine/events.ts";
import { log } from "../os/log.ts";
import type { Observer } from "../observe/observer.ts";
import { describeFailure } from "./failure.ts";
import { Mailer } from "./mail.ts";
import { nameOf, type Noted, type Notice, noticeFor, testNotice } from "./notice.ts";
import { Outbox, URGENT } from "./outbox.ts";
import { Webhook } from "./webhook.ts";

type Target = Webhook | Mailer;
type Wish = (noted: Noted) => boolean;

const OWN_EVENTS = [...URGENT, "job_completed", "job_cancelled"];
const LAST_CHANCE_MS = 1000;

function admits(list: readonly string[], word: string | undefined): boolean {
  return list.length === 0 ||
    list.some((each) => each === "*" || each.toLowerCase() === word?.toLowerCase());
}

function userOf(event: DaemonEvent): string | undefined {
  if ("job" in event) return event.job.owner;
  return "reservation" in event ? event.reservation.user : undefined;
}

function ownAddresses(name: EventName, event: DaemonEvent): readonly string[] {
  const notify = "job" in event ? event.job.spec.notify : undefined;
  if (!notify || !admits(notify.events.length > 0 ? notify.events : OWN_EVENTS, name)) return [];
  // An imported job has not been through the API's checks.
  return jobMailProblem({ emails: notify.emails, events: [] }) ? [] : notify.emails;
}

export class Notifier {
  readonly sendsMail: boolean;
  readonly #targets: readonly Target[];
  readonly #routes: { readonly wants: Wish; readonly outbox: Outbox }[] = [];
  readonly #host = Deno.env.get("HOSTNAME") || Deno.hostname();

  constructor({ notifications }: Config, readonly events: Events, readonly observer: Observer) {
    const { enabled, webhooks, emails, max_concurrent_deliveries } = notifications;
    if (!enabled && webhooks.length + emails.length > 0) {
      log.warn("No notification is sent until you set notifications.enabled = true");
    }
    const hooks = enabled ? webhooks.map((config, n) => new Webhook(config, n)) : [];
    const mailers = enabled ? emails.map((config, n) => new Mailer(config, n)) : [];
    this.#targets = [...hooks, ...mailers];
    this.sendsMail = mailers.length > 0;

    const listeners = [...hooks, ...mailers.filter(({ config }) => config.to.length > 0)];
    // Each has a share of its own, so that a dead one holds up no other.
    const shares = listeners.length + Number(this.sendsMail);
    const concurrency = Math.max(1, Math.floor(max_concurrent_deliveries / shares));
    const route = (
      { label, config }: Pick<Target, "label" | "config">,
      wants: Wish,
      send: (notice: Notice, noted: Noted) => Promise<void>,
    ): void => {
      const prepare = (noted: Noted): () => Promise<void> => {
        const notice = this.#noticeFor(noted);
        return () => send(notice, noted);
      };
      const outbox = new Outbox({ label, concurrency, maxRetries: config.max_retries, prepare });
      this.#routes.push({ wants, outbox });
    };
    for (const target of listeners) {
      const { events, filter_users } = target.config;
      route(
        target,
        ({ name, event }) => admits(events, name) && admits(filter_users, userOf(event)),
        (notice) => target.send(notice),
      );
    }
    if (this.sendsMail) {
      const [mailer] = mailers;
      route(
        { label: `jobs' own addresses through ${mailer.label}`, config: mailer.config },
        ({ name, event }) => ownAddresses(name, event).length > 0,
        (notice, { name, event }) => mailer.sendToOwn(notice, ownAddresses(name, event)),
      );
    }
    if (this.#routes.length > 0) events.subscribe((batch) => this.#note(batch));
  }

  /** Tries each target once, past its filters and its backlog. */
  test(): Promise<TargetTrial[]> {
    return Promise.all(this.#targets.map((each) =>
      each.send(testNotice(this.#host)).then(
        () => ({ target: each.label }),
        (error) => ({ target: each.label, error: describeFailure(error) }),
      )
    ));
  }

  /** Gives what is queued a moment to leave. */
  async close(): Promise<void> {
    const deadline = performance.now() + LAST_CHANCE_MS;
    while (this.#routes.some(({ outbox }) => !outbox.isEmpty)) {
      if (performance.now() > deadline) return log.warn("Some notices were not sent");
      await sleep(10);
    }
  }

  #note(batch: readonly DaemonEvent[]): void {
    const at = Date.now();
    for (const event of batch) {
      const name = nameOf(event);
      if (!name) continue;
      const noted = { name, event, at };
      for (const { wants, outbox } of this.#routes) if (wants(noted)) outbox.add(noted);
    }
  }

  #noticeFor(noted: Noted): Notice {
    const explainer = new Explainer(this.events.loop.state, now());
    return noticeFor(noted, { host: this.#host, explainer, observer: this.observer });
  }
}
