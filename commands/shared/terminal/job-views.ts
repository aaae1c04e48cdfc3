/** gqueue's tables: plain, grouped by state, or as a tree. */

import type { JobState } from "../../../scheduler/model/job.ts";
import { styled } from "./output.ts";
import { type Cell, formatTable } from "./table.ts";
import type { Column } from "./job-columns.ts";
import type { Row } from "./job-rows.ts";

const GROUP_ORDER: readonly JobState[] = [
  "Running",
  "Queued",
  "Hold",
  "Finished",
  "Failed",
  "Cancelled",
  "Timeout",
];

/** A chain can be thousands deep, and a line is only so wide. */
const DEEPEST_INDENT = 24;

export type Draw = (header: readonly string[], rows: readonly Row["cells"][]) => Promise<string>;

const cellsOf = ({ cells }: Row): Row["cells"] => cells;

export async function formatTableView(
  rows: readonly Row[],
  columns: readonly Column[],
  view: "plain" | "group" | "tree",
  draw: Draw = formatTable,
): Promise<string> {
  const header = columns.map((column) => column.header);
  if (view === "tree" && header[0] === "JOBID") return draw(header, treeRows(rows));
  if (view !== "group") return draw(header, rows.map(cellsOf));

  const groups = Map.groupBy(rows, ({ state }) => state);
  const sections = GROUP_ORDER.filter((state) => groups.has(state)).map(async (state) => {
    const title = styled(`${state} (${countJobs(groups.get(state)!)})`, "bold");
    return `${title}\n${"─".repeat(60)}\n${await draw(
      header,
      groups.get(state)!.map(cellsOf),
    )}`;
  });
  return (await Promise.all(sections)).join("\n");
}

function countJobs(rows: readonly Row[]): number {
  return rows.reduce((sum, { count = 1 }) => sum + count, 0);
}

interface Branch {
  readonly row: Row;
  readonly line: "─" | "┄";
  /** The job itself is drawn under another parent. */
  readonly reference: boolean;
}

/** A job hangs under the first of its dependencies that is listed, or under the job it redoes. */
function treeRows(rows: readonly Row[]): Cell[][] {
  const sorted = rows.toSorted((a, b) => a.id - b.id);
  const branches = new Map(sorted.map(({ id }): [number, Branch[]] => [id, []]));
  const roots: Row[] = [];
  for (const row of sorted) {
    const { depends_on_ids, redone_from } = row.origins!;
    const parents = depends_on_ids.filter((id) => branches.has(id));
    parents.forEach((id, n) => branches.get(id)!.push({ row, line: "─", reference: n > 0 }));
    const original = branches.get(redone_from ?? 0);
    original?.push({ row, line: "┄", reference: parents.length > 0 });
    if (parents.length === 0 && !original) roots.push(row);
  }

  const lines: Cell[][] = [];
  const drawn = new Set<Row>();
  // After an update a job may depend on its own redo, a circle that no root leads to.
  for (const root of [...roots, ...sorted]) {
    const stack = drawn.has(root) ? [] : [{ row: root, reference: false, stem: "", indent: "" }];
    for (let next; (next = stack.pop());) {
      const { row, stem, indent } = next;
      const [, ...cells] = row.cells;
      if (next.reference || drawn.has(row)) {
        lines.push([`${stem}→ see job ${row.id}`, ...cells.map(() => "-")]);
        continue;
      }
      drawn.add(row);
      lines.push([`${stem}${row.id}`, ...cells]);
      for (const [n, branch] of branches.get(row.id)!.toReversed().entries()) {
        const deeper = indent.length < 2 * DEEPEST_INDENT
          ? indent + (n === 0 ? "  " : "│ ")
          : `…${indent.slice(1)}`;
        stack.push({
          ...branch,
          stem: `${indent}${n === 0 ? "╰" : "├"}${branch.line}`,
          indent: deeper,
        });
      }
    }
  }
  return lines;
}
