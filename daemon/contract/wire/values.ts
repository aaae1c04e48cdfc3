/** Schemas of the kinds of value that requests hold. A client loads them only if it checks input. */

import * as v from "valibot";
import { MAX_NUMBER, MAX_UNIX_SECS } from "../limits.ts";

export function upTo(max: number): v.GenericSchema<number> {
  const message = `Expected a whole number from 0 to ${max}`;
  return v.pipe(v.number(), v.check((n) => Number.isInteger(n) && n >= 0 && n <= max, message));
}

export const count = upTo(MAX_NUMBER);

export const large = v.pipe(v.number(), v.integer(), v.minValue(0));

export const timeSchema = v.object({
  secs_since_epoch: upTo(MAX_UNIX_SECS),
  nanos_since_epoch: count,
});

export const uuid = v.pipe(
  v.string(),
  v.regex(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i, "Expected a UUID"),
);
