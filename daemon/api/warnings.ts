/** What an answer says of the parts of its request that were ignored. */

import type { Next } from "hono";
import type { Policy } from "../../scheduler/model/machine.ts";
import type { SpecChange } from "../../scheduler/model/spec.ts";
import { plural } from "../../scheduler/model/units.ts";
import type { Config } from "../contract/config/schema.ts";
import { jobInput, type OptionKeys } from "../contract/job/input.ts";
import { jobOutput } from "../contract/job/output.ts";
import { nearest } from "../contract/text/nearest.ts";
import { isTable, type Shape, type UnknownKey, unknownKeys } from "../contract/unknown-keys.ts";
import { WARNING_HEADER } from "../contract/wire.ts";
import type { Call } from "./context.ts";

const MOST_WARNINGS = 10;
const LONGEST_KEY = 60;

export function addWarning(call: Call, message: string): void {
  const warnings = call.get("warnings") ?? new Set();
  if (warnings.size < MOST_WARNINGS) warnings.add(message);
  call.set("warnings", warnings);
}

export function warnOfGraceCap(call: Call, { daemon }: Config, { grace_secs }: OptionKeys): void {
  const most = daemon.max_grace_secs ?? Infinity;
  if ((grace_secs ?? 0) <= most) return;
  addWarning(call, `The grace period is cut to ${most} s, the most here (daemon.max_grace_secs).`);
}

export function warnOfCpuCap(
  call: Call,
  { cpus: most = Infinity }: Policy,
  { cpus = 0, cluster }: SpecChange,
): void {
  if (cluster || cpus <= most) return;
  addWarning(
    call,
    `This machine has ${plural(most, "CPU")}, so a job here gets at most ${most}, not ${cpus}.`,
  );
}

function describe({ path, key, known }: UnknownKey): string {
  const short = key.slice(0, LONGEST_KEY).toWellFormed();
  const name = [...path, short].join(".");
  if (Object.hasOwn(jobInput.entries, key)) return `${name} cannot be given here, and is ignored.`;
  const meant = nearest(short, Object.keys(known));
  return `Unknown key ${name} is ignored.${meant ? ` Did you mean ${meant}?` : ""}`;
}

export function warnOfUnknownKeys(call: Call, body: unknown, schema: Shape): void {
  const seen = new Set<string>();
  for (const unknown of unknownKeys(body, schema)) {
    // Rust gflow's client submits a whole job, with the keys that only an answer means.
    const isEcho = unknown.known === jobInput.entries &&
      Object.hasOwn(jobOutput.entries, unknown.key);
    if (isEcho || seen.has(unknown.key)) continue;
    addWarning(call, describe(unknown));
    if (seen.add(unknown.key).size === MOST_WARNINGS) return;
  }
}

/** Puts the warnings in a header, and in the answer's object, or in the first one of its list. */
export async function withWarnings(call: Call, next: Next): Promise<void> {
  await next();
  const warnings = [...call.get("warnings") ?? []];
  if (warnings.length === 0) return;
  if (call.res.headers.get("content-type")?.startsWith("application/json")) {
    const body: unknown = await call.res.json();
    const target = Array.isArray(body) ? body[0] : body;
    if (isTable(target)) target.warnings = warnings;
    call.res = Response.json(body, { status: call.res.status });
  }
  call.res.headers.set(WARNING_HEADER, encodeURIComponent(warnings.join("\n")));
}
