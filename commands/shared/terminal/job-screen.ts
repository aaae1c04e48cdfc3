/** A table of jobs on a terminal: a sweep's waiting jobs share a row, and the columns fit. */

import { formatIds } from "../../../daemon/contract/text/id-list.ts";
import { type Fit, fitTable } from "./fit.ts";
import type { Column } from "./job-columns.ts";
import type { Kin, Row } from "./job-rows.ts";
import type { Draw } from "./job-views.ts";

const FEWEST_FOLDED = 4;
const WIDEST_IDS = 13;

const SHORTENINGS: Readonly<Record<string, Fit>> = {
  NAME: { least: 16, cut: "middle" },
  USER: { least: 8 },
  "NODELIST(REASON)": { least: 16 },
  PROGRESS: { least: 13, cut: "middle" },
  CAUSE: { least: 18 },
  NOTE: { least: 16 },
};

/**
 * `optional` names the columns that may be left out, the most useful first, and `dropped` collects
 * those that there was no room for. A column that has nothing to say is never shown.
 */
export function fittedDraw(
  width: number,
  optional: readonly string[],
  dropped: Set<string> = new Set(),
): Draw {
  return async (headers, rows) => {
    const isShown = headers.map((header, n) =>
      header === "NAME" || rows.some((row) => row[n] !== "-" && row[n] !== "")
    );
    const columns = headers.filter((_, n) => isShown[n]).map((header) => ({
      header,
      worth: optional.includes(header) ? -optional.indexOf(header) : undefined,
      ...SHORTENINGS[header],
    }));
    const cells = rows.map((row) => row.filter((_, n) => isShown[n]));
    const fitted = await fitTable(columns, cells, width);
    for (const header of fitted.dropped) dropped.add(header);
    return fitted.text;
  };
}

/** Jobs of one sweep or array that wait in the same way become one row, in the place of the first. */
export function foldWaiting(rows: readonly Row[], columns: readonly Column[]): Row[] {
  const alike = Map.groupBy(rows, ({ kin }) => kin?.key);
  return rows.flatMap((row) => {
    const group = alike.get(row.kin?.key)!;
    if (!row.kin || group.length < FEWEST_FOLDED) return row;
    if (row !== group[0]) return [];
    const ofAll: Record<string, string> = {
      JOBID: idsOf(group),
      NAME: `${group.length} jobs: ${labelOf(group.map(({ kin }) => kin!))}`,
    };
    const cells = columns.map(({ header }, n) => ofAll[header] ?? row.cells[n]);
    return { ...row, cells, count: group.length };
  });
}

function idsOf(rows: readonly Row[]): string {
  const ids = rows.map(({ id }) => id).sort((a, b) => a - b);
  const exact = formatIds(ids);
  const isOneRange = ids.at(-1)! - ids[0] + 1 === ids.length;
  return isOneRange || exact.length <= WIDEST_IDS ? exact : `${ids[0]}…${ids.at(-1)}`;
}

/** How their names start, or else what they run, since random names say nothing. */
function labelOf(jobs: readonly Kin[]): string {
  const start = [...jobs[0].requestedName];
  for (const { requestedName } of jobs) {
    while (!requestedName.startsWith(start.join(""))) start.pop();
  }
  return start.length > 0 ? `${start.join("")}*` : jobs[0].program;
}
