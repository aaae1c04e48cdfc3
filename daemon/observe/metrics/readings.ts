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
/** The start of `1,234.5`. */
const THOUSANDS = /^[-+]?\d{1,3},\d{3}(?!\d)/;
const PAIR = new RegExp(NAME + SEPARATOR + WRAPPER + NUMBER + END, "gi");
const SPLIT =
  /(?<![\w/.-])(?:(train)(?:ing)?|(val)(?:id(?:ation|ating)?)?|(test)(?:ing)?|(eval)(?:uation|uating)?)(?![\w/-])\.?/gi;
const NAMES_A_SPLIT = /train|val|test|dev/i;
const BEST = /\bbest (?:(?:train|val|test|eval)[a-z]{0,7}\.? )?$/i;
/** A word in capitals is a logger's level. */
const WORD_BEFORE = /(?<![\w./-])(?![A-Z]{4})([A-Za-z]\w{0,20}) $/;
const LONGEST_LOOK_BACK = 30;
const HEADING = /^(?:(val)(?:id(?:ation)?)?|(test)|(eval)(?:uation)?)(?: [a-z]{1,12})?: {0,4}$/i;
const ACCURACY = /^acc(?:uracy)?$/i;
/** Only these count without `=` or `:`, as in `val loss 4.21`. */
const BARE_NAME =
  /^(?:\w{1,12}[_/])?(?:loss|acc|accuracy|ppl|perplexity|reward|f1|auc|bleu|mae|r?mse)(?:@\d)?$/i;
/** With a whole number, these are an exception and a variable: `KeyError: 0`, `HYDRA_FULL_ERROR=1`. */
const OF_A_MESSAGE = /[a-zS]Error$|^[A-Z]{1,20}(?:_[A-Z]{1,20}){2,5}$/;
/** Stable-Baselines3 prints a table with these rows. */
const ROW = /^\| {1,12}([A-Za-z_][\w/@.-]{0,63}) {1,60}\| (\S{1,30}) {1,30}\|$/;
const SPLIT_BEHIND = /(?<![\w/@.-])(\w{1,40}) ?\((train|val|valid|test|eval)\)(?= {0,12}[=:])/gi;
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
  if (isWhole && OF_A_MESSAGE.test(name)) return undefined;
  if (separator.trim() === "") {
    return BARE_NAME.test(name) && !isWhole ? toNumber(number) : undefined;
  }
  // `train.py:12` and `cuda:0`; and a table's cell, unless it holds a result.
  const isDoubtful = (separator === ":" && isWhole) || (separator.includes("│") && !isResult(name));
  return isDoubtful ? undefined : toNumber(number);
}

/** A reading, and the word before its name. */
interface Found {
  readonly name: string;
  readonly value: number;
  readonly word?: string;
}

/** `D loss: 1 G loss: 2` is `d_loss` and `g_loss`, or they would be one series. */
function toldApart({ name, value, word }: Found, all: readonly Found[]): Reading {
  const isShared = word && all.some((other) => other.name === name && other.word !== word);
  return [isShared ? `${word}_${name}`.toLowerCase() : name, value];
}

function inText(text: string, heading: string | undefined): Reading[] {
  const found: Found[] = [];
  let splits: RegExpExecArray[] | undefined;
  for (const match of text.matchAll(PAIR)) {
    const value = valueOf(match);
    const numberAt = match.index + match[0].length - match[3].length;
    if (value === undefined || THOUSANDS.test(text.slice(numberAt))) continue;
    splits ??= [...text.matchAll(SPLIT)];
    const split = splits.findLast(({ index }) => index < match.index);
    const isAdjacent = split !== undefined && match.index - split.index - split[0].length === 1;
    const splitName = split?.slice(1).find(Boolean)?.toLowerCase() ?? heading;
    const name = qualified(match[1], splitName, isAdjacent);
    const before = text.slice(Math.max(0, match.index - LONGEST_LOOK_BACK), match.index);
    if (BEST.test(before)) found.push({ name: `best_${name.toLowerCase()}`, value });
    else found.push({ name, value, word: WORD_BEFORE.exec(before)?.[1] });
    if (found.length === MOST_PER_LINE) break;
  }
  return found.map((each) => toldApart(each, found));
}

/** The held-out data that a line such as `Validation:` names for the indented lines below it. */
export function headingIn(text: string): string | undefined {
  return HEADING.exec(text)?.slice(1).find(Boolean)?.toLowerCase();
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

/** Rewrites `| loss | 1 |` and `loss (val): 1` to the usual form. */
function asPairs(text: string): string {
  if (text.startsWith("|")) return text.replace(ROW, "$1=$2");
  return text.includes("(") ? text.replace(SPLIT_BEHIND, "$2 $1") : text;
}

export function readingsIn(text: string, heading?: string): Reading[] {
  if (!/\d|nan|inf/i.test(text) || text.startsWith("[gflow")) return [];
  // Python writes NaN, which is no JSON. Such a line is read as text.
  const json: unknown = /^\s*\{"/.test(text) ? attempt(() => JSON.parse(text)) : undefined;
  return (json ? inObject(json, "", 1) : inText(asPairs(text), heading)).slice(0, MOST_PER_LINE);
}
