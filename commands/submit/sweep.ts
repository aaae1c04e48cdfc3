/** The members of an array or a parameter sweep. Sizes are checked before anything is built. */

import { UserError } from "../../daemon/contract/errors.ts";
import { MAX_BATCH_JOBS, MAX_NUMBER, MAX_RANGE_VALUES } from "../../daemon/contract/limits.ts";
import {
  fillParameters,
  parameterNamesProblem,
  type Parameters,
  PLACEHOLDER,
} from "../../daemon/contract/parameters.ts";
import { commaList } from "../../daemon/contract/text/text.ts";

export interface Member {
  readonly task_id?: number;
  readonly parameters?: Parameters;
  readonly run_name?: string;
}

function checkSize(jobs: number, what: string): void {
  if (jobs <= MAX_BATCH_JOBS) return;
  throw new UserError(
    `${what} makes ${jobs} jobs, and the limit for one batch is ${MAX_BATCH_JOBS}. Split it.`,
  );
}

/** `1-10`, `1,4,7`, `0-20:5`, each with an optional `%N` at the end. */
export function parseArray(text: string): { tasks: number[]; maxConcurrent?: number } {
  const invalid = (why: string): UserError => new UserError(`Invalid array '${text}'. ${why}`);
  const [list, limit, ...extra] = text.replace(/\s*([-,:%])\s*/g, "$1").trim().split("%");
  if (extra.length > 0 || (limit !== undefined && !/^[1-9]\d{0,8}$/.test(limit))) {
    throw invalid("After % comes the number of tasks that may run at once, 1 or more.");
  }
  const ranges = list.split(",").map((part) => {
    const match = /^(\d+)(?:-(\d+)(?::(\d+))?)?$/.exec(part);
    if (!match) throw invalid("Use forms such as 1-10, 1,4,7, 0-20:5 or 1-100%4.");
    const [first, last, step] = [match[1], match[2] ?? match[1], match[3] ?? 1].map(Number);
    if (last < first) throw invalid("A range goes from the lower number to the higher.");
    if (step === 0) throw invalid("The step cannot be 0.");
    if (last > MAX_NUMBER) {
      throw invalid(
        `Task numbers go up to ${MAX_NUMBER}, and a batch up to ${MAX_BATCH_JOBS} jobs.`,
      );
    }
    return {
      first,
      step: Math.min(step, MAX_NUMBER),
      length: Math.floor((last - first) / step) + 1,
    };
  });
  checkSize(ranges.reduce((sum, { length }) => sum + length, 0), `--array ${text}`);
  const tasks = ranges.flatMap(({ first, step, length }) =>
    Array.from({ length }, (_, n) => first + n * step)
  );
  return { tasks: [...new Set(tasks)], maxConcurrent: limit ? Number(limit) : undefined };
}

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?$/i;

function decimalsOf(number: string): number {
  const [mantissa, exponent = "0"] = number.toLowerCase().split("e");
  return Math.max(0, (mantissa.split(".")[1]?.replace(/0+$/, "").length ?? 0) - Number(exponent));
}

/** `start:stop[:step]`, with the stop included. */
function expandRange(name: string, parts: readonly string[]): string[] {
  const invalid = (why: string): UserError =>
    new UserError(`Invalid range ${name}=${parts.join(":")}. ${why}`);
  const [start, stop, step = stop < start ? -1 : 1] = parts.map(Number);
  if (![start, stop, step].every(Number.isFinite)) throw invalid("A number is too large.");
  if (step === 0) throw invalid("The step cannot be 0.");
  const length = Math.floor((stop - start) / step + 1e-10) + 1;
  if (length < 1) throw invalid("The step leads away from the stop.");
  if (!(length <= MAX_RANGE_VALUES)) {
    throw invalid(`A range has at most ${MAX_RANGE_VALUES} values.`);
  }
  const decimals = Math.min(100, Math.max(decimalsOf(parts[0]), decimalsOf(parts[2] ?? "1")));
  return Array.from({ length }, (_, n) => {
    const fixed = (start + n * step).toFixed(decimals);
    return Number.isInteger(Number(fixed)) ? String(Number(fixed) + 0) : fixed;
  });
}

/** Splits at the commas outside brackets. Undefined if the brackets do not pair up. */
function splitOutsideBrackets(list: string): string[] | undefined {
  const values = [""];
  let depth = 0;
  for (const character of list) {
    if ("[({".includes(character)) depth++;
    if ("])}".includes(character)) depth--;
    if (depth < 0) return undefined;
    if (character === "," && depth === 0) values.push("");
    else values[values.length - 1] += character;
  }
  return depth === 0 ? values.map((value) => value.trim()).filter(Boolean) : undefined;
}

/** A warning for each `--param` that may not be split as was meant. */
export function bracketWarnings(params: readonly string[]): string[] {
  return params.filter((text) => text.includes(",") && !splitOutsideBrackets(text))
    .map((text) => `The brackets in '${text}' do not pair up, so it is split at every comma`);
}

/** `name=a,b,c` or `name=[1,2],[3,4]`, or a range if it is numbers between colons. */
export function parseParam(text: string): [name: string, values: string[]] {
  const equals = text.indexOf("=");
  const [name, list] = [text.slice(0, equals).trim(), text.slice(equals + 1)];
  const parts = list.split(":").map((part) => part.trim());
  const isRange = (parts.length === 2 || parts.length === 3) &&
    parts.every((part) => NUMBER.test(part));
  const listed = splitOutsideBrackets(list) ?? commaList(list);
  const values = isRange && equals >= 0 ? expandRange(name, parts) : listed;
  if (equals < 0 || name === "" || values.length === 0) {
    throw new UserError(
      `Invalid parameter '${text}'. Use name=value1,value2 or name=start:stop:step.`,
    );
  }
  return [name, values];
}

/** Each row with each combination of `params`, the last of which varies fastest. */
export function combine(rows: readonly Parameters[], params: readonly string[]): Parameters[] {
  const axes = params.map(parseParam);
  const names = axes.map(([name]) => name);
  const twice = names.find((name, n) => names.indexOf(name) !== n);
  if (twice) throw new UserError(`--param ${twice} is given twice. Put its values in one list.`);
  const problem = parameterNamesProblem([...new Set([...Object.keys(rows[0]), ...names])]);
  if (problem) throw new UserError(problem);
  checkSize(
    axes.reduce((product, [, values]) => product * values.length, rows.length),
    "This sweep",
  );
  return axes.reduce<Parameters[]>(
    (sets, [name, values]) =>
      sets.flatMap((set) => values.map((value) => ({ ...set, [name]: value }))),
    [...rows],
  );
}

/** Refuses a `{name}` that only nearly names a parameter. Returns the others that name none. */
export function checkPlaceholders(text: string, names: readonly string[]): string[] {
  const loose = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, "");
  const used = new Set(text.matchAll(PLACEHOLDER).map(([, name]) => name));
  const unknown = [...used].filter((name) => !names.includes(name));
  for (const name of unknown) {
    const meant = names.find((other) => !used.has(other) && loose(other) === loose(name));
    if (meant === undefined) continue;
    throw new UserError(`{${name}} is not a parameter, but '${meant}' is. Spell the two alike.`);
  }
  return unknown.filter((name) => /^[\p{L}_][\p{L}\p{N}_-]*$/u.test(name));
}

/** In a name, each run of anything but letters, digits, `-` and `_` in a value becomes one `_`. */
export function nameFor(template: string, parameters: Parameters): string {
  const tidy = Object.entries(parameters)
    .map((
      [name, value],
    ) => [name, value.replace(/[^\p{L}\p{N}_-]+/gu, "_").replace(/^_+|_+$/g, "")]);
  return fillParameters(template, Object.fromEntries(tidy));
}
