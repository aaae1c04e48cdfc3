/** ginfo: shows the GPUs and who has them. */

import { printable } from "../../daemon/contract/text/text.ts";
import type { Info, WireJob } from "../../daemon/contract/wire.ts";
import { parseColumns } from "../shared/terminal/job-columns.ts";
import { cellsOf, kinOf } from "../shared/terminal/job-rows.ts";
import { fittedDraw, foldWaiting } from "../shared/terminal/job-screen.ts";
import { formatTableView } from "../shared/terminal/job-views.ts";
import { type Client, openClient } from "../shared/client/client.ts";
import {
  addVerbosity,
  type AnyCommand,
  examples,
  finishProgram,
  newProgram,
} from "../shared/parse/command.ts";
import { formatJson, note, terminalSize, write } from "../shared/terminal/output.ts";
import { outputOption, wholeNumber } from "../shared/parse/values.ts";
import { formatCards, formatSummary } from "./cards.ts";

/** More than a screen holds. */
const MOST_JOBS_WATCHED = 200;
const MOST_JOBS_FOLDED = 1000;

export function program(): AnyCommand {
  const ginfo = newProgram("ginfo", "Show which GPUs are idle, and what is on the others.")
    .option("-l, --long", "each GPU's model, memory, load and who is on it")
    .option("-w, --watch", "keep that and everyone's queue on the screen, until q or Ctrl-C")
    .option(
      "--interval <seconds>",
      "between redraws; default 2",
      wholeNumber("--interval", 1, 86_400),
    )
    .addOption(outputOption(["table", "json"]).conflicts("watch"));
  addVerbosity(ginfo);
  ginfo.action(async ({ long, watch, interval = 2, output }) => {
    const client = await openClient(ginfo);
    if (watch) await (await import("../shared/watch.ts")).watch(interval, () => screen(client));
    const info = await client.get<Info>("/info");
    if (output === "json") return write(formatJson(info));
    if (info.gpus.length > 0) write(await (long ? formatCards : formatSummary)(info));
    remarks(info).forEach(note);
  });
  examples(ginfo, ["ginfo", "ginfo -l", "ginfo -w"]);
  return finishProgram(ginfo);
}

function remarks({ gpus, driver_problem, paused }: Info): string[] {
  return [
    ...gpus.length > 0 ? [] : [
      `No GPUs: ${
        printable(driver_problem ?? "nvidia-smi lists none")
      }. Jobs without --gpus still run.`,
    ],
    ...paused ? ["The scheduler is paused, so no job starts until: gctl resume"] : [],
  ];
}

async function screen(client: Client): Promise<string> {
  const info = await client.get<Info>("/info");
  const width = terminalSize()?.columns;
  // On a terminal, a whole sweep may take one row.
  const limit = width === undefined ? MOST_JOBS_WATCHED : MOST_JOBS_FOLDED;
  const list = (state: string): Promise<WireJob[]> =>
    client.get("/jobs", { state, limit, insight: true, brief: true });
  const lists = [await list("Running"), await list("Queued,Hold")];
  const all = lists.flat();
  const isCut = width !== undefined && lists.some((jobs) => jobs.length === limit);
  return [
    ...info.gpus.length > 0 ? [await formatCards(info)] : [],
    ...remarks(info).map((remark) => `${remark}\n`),
    ...isCut ? [`Only the first ${limit} jobs of a state are counted. See: gqueue -u all\n`] : [],
    all.length > 0 ? await formatQueue(all, width) : "No jobs wait or run.\n",
  ].join("\n");
}

function formatQueue(jobs: readonly WireJob[], width: number | undefined): Promise<string> {
  const columns = parseColumns("JOBID,USER,NAME,ST,TIME,NODELIST,PROGRESS,ETA,START,NOTE");
  const rows = jobs.map((job) => ({
    id: job.id,
    state: job.state,
    cells: cellsOf(job, columns, false),
    kin: kinOf(job),
  }));
  if (width === undefined) return formatTableView(rows, columns, "plain");
  const optional = ["USER", "NOTE", "PROGRESS", "NODELIST(REASON)", "ETA", "TIME", "START"];
  return formatTableView(foldWaiting(rows, columns), columns, "plain", fittedDraw(width, optional));
}
