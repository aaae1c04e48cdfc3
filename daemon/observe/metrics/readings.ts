/** Finds the named numbers in one line of a log. Every repeat is bounded. */

import { isResult } from "../../contract/comparison.ts";
import { attempt } from "../../contract/errors.ts";

export type Reading = readonly [name: string, value: number];

const NAME = String.raw`(?<![\w/@.-])([A-Za-z_][\w/@.-]{0,63})`;
const SEPARATOR = String.raw`(["']? {0,40}[=:] {0,12}| {1,12}(?:│ {1,40})?)`;
const WRAPPER = String.raw`(?:["']|tensor\(|np\.float\d\d\()?`;
const NUMBER = String
  .raw`([-+]?(?:(?:\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})(?:e[-+]?\d{1,3})?|nan|inf(?:inity)?))`;
/** Not a time, a version, a unit, a date or a bar's percentage; but it may be `9912/10000`. */
const END = String.raw`(?:/(\d{1,12}))?(?![\w…/]|[.:-]\d|,\d{3}(?![\d.])|%\|)`;
const PAIR = new RegExp(NAME + SEPARATOR + WRAPPER + NUMBER + END, "gi");
const SPLIT =
  /(?<![\w/.-])(?:(train)(?:ing)?|(val)(?:id(?:ation|ating)?)?|(test)(?:ing)?|(eval)(?:uation|uating)?)(?![\w/-])\.?/gi;
const NAMES_A_SPLIT = /train|val|test|dev/i;
const ACCURACY = /^acc(?:uracy)?$/i;
/** Only these count without `=` or `:`, as in `val loss 4.21`. */
const BARE_NAME =
  /^(?:\w{1,12}[_/])?(?:loss|acc|accuracy|ppl|perplexity|reward|f1|auc|bleu|mae|r?mse)(?:@\d)?$/i;
const DEEPEST_JSON = 3;
const MOST_PER_LINE = 100;

function toNumber(text: string): number {
  return /inf/i.test(text) ? Infinity : Number(text);
}

/** `Val Loss: 1 Acc: 2` is `val_loss` and `val_acc`, or they would be mixed with the training's. */
function qualified(name: string, split: string | undefined, isAdjacent: boolean): string {
  if (!split || NAMES_A_SPLIT.test(name) || !isResult(name)) return name;
  return split === "train" && !isAdjacent ? name : `${split}_${name.toLowerCase()}`;
}

function valueOf([, name, separator, number, outOf]: RegExpMatchArray): number | undefined {
  if (outOf) return ACCURACY.test(name) ? Number(number) / Number(outOf) : undefined;
  const isWhole = /^[-+]?\d+$/.test(number);
  if (separator.trim() === "") {
    return BARE_NAME.test(name) && !isWhole ? toNumber(number) : undefined;
  }
  // `train.py:12` and `cuda:0`; and a table's cell, unless it holds a result.
  const isDoubtful = (separator === ":" && isWhole) || (separator.includes("│") && !isResult(name));
  return isDoubtful ? undefined : toNumber(number);
}

function inText(text: string): Reading[] {
  const readings: Reading[] = [];
  let splits: RegExpExecArray[] | undefined;
  for (const match of text.matchAll(PAIR)) {
    const value = valueOf(match);
    if (value === undefined) continue;
    splits ??= [...text.matchAll(SPLIT)];
    const split = splits.findLast(({ index }) => index < match.index);
    const isAdjacent = split !== undefined && match.index - split.index - split[0].length === 1;
    const word = split?.slice(1).find(Boolean)?.toLowerCase();
    readings.push([qualified(match[1], word, isAdjacent), value]);
  }
  return readings;
}

function inObject(object: object, prefix: string, depth: number): Reading[] {
  const fields: Record<string, unknown> = { ...object };
  const named = fields.split ?? fields.phase ?? fields.mode ?? fields.stage;
  const split = typeof named === "string"
    ? /^(?:val|test|eval)/i.exec(named)?.[0].toLowerCase()
    : undefined;
  return Object.entries(fields).flatMap(([key, value]): Reading[] => {
    const name = prefix + key;
    if (!/^[\w/@. -]{1,64}$/.test(name)) return [];
    if (typeof value === "number") return [[qualified(name, split, false), value]];
    const isNested = typeof value === "object" && value !== null && !Array.isArray(value);
    return isNested && depth < DEEPEST_JSON ? inObject(value, `${name}/`, depth + 1) : [];
  });
}

export function readingsIn(text: string): Reading[] {
  if (!/\d|nan|inf/i.test(text) || text.startsWith("[gflow")) return [];
  // Python writes NaN, which is no JSON. Such a line is read as text.
  const json: unknown = /^\s*\{"/.test(text) ? attempt(() => JSON.parse(text)) : undefined;
  return (json ? inObject(json, "", 1) : inText(text)).slice(0, MOST_PER_LINE);
}
