/** gqueue's table for a person at a terminal. */

import type { WireJob } from "../../daemon/contract/wire.ts";
import type { Client } from "../shared/client/client.ts";
import { fetchJobs } from "../shared/client/jobs.ts";
import {
  type Column,
  DEFAULT_COLUMNS,
  LONG_COLUMNS,
  parseColumns,
  type Row,
} from "../shared/terminal/job-columns.ts";
import { fittedDraw, foldWaiting } from "../shared/terminal/job-screen.ts";
import { formatTableView } from "../shared/terminal/job-views.ts";
import { styled } from "../shared/terminal/output.ts";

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

const hasFailed = ({ state }: WireJob): boolean => state === "Failed" || state === "Timeout";

/** Asks only about the jobs that can have progress or a cause, which keeps a long queue quick. */
async function withInsight(client: Client, rows: readonly Row[]): Promise<Row[]> {
  const jobs = rows.map(({ job }) => job).sort((a, b) => a.id - b.id);
  const running = jobs.filter(({ state }) => state === "Running");
  const ids = [...running, ...jobs.filter(hasFailed).slice(-MOST_CAUSES)].map(({ id }) => id);
  const found = await fetchJobs(client, ids.sort((a, b) => a - b), { insight: true });
  const byId = new Map(found.map((job) => [job.id, job]));
  return rows.map((row) => {
    // A job that has ended meanwhile stays as the filters saw it.
    const job = byId.get(row.job.id);
    return job?.state === row.job.state ? { ...row, job } : row;
  });
}

function extraColumns(): Column[] {
  const [progress, eta, cause] = parseColumns("PROGRESS,ETA,CAUSE");
  const cell: Column["cell"] = (job, row) =>
    hasFailed(job) && job.cause === undefined ? "?" : cause.cell(job, row);
  return [progress, eta, { ...cause, cell }];
}

export async function formatScreen(
  client: Client,
  rows: readonly Row[],
  { width, view, fold, long }: Screen,
): Promise<string> {
  const known = long ? rows : await withInsight(client, rows);
  const shown = fold ? foldWaiting(known) : known;
  const columns = [...DEFAULT_COLUMNS, ...long ? LONG_COLUMNS : extraColumns()];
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
