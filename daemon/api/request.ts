/** Reading the parts of a request. What is malformed becomes a `Rejection`. */

import * as v from "valibot";
import type { Job } from "../../scheduler/model/job.ts";
import { Rejection } from "../access/rejection.ts";
import { messageOf } from "../contract/errors.ts";
import { formatLimit, MAX_NUMBER, MAX_REQUEST_BYTES } from "../contract/limits.ts";
import { IDEMPOTENCY_HEADER } from "../contract/wire.ts";
import type { Call, Services } from "./context.ts";
import { misplacedList } from "./misplaced-list.ts";
import { warnOfUnknownKeys } from "./warnings.ts";

export const MAX_KEY_CHARS = 128;

async function readText({ req: { raw } }: Call): Promise<string> {
  const tooLarge = (): Rejection =>
    new Rejection(413, `The request is over ${formatLimit(MAX_REQUEST_BYTES)}`, "text");
  const length = raw.headers.get("content-length");
  if (Number(length) > MAX_REQUEST_BYTES) throw tooLarge();
  try {
    if (length !== null) return await raw.text();
    const decoder = new TextDecoder();
    let [text, size] = ["", 0];
    for await (const chunk of raw.body ?? []) {
      if ((size += chunk.length) > MAX_REQUEST_BYTES) break;
      text += decoder.decode(chunk, { stream: true });
    }
    if (size <= MAX_REQUEST_BYTES) return text;
  } catch {
    throw new Rejection(400, "The request broke off", "text");
  }
  throw tooLarge();
}

export async function readBody<S extends v.GenericSchema>(
  call: Call,
  schema: S,
): Promise<v.InferOutput<S>> {
  if (!/^application\/([\w.-]+\+)?json\b/i.test(call.req.header("content-type") ?? "")) {
    throw new Rejection(415, "Send the header Content-Type: application/json", "text");
  }
  const text = await readText(call);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new Rejection(400, `The body is not JSON: ${messageOf(error)}`, "text");
  }
  const list = misplacedList(value, schema);
  if (list) {
    throw new Rejection(422, `${list.join(".") || "body"}: Expected an object, not a list`, "text");
  }
  const result = v.safeParse(schema, value, { abortEarly: true });
  warnOfUnknownKeys(call, value, schema);
  if (result.success) return result.output;
  const [issue] = result.issues;
  throw new Rejection(
    422,
    `${v.getDotPath(issue) ?? "body"}: ${issue.message.slice(0, 300)}`,
    "text",
  );
}

function toNumber(name: string, text: string, max: number): number {
  if (/^\d{1,16}$/.test(text) && Number(text) <= max) return Number(text);
  throw new Rejection(400, `${name} must be a whole number from 0 to ${max}`, "text");
}

export function pathId(call: Call): number {
  return toNumber("The id", call.req.param("id") ?? "", MAX_NUMBER);
}

export function queryNumber(
  call: Call,
  name: string,
  max = Number.MAX_SAFE_INTEGER,
): number | undefined {
  const text = call.req.query(name);
  return text === undefined ? undefined : toNumber(name, text, max);
}

export function isBrief(call: Call): boolean {
  return call.req.query("brief") === "true";
}

export function queryList(call: Call, name: string): string[] | undefined {
  const items = call.req.query(name)?.split(",").map((item) => item.trim()).filter(Boolean);
  return items?.length ? items : undefined;
}

/** The job that the path names. */
export function pathJob(call: Call, { loop }: Services, form: Rejection["form"] = "null"): Job {
  const job = loop.state.jobs.get(pathId(call));
  if (!job) throw new Rejection(404, `Job ${pathId(call)} not found`, form);
  return job;
}

/** One user's key cannot stand for another's request, nor one route's for another's. */
export function requestKey(call: Call): string | undefined {
  const key = call.req.header(IDEMPOTENCY_HEADER);
  if (key === undefined) return undefined;
  if (key.length > MAX_KEY_CHARS) {
    throw new Rejection(400, `Idempotency-Key is over ${MAX_KEY_CHARS} characters`, "text");
  }
  return `${call.var.caller.name} ${call.req.path} ${key}`;
}

/**
 * With `?dry_run=true` a request gets its real verdict, but uses no id and stores nothing. Any other
 * value is refused, since whoever writes `dry_run=1` does not want it done for real.
 */
export function isDryRun(call: Call): boolean {
  const value = call.req.query("dry_run") ?? "false";
  if (value !== "true" && value !== "false") throw new Rejection(400, "dry_run is true or false");
  return value === "true";
}

export const HAS_DRY_RUN = /^(POST \/jobs(\/batch|\/sweep)?|PATCH \/jobs\/[^/]+)$/;

/** A route that has no dry run would otherwise do its work for real. */
export async function refuseDryRunElsewhere(call: Call, next: () => Promise<void>): Promise<void> {
  const { method, path } = call.req;
  const isChange = method !== "GET" && method !== "HEAD";
  if (isChange && !HAS_DRY_RUN.test(`${method} ${path}`) && isDryRun(call)) {
    throw new Rejection(400, `${method} ${path} does not take ?dry_run=true. Nothing was done.`);
  }
  await next();
}
