/** gjob hold and gjob release */

import { formatLocal, formatUtc } from "../../daemon/contract/text/times.ts";
import { openClient } from "../shared/client/client.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { actOnJobs } from "../shared/client/jobs.ts";
import { parseBegin } from "../shared/parse/moments.ts";
import { print, printError } from "../shared/terminal/output.ts";

export function addHold(gjob: AnyCommand): void {
  const hold = gjob.command("hold").alias("h").description("keep queued jobs from starting")
    .argument("<jobs...>", "job ids or ranges")
    .action(async (refs) => {
      const held = await actOnJobs(await openClient(gjob), "hold", refs);
      print(held.map(({ id }) => `Job ${id} put on hold.`));
    });
  examples(hold, ["gjob hold 42", "gjob hold 10-19"]);
}

/** Local time for a person, and UTC for a script. */
function timeOf(ms: number): string {
  if (Deno.stdout.isTerminal()) return formatLocal(ms);
  return formatUtc(ms).replace("T", " ").replace("Z", " UTC");
}

export function addRelease(gjob: AnyCommand): void {
  const release = gjob.command("release").alias("r").description("put held jobs back in the queue")
    .argument("<jobs...>", "job ids or ranges")
    .option(
      "--at <when>",
      "and do not start before: now+2h, 22:00 or a date",
      (text) => parseBegin(text),
    )
    .action(async (refs, { at }) => {
      const seconds = at === undefined ? undefined : Math.ceil(at / 1000);
      const results = await actOnJobs(await openClient(gjob), "release", refs, { at: seconds });
      const when = seconds === undefined
        ? ""
        : ` (scheduled to start at ${timeOf(seconds * 1000)})`;
      for (const { id, before } of results) {
        if (before === "Hold") print(`Job ${id} released back to queue${when}.`);
        else printError(`Job ${id} is ${before}, and only a held job can be released`);
      }
    });
  examples(release, ["gjob release 42", "gjob release 10-19 --at 22:00"]);
}
