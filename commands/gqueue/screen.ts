/** gqueue's table for a person at a terminal. */

import type { WireJob } from "../../daemon/contract/wire.ts";
import type { Client } from "../shared/client/client.ts";
import { fetchJobs } from "../shared/client/jobs.ts";
import {
  type Column,
  DEFAULT_COLUMNS,
  LONG_COLUMNS,
  parseColumns,
} from "../shared/terminal/job-columns.ts";
import { cellsOf, type Row } from "../shared/terminal/job-rows.ts";
import { fittedDraw, foldWaiting } from "../shared/terminal/job-screen.ts";
import { formatTableView } from "../shared/terminal/job-views.ts";
import { styled } from "../shared/terminal/output.ts";

/** Its cells are those of `screenColumns`. */
type ScreenRow = Row & { readonly live: boolean };

export interface Screen {
  readonly width: number;
  readonly view: "plain" | "group" | "tree";
  readonly fold: boolean;
  readonly long: boolean;
}

/** Each cause takes a look at a log, and a history can be long. */
const MOST_CAUSES = 200;

/** What may be left out, the most useful first. */
const OPTIONAL = ["PROGRESS", "CAUSE", "ETA"];
const OPTIONAL_IN_LONG =
  "NOTE PROGRESS CAUSE ETA START LOAD NODELIST(REASON) TIME GPUMEM NODES HOSTMEM".split(" ");

const hasFailed = ({ state }: Pick<WireJob, "state">): boolean =>
  state === "Failed" || state === "Timeout";

/** Asks only about the jobs that can have progress or a cause, which keeps a long queue quick. */
async function withInsight(client: Client, rows: readonly ScreenRow[]): Promise<Row[]> {
  const idsOf = (some: readonly Row[]): number[] => some.map(({ id }) => id).sort((a, b) => a - b);
  const running = idsOf(rows.filter(({ state }) => state === "Running"));
  const ids = [...running, ...idsOf(rows.filter(hasFailed)).slice(-MOST_CAUSES)];
  const found = await fetchJobs(client, ids.sort((a, b) => a - b), { insight: true, brief: true });
  const byId = new Map(found.map((job) => [job.id, job]));
  const columns = screenColumns(false);
  return rows.map((row) => {
    // A job that has ended meanwhile stays as the filters saw it.
    const job = byId.get(row.id);
    return job?.state === row.state ? { ...row, cells: cellsOf(job, columns, row.live) } : row;
  });
}

export function screenColumns(long: boolean): Column[] {
  return [...DEFAULT_COLUMNS, ...long ? LONG_COLUMNS : extraColumns()];
}

function extraColumns(): Column[] {
  const [progress, eta, cause] = parseColumns("PROGRESS,ETA,CAUSE");
  const cell: Column["cell"] = (job, live) =>
    hasFailed(job) && job.cause === undefined ? "?" : cause.cell(job, live);
  return [progress, eta, { ...cause, cell }];
}

export async function formatScreen(
  client: Client,
  rows: readonly ScreenRow[],
  { width, view, fold, long }: Screen,
): Promise<string> {
  const known = long ? rows : await withInsight(client, rows);
  const columns = screenColumns(long);
  const shown = fold ? foldWaiting(known, columns) : known;
  const dropped = new Set<string>();
  const draw = fittedDraw(width, long ? OPTIONAL_IN_LONG : OPTIONAL, dropped);
  const table = await formatTableView(shown, columns, view, draw);

  const hints = [];
  if (shown.length < rows.length) hints.push("To list each waiting job, add --unfold.");
  if (long && dropped.size > 0) {
    const names = [...dropped].map((header) => header.replace("(REASON)", ""));
    hints.push(`No room, but -f shows: ${names.join(",")}`);
  }
  return table + hints.map((hint) => `${styled(hint, "dim")}\n`).join("");
}
