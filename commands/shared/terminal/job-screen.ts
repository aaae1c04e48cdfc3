/** A table of jobs on a terminal: a sweep's waiting jobs share a row, and the columns fit. */

import { formatIds } from "../../../daemon/contract/text/id-list.ts";
import type { WireJob } from "../../../daemon/contract/wire.ts";
import { type Fit, fitTable } from "./fit.ts";
import type { Row } from "./job-columns.ts";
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
export function foldWaiting(rows: readonly Row[]): Row[] {
  const keyOf = ({ job }: Row): string => {
    const waits = job.state === "Queued" || job.state === "Hold";
    if (!waits || !job.group_id) return String(job.id);
    return [job.group_id, job.submitted_by, job.state, job.reason_label, job.gpus, job.cluster]
      .join();
  };
  const alike = Map.groupBy(rows, keyOf);
  return rows.flatMap((row) => {
    const group = alike.get(keyOf(row))!;
    if (group.length < FEWEST_FOLDED) return row;
    if (row !== group[0]) return [];
    const jobs = group.map(({ job }) => job);
    const name = `${jobs.length} jobs: ${labelOf(jobs)}`;
    return { job: row.job, live: false, folded: { count: jobs.length, ids: idsOf(jobs), name } };
  });
}

function idsOf(jobs: readonly WireJob[]): string {
  const ids = jobs.map(({ id }) => id).sort((a, b) => a - b);
  const exact = formatIds(ids);
  const isOneRange = ids.at(-1)! - ids[0] + 1 === ids.length;
  return isOneRange || exact.length <= WIDEST_IDS ? exact : `${ids[0]}…${ids.at(-1)}`;
}

/** How their names start, or else what they run, since random names say nothing. */
function labelOf(jobs: readonly WireJob[]): string {
  const [first] = jobs;
  const start = [...first.requested_name ?? ""];
  for (const { requested_name } of jobs) {
    while (!(requested_name ?? "").startsWith(start.join(""))) start.pop();
  }
  if (start.length > 0) return `${start.join("")}*`;
  const words = (first.command ?? "").split(/\s+/);
  const program = first.script ?? words.find((word) => /\.(py|sh)$/.test(word)) ?? words[0];
  return program.split("/").at(-1)!;
}
