/** gjob wait */

import { UsageError, UserError } from "../../daemon/contract/errors.ts";
import { openClient } from "../shared/client/client.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { JOBS_HELP, resolveIds, sweepFlag } from "../shared/client/jobs.ts";
import { processFacts } from "../shared/process.ts";
import { parseSpan } from "../shared/parse/values.ts";
import { reportFailures, waitForJobs } from "../shared/client/waiting.ts";

/** As timeout(1). */
const TIMED_OUT = 124;

function parseTimeout(text: string): number {
  const seconds = /^\d+(\.\d+)?$/.test(text) ? Number(text) : parseSpan(text);
  if (seconds !== undefined) return seconds;
  throw new UsageError(`Invalid value '${text}' for --timeout. Use seconds, or a form such as 2h.`);
}

/** When the calling shell or script began. The kernel counts that in hundredths of a second. */
function callerStartedAt(): number {
  const startMs = (processFacts(Deno.ppid) ?? processFacts(Deno.pid)!).start * 10;
  return Date.now() - parseFloat(Deno.readTextFileSync("/proc/uptime")) * 1000 + startMs - 10;
}

export function addWait(gjob: AnyCommand): void {
  const wait = gjob.command("wait")
    .summary("wait for jobs to end")
    .description("wait for jobs to end; exits 0 if all finished, 1 if any did not, 124 on time-out")
    .argument("[jobs...]", JOBS_HELP)
    .addOption(sweepFlag().conflicts("all"))
    .option(
      "-a, --all",
      "all your jobs, with those that ended since this shell began and that no wait has reported",
    )
    .option("--timeout <seconds>", "give up after this long", parseTimeout)
    .action(async (refs, { all, sweep, timeout }) => {
      if ((refs.length > 0) === Boolean(all)) throw new UsageError("Give either job ids or --all");
      const client = await openClient(gjob);
      // A job that waits for all of its owner's jobs does not mean itself.
      const except = Number(Deno.env.get("GFLOW_JOB_ID")) || undefined;
      const awaited = all
        ? { all: { since: callerStartedAt(), except } }
        : { ids: await resolveIds(client, refs, { sweep }) };
      const ended = await waitForJobs(client, awaited, (timeout ?? Infinity) * 1000);
      if (!ended) throw new UserError(`Timed out after ${timeout} s. The jobs go on.`, TIMED_OUT);
      if (reportFailures(ended).length > 0) Deno.exitCode = 1;
    });
  examples(wait, ["gjob wait 42 && python plot.py", "gjob wait --all --timeout 3600"]);
}
