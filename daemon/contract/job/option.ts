/** What a row of the table in options.ts is, and short ways to write the usual ones. */

import * as v from "valibot";
import type { JobSpec } from "../../../scheduler/model/spec.ts";
import { described, type Maybe, maybe } from "../wire/values.ts";

export type Values<Keys extends v.ObjectEntries> = v.InferOutput<v.ObjectSchema<Keys, undefined>>;

/** The names under which the daemon has stored a request's Base64 keys. */
export interface StoredBlobs {
  readonly environment?: string;
  readonly script_content?: string;
}

/** What an update or a redo may do to an option. Null clears it, or else leaves it alone. */
export type Update = "never" | "set" | "set or clear";

export interface JobOption<
  Value,
  In extends v.ObjectEntries = v.ObjectEntries,
  Out extends v.ObjectEntries = v.ObjectEntries,
> {
  /** Its keys in a request. */
  readonly input: In;
  read(keys: Values<In>, blobs: StoredBlobs): Value;
  /** Its keys in an answer. */
  readonly output: Out;
  show(spec: JobSpec, id: number): Values<Out>;
  readonly update: Update;
  /** The keys that ask for a change, where not each of `input` does. */
  readonly changedBy?: readonly string[];
  /** The keys that MCP's tools take as they are. */
  readonly tools: readonly string[];
  /** Why the daemon refuses to store it. */
  check?(spec: Partial<JobSpec>): string | undefined;
}

/** Only there to infer the types of the keys. */
export function option<Value, In extends v.ObjectEntries, Out extends v.ObjectEntries>(
  row: JobOption<Value, In, Out>,
): JobOption<Value, NoInfer<In>, NoInfer<Out>> {
  return row;
}

interface PlainRow<Field extends keyof JobSpec, Key extends string, Given, Shown> {
  readonly key: Key;
  readonly schema: v.GenericSchema<Given>;
  readonly about: string;
  readonly update: Update;
  /** False for what a client fills in by itself, or what the tools spell in their own way. */
  readonly tools: boolean;
  /** Defaults are best left unset, which keeps stored jobs small. */
  readonly read: (given: Given | undefined) => JobSpec[Field];
  readonly shownAs: v.GenericSchema<Shown>;
  readonly show: (value: JobSpec[Field]) => Shown;
  readonly check?: (value: NonNullable<JobSpec[Field]>) => string | undefined;
}

type Plain<Field extends keyof JobSpec, Key extends string, Given, Shown> = JobOption<
  JobSpec[Field],
  Record<Key, Maybe<Given>>,
  Record<Key, v.GenericSchema<Shown>>
>;

/** An option with one key, of the same name in requests and answers. */
export function converted<Field extends keyof JobSpec, Key extends string, Given, Shown>(
  field: Field,
  row: PlainRow<Field, Key, Given, Shown>,
): NoInfer<Plain<Field, Key, Given, Shown>> {
  const { key, about, check } = row;
  const plain: JobOption<JobSpec[Field]> = {
    input: { [key]: maybe(row.schema, about) },
    read: (keys) => row.read((keys[key] ?? undefined) as Given | undefined),
    output: { [key]: described(row.shownAs, about) },
    show: (spec) => ({ [key]: row.show(spec[field]) }),
    update: row.update,
    tools: row.tools ? [key] : [],
    check: check && ((spec) => spec[field] === undefined ? undefined : check(spec[field]!)),
  };
  return plain as Plain<Field, Key, Given, Shown>;
}

type Stored<Field extends keyof JobSpec> = NonNullable<JobSpec[Field]>;

type NullableRow<Field extends keyof JobSpec, Key extends string> =
  & Omit<PlainRow<Field, Key, Stored<Field>, never>, "read" | "show" | "shownAs">
  & { readonly tidy?: (given: Stored<Field>) => JobSpec[Field] };

/** Stored as it is given, and shown as null when it is unset. */
export function nullable<Field extends keyof JobSpec, Key extends string>(
  field: Field,
  { tidy, ...row }: NullableRow<Field, Key>,
): NoInfer<Plain<Field, Key, Stored<Field>, Stored<Field> | null>> {
  return converted(field, {
    ...row,
    read: (given) => (given !== undefined && tidy ? tidy(given) : given) as JobSpec[Field],
    shownAs: v.nullable(row.schema),
    show: (value) => value ?? null,
  });
}

type Switch = {
  [Field in keyof JobSpec]-?: boolean extends JobSpec[Field] ? Field : never;
}[keyof JobSpec];

/** Off unless it is given as true. */
export function flag<Field extends Switch, Key extends string>(
  field: Field,
  row: Pick<PlainRow<Field, Key, boolean, boolean>, "key" | "about" | "update" | "tools">,
): NoInfer<Plain<Field, Key, boolean, boolean>> {
  return converted(field, {
    ...row,
    schema: v.boolean(),
    read: (given) => given || undefined,
    shownAs: v.boolean(),
    show: (value) => value ?? false,
  });
}

type None = Record<never, never>;

/** The parts of a row that say that no answer has a key for it. */
export const NOT_SHOWN: { output: None; show: () => None } = { output: {}, show: () => ({}) };

/** No request gives it: the core works it out. */
export const SET_BY_CORE: JobOption<undefined, None, None> = {
  input: {},
  read: () => undefined,
  ...NOT_SHOWN,
  update: "never",
  tools: [],
};
