/** Slurm's short form for a list of machines. */

import { UserError } from "../../../daemon/contract/errors.ts";
import { MAX_IDS } from "../../../daemon/contract/limits.ts";
import { commaList } from "../program.ts";

function invalid(list: string): UserError {
  return new UserError(
    `Invalid host list '${list}'. Write it as a,b or gpu[01-03,7], with at most ${MAX_IDS} names.`,
  );
}

/** `01-03,7`. A range is as wide as its first number. */
function numbersIn(ranges: string, list: string): string[] {
  return ranges.split(",").flatMap((range) => {
    const [, first, last = first] = /^(\d{1,9})(?:-(\d{1,9}))?$/.exec(range) ?? [];
    const length = Number(last) - Number(first) + 1;
    if (!(length > 0 && length <= MAX_IDS)) throw invalid(list);
    return Array.from({ length }, (_, n) => `${Number(first) + n}`.padStart(first.length, "0"));
  });
}

export function expandHosts(list: string): string[] {
  const hosts = list.split(/\s+/).flatMap((word) => commaList(word)).flatMap((pattern) => {
    let names = [""];
    for (const [at, part] of pattern.split(/\[([^[\]]*)\]/).entries()) {
      const endings = at % 2 === 0 ? [part] : numbersIn(part, list);
      if (/[[\]]/.test(part) || names.length * endings.length > MAX_IDS) throw invalid(list);
      names = names.flatMap((name) => endings.map((ending) => name + ending));
    }
    return names;
  });
  if (hosts.length > 0) return hosts;
  throw new UserError("The host list is empty. Give one, or run this inside a Slurm job.");
}
