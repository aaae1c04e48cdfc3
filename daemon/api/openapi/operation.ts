/** What there is to say of a route. The tables beside this file have one entry for each. */

import * as v from "valibot";
import type { Rejection } from "../../access/rejection.ts";
import { MAX_NUMBER } from "../../contract/limits.ts";
import { described, upTo } from "../../contract/wire/values.ts";

/** An answer that is not JSON. Without a media type, it has no body. */
export interface Plain {
  readonly mediaType?: string;
}

export type Answer = v.GenericSchema | Plain;

export interface Operation {
  /** Its `operationId`, which becomes a function's name in a generated client. */
  readonly id: string;
  readonly summary: string;
  /** Who may call it, if not every user. */
  readonly access?: "anyone" | "owner" | "admin";
  /** A parameter is required unless its schema is optional. */
  readonly query?: v.ObjectEntries;
  /** The schema that the route gives to `readBody`. */
  readonly body?: v.GenericSchema;
  /** A body that it accepts, where the schema alone does not show what that takes. */
  readonly example?: object;
  /** With status 200. */
  readonly answer?: Answer;
  /** With status 201. */
  readonly created?: Answer;
  /** It reads the header Idempotency-Key. */
  readonly isRepeatable?: true;
  /** The form of its 404, if it has one. */
  readonly notFound?: Rejection["form"];
  /** Statuses beyond those that any route of its kind can have. */
  readonly refusals?: readonly (409 | 413)[];
  /** The body of its 503, if that is no error. */
  readonly unavailable?: v.GenericSchema;
}

/** By method and path, as they are registered: `GET /jobs/:id`. */
export type Operations = Readonly<Record<`${string} /${string}`, Operation>>;

export function parameter(schema: v.GenericSchema, about: string): v.GenericSchema {
  return v.optional(described(schema, about));
}

export const text = (about: string): v.GenericSchema => parameter(v.string(), about);

/** As released, a flag takes any text. */
export function flag(about: string): v.GenericSchema {
  return parameter(v.union([v.boolean(), v.string()]), `${about}. Any value but true means no`);
}

export function whole(about: string, most = Number.MAX_SAFE_INTEGER): v.GenericSchema {
  return parameter(upTo(most), about);
}

export const idList = v.pipe(
  v.string(),
  v.regex(/^[\d\s,-]*$/),
  v.description(`Job ids and ranges, such as 1,3,5-8. An id is at most ${MAX_NUMBER}`),
  v.examples(["1-4"]),
);
