/** scancel: cancels or signals jobs as Slurm does. */

import { UserError } from "../../../daemon/contract/errors.ts";
import { MAX_IDS } from "../../../daemon/contract/limits.ts";
import { signalNamed, type SignalTarget } from "../../../daemon/contract/signals.ts";
import { LIVE_STATES } from "../../../daemon/contract/states.ts";
import type { ActionResult, WireJob } from "../../../daemon/contract/wire.ts";
import { ApiError, type Client, openClient } from "../../shared/client/client.ts";
import { BRIEF, fetchJobs } from "../../shared/client/jobs.ts";
import {
  addAliases,
  type AnyCommand,
  examples,
  finishProgram,
} from "../../shared/parse/command.ts";
import { note, printError, warn } from "../../shared/terminal/output.ts";
import { findBySlurmIds, type JobId, parseJobId, selectJobs } from "../job-ids.ts";
import { passes, toEntries } from "../jobs.ts";
import { acceptClusters, commaList, newSlurmProgram, ownerQuery } from "../program.ts";
import { parseSlurmStates } from "../words.ts";

export function program(): AnyCommand {
  const scancel = newSlurmProgram("scancel", "Cancel or signal jobs as Slurm's scancel does.")
    .argument("[ids...]", "12 is a job or a whole array; 12_3 and 12_[1-3] are array tasks")
    .option("-u, --user <user>", "only this user's jobs", commaList)
    .option("--me", "only your own jobs")
    .option("-n, --name <name>", "only jobs with this name", commaList)
    .option("-t, --state <state>", "only PENDING or RUNNING jobs", commaList)
    .option("-p, --partition <name>", "only jobs that asked for this partition", commaList)
    .option("-A, --account <name>", "only jobs of this account or project", commaList)
    .option("-s, --signal <signal>", "do not cancel, but send this signal to what srun started")
    .option("-b, --batch", "send the signal to the script's shell alone")
    .option("-f, --full", "send the signal to all of the job's processes")
    .option("-Q, --quiet", "say nothing about ids that name no job")
    .option("-v, --verbose", "name each job");
  acceptClusters(scancel, "--ctld");
  addAliases(scancel, { "--name": ["--jobname"] });
  scancel.action(async (words, options) => {
    const { user, me, name, state, partition, account, batch, full } = options;
    const ids = words.length > 0 ? commaList(words.join(",")).map(parseWholeJob) : undefined;
    if (ids?.length === 0 || !(ids ?? user ?? me ?? name ?? state ?? partition ?? account)) {
      throw new UserError("No job identification provided. Give ids, or a filter such as --me.");
    }
    const signal = options.signal === undefined ? undefined : parseSignal(options.signal);
    const states = state && parseSlurmStates(state);

    const client = await openClient(scancel);
    // Without ids, a filter reaches other people's jobs only for root or by their name.
    const owners = ownerQuery(user, me || (!ids && !user && Deno.uid() !== 0));
    const live = await selectJobs(client, ids, { ...owners, state: LIVE_STATES.join(",") });
    const jobs = live.filter((job) => passes(job, { ...options, states }));
    if (ids && !options.quiet) {
      for (const [{ text }, found] of await findBySlurmIds(client, ids)) {
        if (found.length === 0) warn(`Invalid job id specified: there is no job ${text}.`);
      }
    }
    if (options.verbose) {
      const verb = signal ? `Sending ${signal} to` : "Terminating";
      for (const { id } of toEntries(jobs, "none")) note(`scancel: ${verb} job ${id}`);
    }
    if (!signal || (signal === "SIGKILL" && !batch)) return cancel(client, jobs, signal);
    for (const job of jobs) {
      if (job.state === "Running") {
        await send(client, job, signal, batch ? "batch" : full || !job.slurm ? "all" : "steps");
      } else if (!options.quiet) warn(`Job ${job.id} has not started, so it got no signal.`);
    }
  });
  examples(scancel, ["scancel 12 '13_[4-9]'", "scancel --me -t PENDING", "scancel -b -s USR1 12"]);
  return finishProgram(scancel);
}

function parseWholeJob(text: string): JobId {
  const id = parseJobId(text);
  if (id.step === undefined) return id;
  throw new UserError(
    `'${text}' is a step, and gflow cancels only whole jobs. Leave out the step.`,
  );
}

function parseSignal(text: string): string {
  const signal = signalNamed(text);
  if (signal) return signal;
  throw new UserError(`Unknown job signal '${text}'. Use a name such as USR1, or its number.`);
}

/** With `signal`, a job that does not go at once gets that in place of its grace period. */
async function cancel(client: Client, jobs: readonly WireJob[], signal?: string): Promise<void> {
  // The latest first, so that a cancelled job does not make room for one that is still to go.
  const all = jobs.map(({ id }) => id);
  while (all.length > 0) {
    const request = { action: "cancel", ids: all.splice(-MAX_IDS) };
    const results = await client.post<ActionResult[]>("/jobs/actions", request);
    // One that has ended in the meantime may live on in a new attempt.
    const ended = results.filter(({ before }) => before && !LIVE_STATES.includes(before));
    for (const { retried_as } of await fetchJobs(client, ended.map(({ id }) => id), BRIEF)) {
      if (retried_as !== null) all.push(retried_as);
    }
    for (const { id, error, after } of results) {
      if (error) printError(error);
      // It may have gone in the meantime.
      if (signal && after === "Running") {
        await client.post(`/jobs/${id}/signal`, { signal }).catch(() => {});
      }
    }
  }
}

async function send(client: Client, job: WireJob, signal: string, to: SignalTarget): Promise<void> {
  try {
    const path = `/jobs/${job.id}/signal`;
    const { processes } = await client.post<{ processes: number }>(path, { signal, to });
    if (processes === 0 && to === "steps") {
      warn(`Job ${job.id} runs nothing under srun, so nothing got the signal. Add -b or -f.`);
    }
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    printError(error);
  }
}
