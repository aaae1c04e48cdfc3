/** Why a delivery failed, in our own words: a library's or a server's may repeat a secret. */

import { messageOf } from "../contract/errors.ts";

/** Its message is safe to show. */
export class DeliveryError extends Error {}

/** Another try would get the same answer. */
export class PermanentError extends DeliveryError {}

/** The target asks for a pause, and may have said how long. */
export class RateLimit extends DeliveryError {
  constructor(message: string, readonly waitMs?: number) {
    super(message);
  }
}

function smtpCodeOf(error: unknown): number | undefined {
  const { responseCode } = Object(error) as { responseCode?: unknown };
  return typeof responseCode === "number" ? responseCode : undefined;
}

export function isPermanent(error: unknown): boolean {
  return error instanceof PermanentError || (smtpCodeOf(error) ?? 0) >= 500;
}

const KNOWN: readonly (readonly [RegExp, string])[] = [
  [/EAUTH/, "the server refused the user name or password"],
  [/EENVELOPE/, "the server refused the sender or the recipients"],
  [/EMESSAGE/, "the server refused the message"],
  [/ECONNREFUSED|connection refused/i, "the connection was refused"],
  [/ETIMEDOUT|timed out|timeout/i, "there was no answer in time"],
  [/ENOTFOUND|EDNS|dns error/i, "the host name was not found"],
  [/certificate/i, "the server's certificate is not trusted"],
  [/ETLS|\bTLS\b|\bSSL\b/, "TLS could not be set up"],
];

export function describeFailure(error: unknown): string {
  if (error instanceof DeliveryError) return error.message;
  const { code = "", cause = "" } = Object(error) as { code?: unknown; cause?: unknown };
  const text = `${code} ${messageOf(error)} ${messageOf(cause)}`;
  const known = KNOWN.find(([pattern]) => pattern.test(text))?.[1];
  const smtpCode = smtpCodeOf(error);
  if (smtpCode) return `SMTP ${smtpCode}: ${known ?? "the server refused the connection"}`;
  return known ?? "the connection failed";
}
