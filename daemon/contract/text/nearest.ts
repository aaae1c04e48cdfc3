import { closest, distance } from "fastest-levenshtein";

/** The choice that a mistyped word probably meant. */
export function nearest(word: string, choices: readonly string[]): string | undefined {
  const best: string | undefined = closest(word, choices);
  if (best !== undefined && distance(word, best) <= Math.max(2, word.length / 3)) return best;
  return word.length > 2 ? choices.find((choice) => choice.startsWith(word)) : undefined;
}
