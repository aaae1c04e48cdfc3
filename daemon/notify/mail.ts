/** Sends a notice through an SMTP server. */

import type { MailConfig } from "../contract/config/schema.ts";
import { attempt, UserError } from "../contract/errors.ts";
import { PermanentError } from "./failure.ts";
import type { Notice } from "./notice.ts";
import { readSecret } from "./secrets.ts";

interface Server {
  readonly host: string;
  readonly port: number;
  readonly secure: boolean;
  readonly requireTLS: boolean;
  readonly ignoreTLS: boolean;
  readonly auth?: { readonly user: string; readonly pass: string };
}

function serverOf(text: string): Server | undefined {
  const { protocol, hostname, port, username, password, searchParams } = new URL(text);
  if (!/^smtps?:$/.test(protocol) || !hostname) return undefined;
  const secure = protocol === "smtps:";
  const isLocal = ["localhost", "127.0.0.1", "[::1]"].includes(hostname);
  // A password never crosses the network in the clear. A local relay seldom has a certificate.
  const requireTLS = searchParams.get("tls") === "required" || (username !== "" && !isLocal);
  return {
    host: hostname.replace(/^\[|\]$/g, ""),
    port: Number(port) || (secure ? 465 : requireTLS ? 587 : 25),
    secure,
    requireTLS,
    ignoreTLS: isLocal && !requireTLS,
    auth: username
      ? { user: decodeURIComponent(username), pass: decodeURIComponent(password) }
      : undefined,
  };
}

export class Mailer {
  readonly name: string;
  readonly label: string;
  readonly #server: Server;

  constructor(readonly config: MailConfig, index: number) {
    const key = `notifications.emails.${index}`;
    const url = config.smtp_url ?? readSecret(`${key}.smtp_url_file`, config.smtp_url_file)!;
    const server = attempt(() => serverOf(url));
    if (!server) {
      throw new UserError(
        `${key} needs a URL such as smtps://user:password@host, with any odd character of the ` +
          "password percent-encoded",
      );
    }
    this.#server = server;
    this.name = `mail ${index + 1}`;
    this.label = `${this.name} (${server.host}:${server.port})`;
  }

  /** Who gets its notices, through whichever server. */
  get destination(): string {
    return this.config.to.join();
  }

  /** With no `to` configured, this only checks that the server lets us in. */
  send({ title, details }: Notice): Promise<void> {
    return this.#mail(this.config.to, title, details);
  }

  sendToOwn({ title, details, privateDetails }: Notice, to: readonly string[]): Promise<void> {
    return this.#mail(to, title, privateDetails ? [...details, "", ...privateDetails] : details);
  }

  async #mail(to: readonly string[], title: string, lines: readonly string[]): Promise<void> {
    const { createTransport } = await import("nodemailer");
    const { from, subject_prefix, timeout_secs } = this.config;
    const timeout = timeout_secs * 1000;
    const transport = createTransport({
      ...this.#server,
      dnsTimeout: timeout,
      connectionTimeout: timeout,
      greetingTimeout: timeout,
      socketTimeout: timeout,
    });
    if (to.length === 0) return void await transport.verify();
    const { rejected } = await transport.sendMail({
      from,
      to: [...to],
      subject: `${subject_prefix} ${title}`.trim(),
      text: [title, "", ...lines, ""].join("\n"),
      headers: { "Auto-Submitted": "auto-generated" },
    });
    if (rejected.length === 0) return;
    // Another try would send it to the others twice.
    throw new PermanentError(`the server refused ${rejected.join(", ")}; the others got it`);
  }
}
