/** Posts a notice to a URL, in the form that the receiver reads. */

import type { WebhookConfig } from "../contract/config/schema.ts";
import { attempt, UserError } from "../contract/errors.ts";
import { isWebhookUrl } from "../contract/notices.ts";
import { VERSION } from "../contract/version.ts";
import { DeliveryError, PermanentError, RateLimit } from "./failure.ts";
import type { Notice } from "./notice.ts";
import { readSecret } from "./secrets.ts";

interface Message {
  readonly body: string;
  readonly headers: Readonly<Record<string, string>>;
}

/** Discord takes 2000. */
const MOST_CHAT_CHARS = 1800;

function asJson(value: unknown): Message {
  return { body: JSON.stringify(value), headers: { "content-type": "application/json" } };
}

function chatText({ title, details }: Notice): string {
  const text = [title, ...details].join("\n");
  if (text.length <= MOST_CHAT_CHARS) return text;
  return `${text.slice(0, MOST_CHAT_CHARS).toWellFormed()}\n... (too long to show in full)`;
}

const FORMATS: Record<WebhookConfig["format"], (notice: Notice) => Message> = {
  json: ({ json }) => asJson(json),
  slack: (notice) =>
    asJson({
      // The zero-width space is for look-alikes of Slack that take a bare @name as a mention.
      text: chatText(notice).replaceAll("&", "&amp;").replaceAll("<", "&lt;")
        .replaceAll(">", "&gt;").replaceAll("@", "@\u200b"),
      mrkdwn: false,
      unfurl_links: false,
    }),
  discord: (notice) =>
    asJson({
      content: ["```", chatText(notice).replaceAll("`", "'"), "```"].join("\n"),
      allowed_mentions: { parse: [] },
    }),
  ntfy: (notice) => ({
    body: chatText(notice),
    headers: {
      "content-type": "text/plain; charset=utf-8",
      title: `gflow: ${notice.name}`,
      priority: notice.urgent ? "high" : "default",
    },
  }),
};

async function sign(secret: string, body: string): Promise<string> {
  const [keyBytes, bytes] = [secret, body].map((text) => new TextEncoder().encode(text));
  const algorithm = { name: "HMAC", hash: "SHA-256" };
  const key = await crypto.subtle.importKey("raw", keyBytes, algorithm, false, ["sign"]);
  return `sha256=${new Uint8Array(await crypto.subtle.sign("HMAC", key, bytes)).toHex()}`;
}

function headersOf({ headers, headers_file }: WebhookConfig, key: string): Headers {
  const lines = readSecret(`${key}.headers_file`, headers_file)?.split(/\s*\n/) ?? [];
  const pairs = lines.map((line) => /^([^:]*):(.*)$/.exec(line)?.slice(1) ?? []);
  const all = attempt(() => new Headers([...Object.entries(headers), ...pairs]));
  if (all) return all;
  throw new UserError(`${key} has a header that HTTP does not allow. Each is Name: value.`);
}

/** `Retry-After` is a number of seconds or a date. Undefined if it is neither. */
export function retryAfterMs(headers: Headers): number | undefined {
  const value = headers.get("retry-after") ?? "";
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  if (!/^[a-z]{3}.*\d\d:\d\d/i.test(value)) return undefined;
  // The oldest of HTTP's three forms of a date does not name its zone.
  const until = Date.parse(/ \d{4}$/.test(value) ? `${value} GMT` : value);
  if (Number.isNaN(until)) return undefined;
  // By the server's own clock, which may differ from ours.
  const serverNow = Date.parse(headers.get("date") ?? "") || Date.now();
  return Math.max(0, until - serverNow);
}

function errorOf({ status, headers }: Response): DeliveryError {
  const message = `HTTP ${status}`;
  if (status < 400) return new DeliveryError(`${message}; redirects are not followed`);
  if (status < 500 && status !== 408 && status !== 429) return new PermanentError(message);
  const waitMs = retryAfterMs(headers);
  if (status === 429 || waitMs !== undefined) return new RateLimit(message, waitMs);
  return new DeliveryError(message);
}

export class Webhook {
  readonly name: string;
  readonly label: string;
  readonly #url: string;
  readonly #secret?: string;
  readonly #headers: Headers;

  constructor(readonly config: WebhookConfig, index: number) {
    const key = `notifications.webhooks.${index}`;
    this.#url = config.url ?? readSecret(`${key}.url_file`, config.url_file)!;
    if (!isWebhookUrl(this.#url)) {
      throw new UserError(`${key}.url_file must hold a URL that starts with https:// or http://`);
    }
    this.#secret = config.secret ?? readSecret(`${key}.secret_file`, config.secret_file);
    this.#headers = headersOf(config, key);
    this.name = `webhook ${index + 1}`;
    this.label = `${this.name} (${new URL(this.#url).host})`;
  }

  /** Where its notices go. It holds the URL, which is a secret. */
  get destination(): string {
    return `${this.config.format} ${this.#url}`;
  }

  async send(notice: Notice): Promise<void> {
    const { body, headers: usual } = FORMATS[this.config.format](notice);
    const headers = new Headers({ ...usual, "user-agent": `gflow/${VERSION}/webhooks` });
    for (const [name, value] of this.#headers) headers.set(name, value);
    if (this.#secret) headers.set("x-gflow-signature-256", await sign(this.#secret, body));
    const answer = await fetch(this.#url, {
      method: "POST",
      headers,
      body,
      redirect: "manual",
      signal: AbortSignal.timeout(this.config.timeout_secs * 1000),
    });
    await answer.body?.cancel().catch(() => {});
    if (!answer.ok) throw errorOf(answer);
  }
}
