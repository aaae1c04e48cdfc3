/** What the daemon refuses to store, in a new job and in a change to one. */

import type { SpecChange } from "../../../scheduler/model/spec.ts";
import { UserError } from "../errors.ts";
import { formatLimit, MAX_COMMAND_BYTES, MAX_WORD_BYTES } from "../limits.ts";
import { ROWS } from "./options.ts";

const CHECKED = ROWS.filter(([, row]) => row.check);

/** Every text in a value, at any depth. The keys of the parameters and variables are text too. */
function collectTexts(value: unknown, texts: string[], isMap = false): string[] {
  if (typeof value === "string") texts.push(value);
  if (typeof value !== "object" || value === null) return texts;
  if (isMap) { for (const key of Object.keys(value)) texts.push(key); }
  for (const [key, inner] of Object.entries(value)) {
    if (key === "dependsOn" && Array.isArray(inner)) continue;
    collectTexts(inner, texts, key === "parameters" || key === "variables");
  }
  return texts;
}

const sizeOf = (texts: readonly string[]): number =>
  texts.reduce((sum, text) => sum + text.length + 2, 0);

/** Roughly what jobs take in the state. With `sharesLists`, a list of dependencies counts once. */
export function storedBytes(specs: readonly SpecChange[], sharesLists: boolean): number {
  const all = specs.map(({ dependsOn }) => dependsOn);
  const lists = sharesLists ? [...new Set(all)] : all;
  const ids = lists.reduce((sum, list) => sum + (list?.length ?? 0), 0);
  return specs.reduce((sum, spec) => sum + sizeOf(collectTexts(spec, [])), 5 * ids);
}

function isTooLong(text: string): boolean {
  return text.length * 3 > MAX_WORD_BYTES && new Blob([text]).size > MAX_WORD_BYTES;
}

function textProblem(spec: SpecChange): string | undefined {
  const texts = collectTexts(spec, []);
  if (texts.some((text) => text.includes("\0") || !text.isWellFormed())) {
    return "A job's text cannot hold a NUL or half of a surrogate pair";
  }
  if (texts.some(isTooLong)) {
    return `An argument or value is over ${formatLimit(MAX_WORD_BYTES)}. Put it in a file.`;
  }
  if (sizeOf(texts) > MAX_COMMAND_BYTES) {
    return `The command is over ${formatLimit(MAX_COMMAND_BYTES)}. Put it in a script.`;
  }
}

export function checkLimits<Spec extends SpecChange>(spec: Spec): Spec {
  let problem = textProblem(spec);
  for (const [, row] of CHECKED) problem ??= row.check!(spec);
  if (problem) throw new UserError(problem);
  return spec;
}
