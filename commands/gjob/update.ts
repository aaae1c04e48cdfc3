/** gjob update */

import { UserError } from "../../daemon/contract/errors.ts";
import { LIVE_STATES } from "../../daemon/contract/states.ts";
import { formatIds } from "../../daemon/contract/text/id-list.ts";
import { ApiError, type Client, openClient } from "../shared/client/client.ts";
import { BRIEF, findJobs, JOBS_HELP, sweepFlag } from "../shared/client/jobs.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { isSummedUp } from "../shared/terminal/done.ts";
import { note, print, printError } from "../shared/terminal/output.ts";
import { addChangeFlags, type ChangeFlags } from "./change/flags.ts";
import { type Change, changeOf, isEmpty } from "./change/keys.ts";

export function addUpdate(gjob: AnyCommand): void {
  const update = gjob.command("update").alias("u")
    .description("change waiting jobs, or give running ones more time")
    .argument("<jobs...>", JOBS_HELP)
    .addOption(sweepFlag());
  addChangeFlags(update);
  update.action(async (refs, { sweep, ...flags }) => {
    if (Object.keys(flags).length === 0) throw noUpdates();
    const client = await openClient(gjob);
    const jobs = await findJobs(client, refs, { sweep, among: LIVE_STATES }, BRIEF);
    if (jobs.length === 0) return;
    const change = await changeOf(client, jobs, flags as ChangeFlags, "update");
    if (isEmpty(change.common) && change.each.size === 0) throw noUpdates();
    await send(client, jobs.map(({ id }) => id), change, sweep);
  });
  examples(update, [
    "gjob update 42 --priority 50 --time-limit 4h",
    "gjob update 42 --time 36h   # also while it runs",
    "gjob update --sweep @ --env WANDB_MODE=offline",
    "gjob update 10-19 --clear-time-limit",
  ]);
}

function noUpdates(): UserError {
  return new UserError("No updates specified. Say what to change, such as --priority 50.");
}

async function send(
  client: Client,
  ids: readonly number[],
  change: Change,
  isSweep = false,
): Promise<void> {
  const updated: number[] = [];
  const running: number[] = [];
  for (const id of ids) {
    try {
      const { updated_fields } = await client.request<{ updated_fields: string[] }>(
        "PATCH",
        `/jobs/${id}`,
        { ...change.common, ...change.each.get(id) },
      );
      updated.push(id);
      if (isSummedUp(ids.length)) continue;
      print([`Job ${id} updated successfully.`, `  UpdatedFields=${updated_fields.join(", ")}`]);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      // Of a sweep, the jobs that have started are expected to stay as they are.
      if (isSweep && /is Running, and only/.test(error.message)) running.push(id);
      else printError(error);
    }
  }
  const list = formatIds(running);
  if (running.length === 1) note(`Note: job ${list} already runs, and is not changed.`);
  if (running.length > 1) note(`Note: jobs ${list} already run, and are not changed.`);
  if (updated.length === 0) Deno.exitCode = 1;
  if (isSummedUp(ids.length) && updated.length > 0) {
    print(`${updated.length} of ${ids.length} jobs updated (${formatIds(updated)}).`);
  }
}
