/** gcancel: cancels jobs. */

import { UserError } from "../../daemon/contract/errors.ts";
import type { JobInput } from "../../daemon/contract/job/input.ts";
import { formatIds } from "../../daemon/contract/text/id-list.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import { isFinal } from "../../scheduler/model/job.ts";
import { type Client, openClient } from "../shared/client/client.ts";
import { actOnJobs, fetchJobs, findJobs } from "../shared/client/jobs.ts";
import {
  type AnyCommand,
  examples,
  finishProgram,
  newProgram,
  Option,
} from "../shared/parse/command.ts";
import { graceFlag, stopSignalFlag } from "../shared/parse/stop-flags.ts";
import { note, print, write } from "../shared/terminal/output.ts";

export function program(): AnyCommand {
  const gcancel = newProgram(
    "gcancel",
    "Cancel jobs. A running job gets its stop signal, and its grace period to save a checkpoint.",
  )
    .argument("[ids...]", "job ids, ranges such as 4-9, or @ for your latest job")
    .addOption(stopSignalFlag())
    .addOption(graceFlag())
    .option("--dry-run", "show what would be cancelled, and which jobs depend on it")
    // Rust gflow's own jobs report their result with these.
    .addOption(new Option("--finish <id>").hideHelp())
    .addOption(new Option("--fail <id>").hideHelp())
    .addOption(new Option("--kill, --cancel").hideHelp());
  gcancel.action(async (ids, { dryRun, finish, fail, stopSignal, grace }) => {
    const declared = finish ?? fail;
    if (ids.length === 0 && declared === undefined) {
      throw new UserError("No job ID given. Name the jobs, such as: gcancel 7 9-12");
    }
    const client = await openClient(gcancel);
    if (declared !== undefined) await actOnJobs(client, finish ? "finish" : "fail", [declared]);
    else if (dryRun) await preview(client, ids);
    else await cancel(client, ids, { stop_signal: stopSignal, grace_secs: grace });
  });
  examples(gcancel, [
    "gcancel 42",
    "gcancel 1 2 5-9",
    "gcancel --stop-signal TERM --grace 5m 42",
    "gcancel --dry-run @",
  ]);
  return finishProgram(gcancel);
}

async function cancel(client: Client, ids: string[], wish: JobInput): Promise<void> {
  const results = await actOnJobs(client, "cancel", ids, wish);
  print(results.map(({ id }) => `Job ${id} cancelled.`));
  const over = results.filter(({ before }) => isFinal(before!)).map(({ id }) => id);
  if (over.length > 0) note(`Note: job ${formatIds(over)} had already ended, and keeps its state.`);
  const left = results.filter(({ after }) => after === "Running").map(({ id }) => id);
  if (left.length === 0) return;
  const remote = (await fetchJobs(client, left)).filter((job) => job.cluster).map(({ id }) => id);
  if (remote.length > 0) {
    note(`Note: job ${formatIds(remote)} shows as stopping until its cluster has ended it.`);
  }
  const stopping = [...new Set(left).difference(new Set(remote))];
  if (stopping.length > 0) {
    note(
      `Note: job ${
        formatIds(stopping)
      } is still stopping, and keeps its GPUs until its last process has gone.`,
    );
  }
}

async function preview(client: Client, ids: string[]): Promise<void> {
  const jobs = await findJobs(client, ids);
  const waiting = await client.get<WireJob[]>("/jobs", { state: "Queued,Hold" });
  const dependents = Map.groupBy(waiting, (job) => job.depends_on);
  const lines = jobs.flatMap(({ id, state }) => [
    [id, state, isFinal(state) ? "invalid" : "ok"],
    ...(dependents.get(id) ?? []).map((job) => [job.id, job.state, "blocked", id]),
  ]);
  write(lines.map((fields) => `${fields.join("\t")}\n`).join(""));
}
