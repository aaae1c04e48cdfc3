/** Naming jobs on a command line, fetching them, and acting on several at once. */

import { UserError } from "../../../daemon/contract/errors.ts";
import type { JobInput } from "../../../daemon/contract/job/input.ts";
import { formatIds, parseJobIds } from "../../../daemon/contract/text/id-list.ts";
import type { ActionResult, WireJob } from "../../../daemon/contract/wire.ts";
import { printError } from "../terminal/output.ts";
import { ApiError, type Client, type Query } from "./client.ts";

/** Keeps a request's address short. */
const IDS_PER_REQUEST = 2000;

/**
 * Ids, ranges, `@` and `@~N`, in one argument or several. `@~N` is the Nth latest job, so `@~1` is
 * `@`; but a list that has both means two jobs, and there `@~N` counts back from `@`.
 */
export async function resolveIds(client: Client, args: readonly string[]): Promise<number[]> {
  const parts = args.join(",").split(",").map((part) => part.trim());
  const shift = parts.includes("@") && parts.includes("@~1") ? 1 : 0;
  const resolved = [];
  for (const part of parts) {
    resolved.push(part.startsWith("@") ? await resolveShorthand(client, part, shift) : part);
  }
  return parseJobIds(resolved.join(","));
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

/** Those that exist, by id. */
export async function fetchJobs(
  client: Client,
  ids: readonly number[],
  query: Query = {},
): Promise<WireJob[]> {
  const pages = [];
  for (let at = 0; at < ids.length; at += IDS_PER_REQUEST) {
    const some = formatIds(ids.slice(at, at + IDS_PER_REQUEST));
    pages.push(await client.get<WireJob[]>("/jobs", { ...query, ids: some }));
  }
  return pages.flat();
}

function reportMissing(missing: readonly number[]): void {
  if (missing.length === 0) return;
  printError(`Job${missing.length > 1 ? "s" : ""} ${formatIds(missing)} not found`);
}

/** Reports the ids that name no job, and returns the rest. */
export async function findJobs(
  client: Client,
  args: readonly string[],
  query: Query = {},
): Promise<WireJob[]> {
  const ids = await resolveIds(client, args);
  const jobs = await fetchJobs(client, ids, query);
  const found = new Set(jobs.map(({ id }) => id));
  reportMissing(ids.filter((id) => !found.has(id)));
  return jobs;
}

export async function findOneJob(client: Client, ref: string): Promise<WireJob> {
  const ids = await resolveIds(client, [ref]);
  if (ids.length > 1) throw new UserError(`'${ref}' names ${ids.length} jobs. Give one.`);
  const [job] = await fetchJobs(client, ids);
  if (!job) throw new UserError(`Job ${ids[0]} not found`);
  return job;
}

/** Reports the jobs that it could not be done to, and returns the rest. */
export async function actOnJobs(
  client: Client,
  action: "cancel" | "hold" | "release" | "finish" | "fail",
  args: readonly string[],
  details: { at?: number } & Pick<JobInput, "stop_signal" | "grace_secs"> = {},
): Promise<ActionResult[]> {
  const ids = await resolveIds(client, args);
  const results = await client.post<ActionResult[]>("/jobs/actions", { action, ids, ...details });
  const isMissing = ({ id, error }: ActionResult): boolean => error === `Job ${id} not found`;
  for (const result of results) if (result.error && !isMissing(result)) printError(result.error);
  reportMissing(results.filter(isMissing).map(({ id }) => id));
  return results.filter(({ error }) => error === undefined);
}
