/** Patterns for names, as a shell has them: `*`, `?` and `[a-c]`. */

import { UserError } from "../errors.ts";

const TOKEN = /\[[!^]?[^\]]+\]|./gsu;

export const isPattern = (text: string): boolean => /[*?]|\[.+\]/.test(text);

const literal = (character: string): string => `\\u{${character.codePointAt(0)!.toString(16)}}`;

/** A regular expression for one character. */
function sourceOf(token: string): string {
  if (token === "?") return ".";
  const [, negation, members] = /^\[([!^]?)(.+)\]$/su.exec(token) ?? [];
  if (members === undefined) return literal(token);
  const spelled = [...members].map((each) => each === "-" ? each : literal(each));
  return `[${negation ? "^" : ""}${spelled.join("")}]`;
}

/** What lies between the stars. One expression with `.*` in it could take minutes to fail. */
function piecesOf(pattern: string): RegExp[] | undefined {
  const sources = ["^"];
  for (const [token] of pattern.matchAll(TOKEN)) {
    if (token === "*") sources.push("");
    else sources[sources.length - 1] += sourceOf(token);
  }
  sources[sources.length - 1] += "$";
  try {
    return sources.filter(Boolean).map((source) => new RegExp(source, "gsu"));
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return undefined;
  }
}

export const isValidPattern = (text: string): boolean => piecesOf(text) !== undefined;

/** A name also matches a pattern that spells it exactly, such as `layers[64]`. */
export function nameMatcher(text: string): (name: string) => boolean {
  if (!isPattern(text)) return (name) => name === text;
  const pieces = piecesOf(text);
  if (!pieces) throw new UserError(`Invalid pattern '${text}'. A range goes upward, as in [a-c].`);
  return (name) => {
    if (name === text) return true;
    let at = 0;
    for (const piece of pieces) {
      piece.lastIndex = at;
      if (!piece.test(name)) return false;
      at = piece.lastIndex;
    }
    return true;
  };
}

/** At each comma that is not inside square brackets. */
export function splitNames(list: string): string[] {
  return list.split(/,(?![^[]{0,200}\])/).map((part) => part.trim());
}
