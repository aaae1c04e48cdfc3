/** ginfo: shows the GPUs and who has them. */

import { printable } from "../../daemon/contract/text/text.ts";
import type { Info, WireJob } from "../../daemon/contract/wire.ts";
import { parseColumns } from "../shared/terminal/job-columns.ts";
import { formatTableView } from "../shared/terminal/job-views.ts";
import { type Client, openClient } from "../shared/client/client.ts";
import {
  addVerbosity,
  type AnyCommand,
  examples,
  finishProgram,
  newProgram,
} from "../shared/parse/command.ts";
import { formatJson, note, write } from "../shared/terminal/output.ts";
import { outputOption, wholeNumber } from "../shared/parse/values.ts";
import { formatCards, formatSummary } from "./cards.ts";

/** More than a screen holds. */
const MOST_JOBS_WATCHED = 200;

export function program(): AnyCommand {
  const ginfo = newProgram("ginfo", "Show which GPUs are idle, and what is on the others.")
    .option("-l, --long", "each card's model, memory, load and who is on it")
    .option("-w, --watch", "keep that and everyone's queue on the screen, until Ctrl-C")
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
  const list = (state: string): Promise<WireJob[]> =>
    client.get("/jobs", { state, limit: MOST_JOBS_WATCHED, insight: true });
  const rows = [...await list("Running"), ...await list("Queued,Hold")].map((job) => ({
    job,
    live: false,
  }));
  const columns = parseColumns("JOBID,USER,NAME,ST,TIME,NODELIST,PROGRESS,ETA,START,NOTE");
  return [
    ...info.gpus.length > 0 ? [await formatCards(info)] : [],
    ...remarks(info).map((remark) => `${remark}\n`),
    rows.length > 0 ? await formatTableView(rows, columns, "plain") : "No jobs wait or run.\n",
  ].join("\n");
}
