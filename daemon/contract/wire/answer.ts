/**
 * Short ways to write the schema of an answer. The daemon does not check its answers: their schemas
 * give the types that it is compiled against, and the OpenAPI description. Import them as types.
 */

import * as v from "valibot";
import { STATES } from "../../../scheduler/model/job.ts";
import { described } from "./values.ts";

export type TypeOf<Schema extends v.GenericSchema> = Readonly<v.InferOutput<Schema>>;

export function listOf<Item extends v.GenericSchema>(
  item: Item,
): v.GenericSchema<readonly v.InferOutput<Item>[]> {
  return v.array(item);
}

export const jobState = v.picklist(STATES);
export const numberOrNull = v.nullable(v.number());
export const textOrNull = v.nullable(v.string());

type Optional<T> = v.OptionalSchema<v.GenericSchema<T>, undefined>;

/** A key that may be left out. */
export function optional<T>(schema: v.GenericSchema<T>, about: string): Optional<T> {
  return v.optional(described(schema, about));
}

/** A key that is either true or left out. */
export function mark(about: string): Optional<true> {
  return optional(v.literal(true), about);
}
