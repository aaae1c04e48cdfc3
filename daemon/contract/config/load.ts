/** Reads the configuration. Later wins: the default file, `--config`, variables, flags. */

import { parse as parseToml, TomlError } from "smol-toml";
import * as v from "valibot";
import { causeOf, messageOf, UserError } from "../errors.ts";
import { parseGpuIndices } from "../text/id-list.ts";
import { nearest } from "../text/nearest.ts";
import { decodeText } from "../text/text.ts";
import { isTable, type Shape, type UnknownKey, unknownKeys, unwrap } from "../unknown-keys.ts";
import { type Config, configSchema } from "./schema.ts";

type Table = Record<string, unknown>;

export interface ConfigSources {
  /** Those that are not `required` may be missing without a word. */
  readonly files: readonly { readonly path: string; readonly required: boolean }[];
  readonly flags?: Table;
  readonly warn: (message: string) => void;
}

export function loadConfig({ files, flags = {}, warn }: ConfigSources): Config {
  let merged: Table = {};
  const add = (table: Table, name: (key: string) => string): void => {
    merged = merge(merged, table);
    check(merged, name);
  };
  for (const { path, required } of files) {
    const table = readFile(path, warn);
    if (!table && required) warn(`The config file ${path} does not exist`);
    if (!table) continue;
    for (const key of unknownKeys(table, configSchema)) warn(`${path}: ${describeUnknown(key)}`);
    add(table, (key) => `${path}: ${key}`);
  }
  for (const [variable, table] of fromVariables()) add(table, () => variable);
  return check(merge(merged, flags), (key) => key);
}

/** The `daemon.token` that this one file sets. */
export function tokenIn(path: string): unknown {
  const daemon = readFile(path, () => {})?.daemon;
  return isTable(daemon) ? daemon.token : undefined;
}

function readFile(path: string, warn: ConfigSources["warn"]): Table | undefined {
  try {
    const { text, guessedFromLine } = decodeText(Deno.readFileSync(path));
    const table = parseToml(text);
    if (guessedFromLine && /[^ -~]/.test(JSON.stringify(table))) {
      warn(`${path}, line ${guessedFromLine}: read as Windows-1252. Save the file as UTF-8.`);
    }
    return table;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    if (!(error instanceof TomlError)) {
      throw new UserError(`Cannot read ${path}: ${causeOf(error)}`);
    }
    const what = error.message.split("\n")[0].replace(/^Invalid TOML document: /, "");
    const source = new RegExp(`^${error.line}: +(.*)$`, "m").exec(error.codeblock)?.[1] ?? "";
    // The value may be a secret, so only the key is repeated.
    const key = /^\s*([\w.-]+)\s*=/.exec(source)?.[1];
    const where = `${path}, line ${error.line}${key ? ` (${key})` : ""}`;
    throw new UserError(`${where}: this is not valid TOML: ${what}`);
  }
}

function merge(under: Table, over: Table): Table {
  const merged = new Map(Object.entries(under));
  for (const [key, value] of Object.entries(over)) {
    const old = merged.get(key);
    if (value !== undefined) {
      merged.set(key, isTable(old) && isTable(value) ? merge(old, value) : value);
    }
  }
  return Object.fromEntries(merged);
}

function check(table: Table, name: (key: string) => string): Config {
  const result = v.safeParse(configSchema, table, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const key = name(v.getDotPath(issue) ?? "the configuration");
  if (issue.input === undefined) throw new UserError(`${key} is missing`);
  const secret = /token|secret|url|headers|(notifications|webhooks|emails)(\.\d+)?$/i.test(key) ||
    (key.includes("notifications") && typeof issue.input === "object");
  const given = secret ? "" : `, not ${JSON.stringify(issue.input)}`;
  throw new UserError(`${key} must be ${issue.message}${given}`);
}

/** Every key that holds a value and not a table. */
function leaves(shape: Shape, path: string[] = []): [string[], Shape][] {
  const { entries } = unwrap(shape);
  if (!entries) return [[path, unwrap(shape)]];
  return Object.entries(entries).flatMap(([key, inner]) => leaves(inner, [...path, key]));
}

function describeUnknown({ path, key, known }: UnknownKey): string {
  const sibling = nearest(key, Object.keys(known));
  const elsewhere = leaves(configSchema).find(([other]) => other.at(-1) === key)?.[0];
  const meant = elsewhere ?? (sibling && [...path, sibling]);
  const hint = meant ? ` Did you mean ${meant.join(".")}?` : "";
  return `unknown key ${[...path, key].join(".")} is ignored.${hint}`;
}

/** `daemon.port` is `GFLOW_DAEMON__PORT`, or `GFLOW_DAEMON_PORT`. */
function* fromVariables(): Generator<[string, Table]> {
  for (const [path, shape] of leaves(configSchema)) {
    for (const separator of ["_", "__"]) {
      const variable = `GFLOW_${path.join(separator).toUpperCase()}`;
      const text = Deno.env.get(variable)?.trim();
      if (!text) continue;
      const value = fromText(variable, text, shape);
      yield [
        variable,
        path.reduceRight<unknown>((inner, key) => ({ [key]: inner }), value) as Table,
      ];
    }
  }
}

/** Text that does not convert stays text, for the schema to refuse. */
function fromText(variable: string, text: string, shape: Shape): unknown {
  if (shape.type === "number" && /^-?\d+(\.\d+)?$/.test(text)) return Number(text);
  if (shape.type === "boolean" && /^(true|false|1|0)$/i.test(text)) return /^[t1]/i.test(text);
  if (shape.type !== "array") return text;
  if (shape.item?.type !== "number") return text.split(",").map((item) => item.trim());
  try {
    return parseGpuIndices(text);
  } catch (error) {
    throw new UserError(`${variable}: ${messageOf(error)}`);
  }
}

/** Such as `daemon.port`. */
export function configKeys(): string[] {
  return leaves(configSchema).map(([path]) => path.join("."));
}
