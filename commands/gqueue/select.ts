/** The jobs that gqueue's flags ask for. They come a page at a time, and only a part of each is kept. */

import { stateToShow } from "../../daemon/contract/job-facts.ts";
import { FINAL_STATES, LIVE_STATES } from "../../daemon/contract/states.ts";
import { nameMatcher } from "../../daemon/contract/text/name-pattern.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import type { JobState } from "../../scheduler/model/job.ts";
import type { Client, Query } from "../shared/client/client.ts";
import { pagesOfJobs, resolveIds } from "../shared/client/jobs.ts";
import type { Sessions } from "../shared/client/sessions.ts";

export type SortKey = (job: WireJob) => number | string;

export interface Selection {
  readonly all?: boolean;
  readonly completed?: boolean;
  readonly states?: readonly JobState[];
  readonly user?: readonly string[];
  readonly jobs?: string;
  readonly sweep?: boolean;
  readonly names?: readonly string[];
  readonly project?: string;
  readonly since?: number;
  readonly tmux?: boolean;
  readonly sort?: SortKey;
  readonly output?: string;
}

/** A table shows a job that waits on its cluster as queued, and is filtered by what it shows. */
function statesShown({ states, output = "table" }: Selection): readonly JobState[] | undefined {
  return output === "table" ? states : undefined;
}

function queryOf(flags: Selection): Query {
  const { user, jobs: ids } = flags;
  const anyState = flags.all || ids !== undefined;
  const states = flags.states ?? (flags.completed ? FINAL_STATES : anyState ? [] : LIVE_STATES);
  return {
    state: (statesShown(flags)?.includes("Queued") ? [...states, "Running"] : states).join(),
    mine: user === undefined && ids === undefined,
    user: user?.some((name) => name === "all" || name === "*") ? undefined : user?.join(),
    project: flags.project?.trim(),
    created_after: flags.since === undefined ? undefined : Math.floor(flags.since / 1000),
  };
}

/** `keep` is also told whether the job's tmux session or process exists. */
export async function select<Kept>(
  client: Client,
  flags: Selection,
  detail: { readonly insight: boolean; readonly brief: boolean },
  keep: (job: WireJob, live: boolean) => Kept,
): Promise<Kept[]> {
  const { jobs: refs, sweep, sort } = flags;
  const ids = refs === undefined ? undefined : await resolveIds(client, [refs], { sweep });
  const matchers = flags.names?.map(nameMatcher);
  const isNamed = ({ run_name, requested_name }: WireJob): boolean =>
    matchers?.some((matches) => matches(run_name) || matches(requested_name ?? run_name)) ?? true;
  const isInState = (job: WireJob): boolean =>
    statesShown(flags)?.includes(stateToShow(job)) ?? true;
  const kept: Kept[] = [];
  const keys: ReturnType<SortKey>[] = [];
  let sessions: Sessions | undefined;
  for await (const page of pagesOfJobs(client, ids, { ...queryOf(flags), ...detail })) {
    const jobs = page.filter(isNamed).filter(isInState);
    // Only tmux knows of a session that outlived its job.
    if (flags.tmux || jobs.some((job) => job.keep_session && job.finished_at)) {
      sessions ??= await (await import("../shared/client/sessions.ts")).Sessions.list(client);
    }
    for (const job of jobs) {
      const hasSession = sessions?.of(job) !== undefined;
      if (flags.tmux && !hasSession) continue;
      kept.push(keep(job, (job.state === "Running" && !job.cluster) || hasSession));
      if (sort) keys.push(sort(job));
    }
  }
  if (!sort) return kept;
  const compare = (a: number, b: number): number =>
    Number(keys[a] > keys[b]) - Number(keys[a] < keys[b]);
  return [...kept.keys()].sort(compare).map((at) => kept[at]);
}
