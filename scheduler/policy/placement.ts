/** Which of the open cards a job gets. */

import type { CardUse } from "./cards.ts";
import type { Links, Strategy } from "../model/machine.ts";

/** Past this many sets, the search for the best-connected one is greedy. */
const MOST_SETS = 20_000;

/** Picks `count` cards, by index. A whole GPU comes before a slice, and shared GPUs fill up first. */
export function place(
  open: readonly CardUse[],
  count: number,
  strategy: Strategy,
  links: Links | undefined,
  random: () => number,
): CardUse[] {
  const whole = open.filter(({ card }) => !card.slice);
  const ranked = (whole.length >= count ? whole : open)
    .map((use) => ({ use, rank: strategy === "random" ? random() : use.card.index }))
    .sort((a, b) => Math.sign(b.use.jobs.length) - Math.sign(a.use.jobs.length) || a.rank - b.rank)
    .map(({ use }) => use);
  const joinsOthers = ranked[0].jobs.length > 0;
  const chosen = strategy === "topology" && links && !joinsOthers
    ? bestConnected(ranked, count, links)
    : ranked.slice(0, count);
  return chosen.sort((a, b) => a.card.index - b.card.index);
}

function* setsOf<T>(items: readonly T[], size: number): Generator<T[]> {
  if (size === 0) return yield [];
  for (let first = 0; first + size <= items.length; first++) {
    for (const rest of setsOf(items.slice(first + 1), size - 1)) yield [items[first], ...rest];
  }
}

/**
 * The set with the best slowest link, then with the best links in all, and then the one that cuts
 * the fewest good links to the cards that stay free. The last is all that decides for one card.
 */
function bestConnected(open: readonly CardUse[], count: number, links: Links): CardUse[] {
  const link = (a: CardUse, b: CardUse): number => links[a.card.index]?.[b.card.index] ?? 0;
  const score = (set: readonly CardUse[]): number[] => {
    let [slowest, within, cut] = [Number.MAX_SAFE_INTEGER, 0, 0];
    for (const a of set) {
      for (const b of open) {
        if (!set.includes(b)) cut += link(a, b);
        else if (a !== b) [slowest, within] = [Math.min(slowest, link(a, b)), within + link(a, b)];
      }
    }
    return [slowest, within, -cut];
  };
  const best = (sets: readonly CardUse[][]): CardUse[] =>
    sets.map((set) => ({ set, score: score(set) }))
      .reduce((a, b) => (b.score.map((n, at) => n - a.score[at]).find(Boolean) ?? 0) > 0 ? b : a)
      .set;

  const all = setsOf(open, count).take(MOST_SETS + 1).toArray();
  if (all.length <= MOST_SETS) return best(all);
  let set = best(setsOf(open, 2).toArray());
  while (set.length < count) {
    set = best(open.filter((use) => !set.includes(use)).map((use) => [...set, use]));
  }
  return set;
}
