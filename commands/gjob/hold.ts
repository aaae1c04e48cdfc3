/** gjob hold and gjob release */

import { formatLocal, formatUtc } from "../../daemon/contract/text/times.ts";
import { openClient } from "../shared/client/client.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { actOnJobs, JOBS_HELP, resolveIds, sweepFlag } from "../shared/client/jobs.ts";
import { parseBegin } from "../shared/parse/moments.ts";
import { printDone } from "../shared/terminal/done.ts";
import { printError } from "../shared/terminal/output.ts";

export function addHold(gjob: AnyCommand): void {
  const hold = gjob.command("hold").alias("h").description("keep queued jobs from starting")
    .argument("<jobs...>", JOBS_HELP)
    .addOption(sweepFlag())
    .action(async (refs, { sweep }) => {
      const client = await openClient(gjob);
      const ids = await resolveIds(client, refs, { sweep, among: ["Queued"] });
      const held = await actOnJobs(client, "hold", ids);
      printDone(held.map(({ id }) => id), "put on hold");
    });
  examples(hold, ["gjob hold 42", "gjob hold --sweep 10"]);
}

/** Local time for a person, and UTC for a script. */
function timeOf(ms: number): string {
  if (Deno.stdout.isTerminal()) return formatLocal(ms);
  return formatUtc(ms).replace("T", " ").replace("Z", " UTC");
}

export function addRelease(gjob: AnyCommand): void {
  const release = gjob.command("release").alias("r").description("put held jobs back in the queue")
    .argument("<jobs...>", JOBS_HELP)
    .addOption(sweepFlag())
    .option(
      "--at <when>",
      "and do not start before: now+2h, 22:00 or a date",
      (text) => parseBegin(text),
    )
    .action(async (refs, { at, sweep }) => {
      const seconds = at === undefined ? undefined : Math.ceil(at / 1000);
      const client = await openClient(gjob);
      const ids = await resolveIds(client, refs, { sweep, among: ["Hold"] });
      const results = await actOnJobs(client, "release", ids, { at: seconds });
      const when = seconds === undefined
        ? ""
        : ` (scheduled to start at ${timeOf(seconds * 1000)})`;
      const released = results.filter(({ before }) => before === "Hold").map(({ id }) => id);
      printDone(released, `released back to queue${when}`);
      for (const { id, before } of results) {
        if (before !== "Hold") {
          printError(`Job ${id} is ${before}, and only a held job can be released`);
        }
      }
    });
  examples(release, ["gjob release 42", "gjob release 10-19 --at 22:00"]);
}
