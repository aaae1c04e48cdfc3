/** Why a delivery failed, in our own words: a library's or a server's may repeat a secret. */

import { messageOf } from "../contract/errors.ts";

/** Its message is safe to show. */
export class DeliveryError extends Error {}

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
  return KNOWN.find(([pattern]) => pattern.test(text))?.[1] ?? "the connection failed";
}
