/** gcancel: cancels jobs. */

import { UsageError, UserError } from "../../daemon/contract/errors.ts";
import { LIVE_STATES, parseStates } from "../../daemon/contract/states.ts";
import { formatIds } from "../../daemon/contract/text/id-list.ts";
import type { ActionResult, WireJob } from "../../daemon/contract/wire.ts";
import { isFinal, type JobState } from "../../scheduler/model/job.ts";
import { type Client, openClient } from "../shared/client/client.ts";
import {
  type ActionDetails,
  actOnJobs,
  BRIEF,
  type Choice,
  fetchJobs,
  findJobs,
  JOBS_HELP,
  NoJobChosen,
  resolveIds,
  sweepFlag,
} from "../shared/client/jobs.ts";
import {
  addAliases,
  type AnyCommand,
  examples,
  finishProgram,
  newProgram,
  Option,
} from "../shared/parse/command.ts";
import { graceFlag, stopSignalFlag } from "../shared/parse/stop-flags.ts";
import { printDone } from "../shared/terminal/done.ts";
import { note, write } from "../shared/terminal/output.ts";

export function program(): AnyCommand {
  const gcancel = newProgram(
    "gcancel",
    "Cancel jobs. A running job gets its stop signal, and its grace period to save a checkpoint.",
  )
    .argument("[jobs...]", JOBS_HELP)
    .addOption(sweepFlag())
    .addOption(new Option("-a, --all", "all your jobs that wait or run").conflicts("sweep"))
    .option(
      "-s, --states <states>",
      "only jobs in these states, such as Queued,Hold or PD; alone, all of yours in them",
      parseLiveStates,
    )
    .addOption(stopSignalFlag())
    .addOption(graceFlag())
    .option("--dry-run", "show what would be cancelled, and which jobs depend on it")
    // Rust gflow's own jobs report their result with these.
    .addOption(new Option("--finish <id>").hideHelp())
    .addOption(new Option("--fail <id>").hideHelp())
    .addOption(new Option("--kill, --cancel").hideHelp());
  addAliases(gcancel, { "--states": ["--state"] });
  gcancel.action(async (refs, { all, sweep, states, dryRun, finish, fail, stopSignal, grace }) => {
    const declared = finish ?? fail;
    if (all && refs.length > 0) throw new UsageError("Give either jobs or --all");
    const isAll = all || (states && !sweep);
    if (refs.length === 0 && declared === undefined && !isAll) {
      throw new UserError("No job ID given. Name the jobs, such as: gcancel 7 9-12");
    }
    const client = await openClient(gcancel);
    if (declared !== undefined) {
      await actOnJobs(client, finish ? "finish" : "fail", await resolveIds(client, [declared]));
      return;
    }
    const ids = await choose(client, refs, { sweep, among: states ?? LIVE_STATES });
    if (ids.length === 0) return;
    if (dryRun) await preview(client, ids, states);
    else await cancel(client, ids, { states, stop_signal: stopSignal, grace_secs: grace });
  });
  examples(gcancel, [
    "gcancel 42",
    "gcancel 1 2 5-9",
    "gcancel 'exp*'",
    "gcancel --sweep @ --states Queued",
    "gcancel --stop-signal TERM --grace 5m 42",
    "gcancel --dry-run @",
  ]);
  return finishProgram(gcancel);
}

function parseLiveStates(text: string): JobState[] {
  const states = parseStates(text);
  if (states.length > 0 && !states.some(isFinal)) return states;
  throw new UsageError(`Invalid value '${text}' for --states. Use ${LIVE_STATES.join(", ")}.`);
}

/** Without `refs`, all the user's own. That there is nothing to cancel is no error. */
async function choose(client: Client, refs: string[], choice: Choice): Promise<number[]> {
  if (refs.length === 0) {
    const own = await client.get<WireJob[]>("/jobs", {
      mine: true,
      state: choice.among!.join(),
      brief: true,
    });
    if (own.length === 0) note(`Note: you have no job that is ${choice.among!.join(" or ")}.`);
    return own.map(({ id }) => id);
  }
  try {
    return await resolveIds(client, refs, choice);
  } catch (error) {
    if (!(error instanceof NoJobChosen)) throw error;
    note(`Note: nothing was cancelled. ${error.message}`);
    return [];
  }
}

async function cancel(client: Client, ids: number[], details: ActionDetails): Promise<void> {
  const results = await actOnJobs(client, "cancel", ids, details);
  // A job can also end by itself just as it is cancelled.
  const wasCancelled = ({ before, after }: ActionResult): boolean =>
    !isFinal(before!) && (after === "Cancelled" || after === "Running");
  printDone(results.filter(wasCancelled).map(({ id }) => id), "cancelled");
  const over = results.filter((result) => !wasCancelled(result)).map(({ id }) => id);
  if (over.length > 0) note(`Note: job ${formatIds(over)} had already ended, and keeps its state.`);
  const attempts = await liveAttemptsAt(client, over, new Set(ids));
  if (attempts.length > 0) {
    const list = formatIds(attempts);
    note(`Note: the work goes on as job ${list}. To cancel that too: gcancel ${list}`);
  }
  if (details.states && results.length === 0 && Deno.exitCode === 0) {
    note(`Note: nothing was cancelled. None of these jobs is ${details.states.join(" or ")}.`);
  }
  const left = results.filter(({ after }) => after === "Running").map(({ id }) => id);
  if (left.length === 0) return;
  const remote = (await fetchJobs(client, left, BRIEF)).filter((job) => job.cluster).map(({ id }) =>
    id
  );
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

/** The waiting or running jobs as which the `ended` ones were queued again, except those `chosen`. */
async function liveAttemptsAt(
  client: Client,
  ended: readonly number[],
  chosen: ReadonlySet<number>,
): Promise<number[]> {
  const live: number[] = [];
  for (let ids = ended; ids.length > 0;) {
    const jobs = await fetchJobs(client, ids, BRIEF);
    for (const { id, state } of jobs) if (!isFinal(state) && !chosen.has(id)) live.push(id);
    ids = jobs.flatMap(({ retried_as }) => retried_as ?? []).filter((id) => !chosen.has(id));
  }
  return live.sort((a, b) => a - b);
}

async function preview(client: Client, ids: number[], states?: JobState[]): Promise<void> {
  const found = await findJobs(client, [formatIds(ids)], {}, BRIEF);
  const jobs = found.filter(({ state }) => states?.includes(state) ?? true);
  const waiting = await client.get<WireJob[]>("/jobs", { state: "Queued,Hold", brief: true });
  const dependents = Map.groupBy(waiting, (job) => job.depends_on);
  const lines = jobs.flatMap(({ id, state }) => [
    [id, state, isFinal(state) ? "invalid" : "ok"],
    ...(dependents.get(id) ?? []).map((job) => [job.id, job.state, "blocked", id]),
  ]);
  write(lines.map((fields) => `${fields.join("\t")}\n`).join(""));
}
