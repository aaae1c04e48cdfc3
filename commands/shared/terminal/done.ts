/** Says what was done to jobs: a line for each, but on a terminal one line for many. */

import { formatIds } from "../../../daemon/contract/text/id-list.ts";
import { print } from "./output.ts";

const MOST_LISTED = 10;

export function isSummedUp(jobs: number): boolean {
  return jobs > MOST_LISTED && Deno.stdout.isTerminal();
}

export function printDone(ids: readonly number[], what: string): void {
  if (isSummedUp(ids.length)) print(`${ids.length} jobs ${what} (${formatIds(ids)}).`);
  else print(ids.map((id) => `Job ${id} ${what}.`));
}
