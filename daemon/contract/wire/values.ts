/** Schemas of the kinds of value in requests and answers. Most clients load only their types. */

import * as v from "valibot";
import { MAX_NUMBER, MAX_UNIX_SECS } from "../limits.ts";

export function upTo(max: number): v.GenericSchema<number> {
  const message = `Expected a whole number from 0 to ${max}`;
  return v.pipe(v.number(), v.integer(message), v.minValue(0, message), v.maxValue(max, message));
}

export const count: v.GenericSchema<number> = upTo(MAX_NUMBER);
export const large: v.GenericSchema<number> = v.pipe(v.number(), v.integer(), v.minValue(0));
export const words: v.GenericSchema<readonly string[]> = v.array(v.string());
export const counts: v.GenericSchema<readonly number[]> = v.array(count);
export const pair = v.strictTuple([count, count]);

export const timeSchema = v.object({
  secs_since_epoch: upTo(MAX_UNIX_SECS),
  nanos_since_epoch: count,
});

export const durationSchema = v.object({ secs: large, nanos: count });

export const uuid: v.GenericSchema<string> = v.pipe(
  v.string(),
  v.regex(/^[\da-fA-F]{8}(-[\da-fA-F]{4}){3}-[\da-fA-F]{12}$/, "Expected a UUID"),
);

function isTextMap(input: unknown, { withNulls = false } = {}): boolean {
  if (typeof input !== "object" || input === null || Array.isArray(input)) return false;
  return Object.values(input).every((value) =>
    typeof value === "string" || (withNulls && value === null)
  );
}

/** Not `v.record`, which drops keys such as "prototype" without a word. */
export const textMap: v.GenericSchema<Readonly<Record<string, string>>> = v.custom(
  isTextMap,
  "Expected an object of strings",
);

export const variableMap: v.GenericSchema<Readonly<Record<string, string | null>>> = v.custom(
  (input) => isTextMap(input, { withNulls: true }),
  "Expected an object of strings and nulls",
);

export function described<T>(schema: v.GenericSchema<T>, about: string): v.GenericSchema<T> {
  return v.pipe(schema, v.description(about));
}

export type Maybe<T> = v.NullishSchema<v.GenericSchema<T>, undefined>;

/** A key that may be left out or be null. */
export function maybe<T>(schema: v.GenericSchema<T>, about: string): Maybe<T> {
  return v.nullish(described(schema, about));
}
