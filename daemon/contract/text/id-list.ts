/** Lists of job ids or GPU indices: `3`, `0,2`, `1-4,7`. */

import { UserError } from "../errors.ts";
import { MAX_GPU_INDEX, MAX_IDS, MAX_NUMBER } from "../limits.ts";

/** Sorted, each once. */
function parseList(text: string, what: string, example: string, largest: number): number[] {
  const invalid = (part: string, why: string): UserError =>
    new UserError(`Invalid ${what} '${part}'. ${why}`);
  const parts = text.replace(/\s*-\s*/g, "-").split(/[\s,]+/).filter(Boolean);
  const ids = new Set<number>();
  let asked = 0;
  for (const part of parts.length > 0 ? parts : [text]) {
    const match = /^(\d+)(?:-(\d+))?$/.exec(part);
    if (!match) throw invalid(part, `Use numbers and ranges, such as ${example}.`);
    const [first, last] = [Number(match[1]), Number(match[2] ?? match[1])];
    if (last < first) throw invalid(part, "A range goes from the lower number to the higher.");
    asked += last - first + 1;
    if (last > largest) throw invalid(part, `The largest possible is ${largest}.`);
    if (asked > MAX_IDS) throw invalid(part, `Give at most ${MAX_IDS} at a time.`);
    for (let id = first; id <= last; id++) ids.add(id);
  }
  return [...ids].sort((a, b) => a - b);
}

export function parseJobIds(text: string): number[] {
  return parseList(text, "job ID", "7 or 1,3,5-8", MAX_NUMBER);
}

export function parseGpuIndices(text: string): number[] {
  return parseList(text, "GPU index", "0,2 or 0-3", MAX_GPU_INDEX);
}

/** The reverse, for a sorted list. */
export function formatIds(ids: readonly number[]): string {
  const runs: [number, number][] = [];
  for (const id of ids) {
    const run = runs.at(-1);
    if (run && run[1] === id - 1) run[1] = id;
    else runs.push([id, id]);
  }
  return runs.map(([a, b]) => a === b ? a : `${a}${b === a + 1 ? "," : "-"}${b}`).join(",");
}
