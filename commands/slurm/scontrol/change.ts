/** scontrol's requeue, hold, release and update. */

import { UsageError, UserError } from "../../../daemon/contract/errors.ts";
import { LIVE_STATES } from "../../../daemon/contract/states.ts";
import { toWireDuration } from "../../../daemon/contract/wire/time.ts";
import type { ActionResult, WireJob } from "../../../daemon/contract/wire.ts";
import { STOP_SIGNALS } from "../../../scheduler/model/spec.ts";
import { ApiError, type Client } from "../../shared/client/client.ts";
import { parseTimeLimit } from "../../shared/parse/values.ts";
import { printError } from "../../shared/terminal/output.ts";
import { findLatest, selectJobs } from "../job-ids.ts";
import { nameOf } from "../jobs.ts";
import { commaList, isShortFor } from "../program.ts";

const isWaiting = ({ state }: WireJob): boolean => state === "Queued" || state === "Hold";
const isLive = ({ state }: WireJob): boolean => LIVE_STATES.includes(state);

/** For `12,13_4`, `JobId=12` or `name=train`: the jobs of each. */
async function findEach(client: Client, words: readonly string[]): Promise<WireJob[][]> {
  const name = /^(?:job)?name=(.*)$/is.exec(words.join(" "))?.[1];
  if (name !== undefined) {
    const live = await selectJobs(client, undefined, { mine: true, state: LIVE_STATES.join() });
    const named = live.filter((job) => nameOf(job) === name);
    if (named.length > 0) return [named];
    throw new UserError(`You have no waiting or running job named '${name}'`);
  }
  const ids = commaList(words.map((word) => word.replace(/^job(id)?(=|$)/i, "")).join());
  if (ids.length === 0) throw new UsageError("Give a job's id, such as 12 or 12_3");
  return await findLatest(client, ids);
}

/** Of an array, those that fit. If none does, one that does not, for the daemon to say why. */
async function choose(
  client: Client,
  words: readonly string[],
  fits: (job: WireJob) => boolean,
): Promise<WireJob[]> {
  const groups = await findEach(client, words);
  return groups.flatMap((jobs) => jobs.some(fits) ? jobs.filter(fits) : jobs.slice(0, 1));
}

async function act(client: Client, jobs: readonly WireJob[], request: object): Promise<void> {
  const ids = jobs.map(({ id }) => id);
  const results = await client.post<ActionResult[]>("/jobs/actions", { ...request, ids });
  for (const { error } of results) if (error) printError(error);
}

export async function requeueJobs(
  client: Client,
  words: readonly string[],
  hold: boolean,
): Promise<void> {
  // In a job that requeues itself, the stop signal can come before the answer. Programs would take
  // this one's death for a failure.
  if (Deno.env.has("GFLOW_JOB_ID")) {
    for (const signal of STOP_SIGNALS) {
      if (signal !== "SIGKILL") Deno.addSignalListener(signal, () => {});
    }
  }
  // A job that has only just begun may still show as waiting.
  const fits = (job: WireJob): boolean =>
    !isWaiting(job) || `${job.id}` === Deno.env.get("GFLOW_JOB_ID");
  await act(client, await choose(client, words, fits), { action: "requeue", hold });
}

export async function holdJobs(client: Client, words: readonly string[]): Promise<void> {
  await act(client, await choose(client, words, isWaiting), { action: "hold" });
}

export async function releaseJobs(client: Client, words: readonly string[]): Promise<void> {
  const jobs = await choose(client, words, isLive);
  await act(client, jobs.filter(({ state }) => state !== "Running"), { action: "release" });
}

/** In seconds; null for no limit. */
function newLimit(text: string, job: WireJob): number | null {
  const [, sign, time] = /^([+-]?)(.*)$/s.exec(text)!;
  const seconds = parseTimeLimit(time);
  if (!sign) return seconds || null;
  if (!job.time_limit) {
    throw new UserError(`Job ${job.id} has no time limit to change. Leave out the ${sign}.`);
  }
  const changed = job.time_limit.secs + (sign === "+" ? seconds : -seconds);
  if (changed > 0) return changed;
  throw new UserError(`That would leave job ${job.id} no time. To stop it, use scancel.`);
}

export async function updateJobs(client: Client, words: readonly string[]): Promise<void> {
  let ids: string | undefined;
  let limit: string | undefined;
  for (const word of words.join(" ").replace(/\b(job(?:id)?) +/i, "$1=").split(/ +/)) {
    const [, key = word, sign = "", value] = /^(\w+)([+-])?=(.*)$/s.exec(word) ?? [];
    if (isShortFor(key, "jobid", 3)) ids = value;
    else if (isShortFor(key, "timelimit", 4) && value !== undefined) limit = sign + value;
    else if (word) {
      throw new UsageError(
        `gflow's scontrol can update only a job's TimeLimit, and not '${key}'. See gjob update --help.`,
      );
    }
  }
  if (ids === undefined || limit === undefined) {
    throw new UsageError(
      "Give a job and a limit, as in: scontrol update JobId=12 TimeLimit=4:00:00",
    );
  }
  const jobs = await choose(client, [ids], isLive);
  // All of them first, so that a mistake changes no job.
  const limits = jobs.map((job) => newLimit(limit, job));
  for (const [at, { id }] of jobs.entries()) {
    const time_limit = limits[at] && toWireDuration(limits[at] * 1000);
    await client.request("PATCH", `/jobs/${id}`, { time_limit }).catch((error) => {
      if (!(error instanceof ApiError)) throw error;
      printError(error);
    });
  }
}
