/** From the keys of a request to a spec, or to a change of one. */

import * as v from "valibot";
import type { JobSpec, SpecChange } from "../../../scheduler/model/spec.ts";
import { count, maybe } from "../wire/values.ts";
import type { JobOption, StoredBlobs, Values } from "./option.ts";
import { INPUT_KEYS, ROWS } from "./options.ts";

export const jobInput = v.object({
  ...INPUT_KEYS,
  hold: maybe(v.boolean(), "Submit it on hold"),
  redone_from: maybe(count, "The job that this one is a copy of"),
});
export type JobInput = v.InferOutput<typeof jobInput>;
export type OptionKeys = Values<typeof INPUT_KEYS>;

export function specOf(keys: OptionKeys, blobs: StoredBlobs = {}): JobSpec {
  const spec: Record<string, unknown> = {};
  for (const [field, row] of ROWS) {
    const value = row.read(keys, blobs);
    if (value !== undefined) spec[field] = value;
  }
  return spec as unknown as JobSpec;
}

const UPDATABLE = ROWS.filter(([, row]) => row.update !== "never");

/** The keys of a row that ask for a change. */
export function changeKeysOf(row: JobOption<unknown>): readonly string[] {
  return row.update === "never" ? [] : row.changedBy ?? Object.keys(row.input);
}

/** The keys of an update or a redo. */
export const changeInput: v.GenericSchema<unknown, OptionKeys> = v.object(
  Object.assign({}, ...UPDATABLE.map(([, row]) => row.input)),
);

export interface Change {
  readonly change: SpecChange;
  /** The keys that asked for it. */
  readonly fields: readonly string[];
  /** Keys that mean something only beside another one, and were given without it. */
  readonly unused: readonly string[];
}

export function changeOf(keys: OptionKeys, blobs: StoredBlobs = {}): Change {
  const given: Readonly<Record<string, unknown>> = keys;
  const change: Record<string, unknown> = {};
  const fields: string[] = [];
  const unused: string[] = [];
  for (const [field, row] of UPDATABLE) {
    const hasValue = (key: string): boolean => (given[key] ?? undefined) !== undefined;
    const clears = (key: string): boolean => given[key] === null && row.update === "set or clear";
    const asking = changeKeysOf(row).filter((key) => hasValue(key) || clears(key));
    if (asking.length > 0) change[field] = row.read(keys, blobs);
    else unused.push(...Object.keys(row.input).filter(hasValue));
    fields.push(...asking);
  }
  return { change, fields, unused };
}
