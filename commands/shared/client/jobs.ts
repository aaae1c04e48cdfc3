/** Naming jobs on a command line, fetching them, and acting on several at once. */

import { UserError } from "../../../daemon/contract/errors.ts";
import type { JobInput } from "../../../daemon/contract/job/input.ts";
import { formatIds, parseJobIds } from "../../../daemon/contract/text/id-list.ts";
import { splitNames } from "../../../daemon/contract/text/name-pattern.ts";
import type { ActionResult, Chosen, WireJob } from "../../../daemon/contract/wire.ts";
import type { JobState } from "../../../scheduler/model/job.ts";
import { Option } from "../parse/command.ts";
import { printError } from "../terminal/output.ts";
import { ApiError, type Client, type Query } from "./client.ts";

/** Keeps a request's address short, and its answer small. */
const JOBS_PER_REQUEST = 500;
const MOST_IDS_SHOWN = 20;

/**
 * Leaves out `depends_on_ids`, and the explanation that lists them. Each task of an array may have
 * thousands, so a command that asks about many jobs and shows neither should add this.
 */
export const BRIEF: Query = { brief: true };

/** How names and patterns are turned into jobs. An id always counts as it is given. */
export interface Choice {
  /** Each job stands for its whole sweep or array. */
  readonly sweep?: boolean;
  /** The states that the command can act on. */
  readonly among?: readonly JobState[];
}

export const JOBS_HELP =
  "ids, ranges such as 4-9, @ for your latest, names, or patterns such as 'exp*'";
export const JOB_HELP = "an id, @ for your latest job, or a name";

export function sweepFlag(): Option<"--sweep"> {
  return new Option("--sweep", "the whole sweep or array of each job");
}

const isName = (part: string): boolean => !/^([\d\s-]*$|@)/.test(part);

/**
 * Ids, ranges, `@`, `@~N`, names and patterns, in one argument or several. `@~N` is the Nth latest
 * job, so `@~1` is `@`; but a list that has both means two jobs, and there `@~N` counts back from `@`.
 */
export async function resolveIds(
  client: Client,
  args: readonly string[],
  { sweep, among }: Choice = {},
): Promise<number[]> {
  const parts = splitNames(args.join(","));
  const shift = parts.includes("@") && parts.includes("@~1") ? 1 : 0;
  const names = parts.filter(isName);
  const numbers = [];
  for (const part of parts.filter((each) => !isName(each))) {
    numbers.push(part.startsWith("@") ? await resolveShorthand(client, part, shift) : part);
  }
  const ids = names.length > 0 && numbers.join("") === "" ? [] : parseJobIds(numbers.join(","));
  if (names.length === 0 && !sweep) return ids;

  const chosen = await client.get<Chosen[]>("/choice", {
    ids: formatIds(ids),
    names: names.join(),
    sweep,
  });
  const wanted = chosen.filter(({ state }) => among?.includes(state) ?? true).map(({ id }) => id);
  // A sweep stands in for its job. An id that names none is left for the caller to report.
  const found = sweep ? await fetchJobs(client, ids, BRIEF) : [];
  const given = new Set(ids).difference(new Set(found.map(({ id }) => id)));
  const all = [...given.union(new Set(wanted))].sort((a, b) => a - b);
  if (all.length === 0) throw new NoJobChosen(chosen, among!);
  return all;
}

/** There are such jobs, but none in a state that the command can act on. */
export class NoJobChosen extends UserError {
  constructor(chosen: readonly Chosen[], among: readonly JobState[]) {
    const byState = Map.groupBy(chosen, ({ state }) => state);
    const found = [...byState].map(([state, jobs]) => `${jobs.length} ${state}`);
    super(`None of these jobs is ${among.join(" or ")}: there are ${found.join(", ")}.`);
  }
}

async function resolveShorthand(client: Client, text: string, shift: number): Promise<number> {
  const match = /^@(?:~([1-9]\d{0,8}))?$/.exec(text);
  if (!match) {
    throw new UserError(`Invalid job ID '${text}'. @ is your latest job, and @~2 the one before.`);
  }
  const back = match[1] ? Number(match[1]) + shift : 1;
  try {
    const shorthand = `@~${back}`;
    return (await client.get<{ job_id: number }>("/jobs/resolve-dependency", { shorthand })).job_id;
  } catch (error) {
    if (!(error instanceof ApiError && error.status === 400)) throw error;
    const have = back === 1 ? "no jobs" : `fewer than ${back} jobs`;
    throw new UserError(`Cannot resolve '${text}': you have submitted ${have}`);
  }
}

/** Those of `ids` that exist, or without `ids` all that the query selects. By id. */
export async function* pagesOfJobs(
  client: Client,
  ids: readonly number[] | undefined,
  query: Query,
): AsyncGenerator<WireJob[]> {
  const get = (part: Query): Promise<WireJob[]> => client.get("/jobs", { ...query, ...part });
  if (ids) {
    for (let at = 0; at < ids.length; at += JOBS_PER_REQUEST) {
      yield await get({ ids: formatIds(ids.slice(at, at + JOBS_PER_REQUEST)) });
    }
    return;
  }
  let page: WireJob[] = [];
  do {
    page = await get({ limit: JOBS_PER_REQUEST, after_id: page.at(-1)?.id });
    yield page;
  } while (page.length === JOBS_PER_REQUEST);
}

/** Those that exist, by id. */
export async function fetchJobs(
  client: Client,
  ids: readonly number[],
  query: Query = {},
): Promise<WireJob[]> {
  return (await Array.fromAsync(pagesOfJobs(client, ids, query))).flat();
}

function reportMissing(missing: readonly number[]): void {
  if (missing.length === 0) return;
  printError(`Job${missing.length > 1 ? "s" : ""} ${formatIds(missing)} not found`);
}

/** Reports the ids that name no job, and returns the rest. */
export async function findJobs(
  client: Client,
  args: readonly string[],
  choice: Choice = {},
  query: Query = {},
): Promise<WireJob[]> {
  const ids = await resolveIds(client, args, choice);
  const jobs = await fetchJobs(client, ids, query);
  const found = new Set(jobs.map(({ id }) => id));
  reportMissing(ids.filter((id) => !found.has(id)));
  return jobs;
}

export async function findOneJob(client: Client, ref: string): Promise<WireJob> {
  const ids = await resolveIds(client, [ref]);
  if (ids.length > 1) {
    const some = isName(ref) ? ` (${formatIds(ids.slice(-MOST_IDS_SHOWN))})` : "";
    throw new UserError(`'${ref}' names ${ids.length} jobs${some}. Give one.`);
  }
  const [job] = await fetchJobs(client, ids);
  if (!job) throw new UserError(`Job ${ids[0]} not found`);
  return job;
}

export interface ActionDetails extends Pick<JobInput, "stop_signal" | "grace_secs"> {
  readonly at?: number;
  /** Jobs in any other state are skipped. */
  readonly states?: readonly JobState[];
}

/** Reports the jobs that it could not be done to, and returns the rest. */
export async function actOnJobs(
  client: Client,
  action: "cancel" | "hold" | "release" | "finish" | "fail",
  ids: readonly number[],
  details: ActionDetails = {},
): Promise<ActionResult[]> {
  const results = await client.post<ActionResult[]>("/jobs/actions", { action, ids, ...details });
  const isMissing = ({ id, error }: ActionResult): boolean => error === `Job ${id} not found`;
  for (const result of results) if (result.error && !isMissing(result)) printError(result.error);
  reportMissing(results.filter(isMissing).map(({ id }) => id));
  return results.filter(({ error, skipped }) => error === undefined && !skipped);
}
