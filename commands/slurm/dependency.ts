/** Slurm's `--dependency`, as the jobs to wait for. */

import { UserError } from "../../daemon/contract/errors.ts";
import type { WireConditions } from "../../daemon/contract/job/conditions.ts";
import type { JobInput } from "../../daemon/contract/job/input.ts";
import { LIVE_STATES } from "../../daemon/contract/states.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import type { Client } from "../shared/client/client.ts";
import { findBySlurmIds, parseJobId, selectJobs } from "./job-ids.ts";
import { arrayOf } from "./jobs.ts";

const OUTCOMES = {
  afterok: "finished",
  afterany: "ended",
  afternotok: "failed",
  after: "started",
  aftercorr: "finished",
  singleton: "ended",
} as const;

type Kind = keyof typeof OUTCOMES;

interface Clause {
  readonly kind: Kind;
  /** `12` or `12_3`. Empty for a singleton. */
  readonly job: string;
  readonly delayMinutes?: number;
}

export interface Dependency {
  readonly clauses: readonly Clause[];
  readonly oneIsEnough: boolean;
}

export type DependencyKeys = Pick<
  JobInput,
  "depends_on_ids" | "dependency_mode" | "dependency_conditions"
>;

export function parseDependency(text: string): Dependency {
  const invalid = (advice: string): UserError =>
    new UserError(`Cannot wait for '${text}'. ${advice}`);
  const usage = "Use afterok:ID, afterany:ID, afternotok:ID, after:ID, aftercorr:ID or singleton.";
  const oneIsEnough = text.includes("?");
  if (oneIsEnough && text.includes(",")) throw invalid("Use either , or ? in one list.");
  let kind: Kind = "afterany";
  const clauses = text.trim().split(/[,?]/).flatMap((part): Clause[] => {
    if (part === "singleton") return [{ kind: part, job: "" }];
    const [, named, jobs] = /^(?:(after(?:ok|any|notok|corr)?):)?(.*)$/s.exec(part)!;
    kind = named as Kind ?? kind;
    return jobs.split(":").map((item) => {
      const [, job, delay] = /^(\d{1,9}(?:_\d{1,9})?)(?:_\*)?(?:\+(\d{1,7}))?$/.exec(item) ?? [];
      if (!job || (delay && kind !== "after")) throw invalid(usage);
      if (delay && oneIsEnough) throw invalid("A delay cannot be in a list with ?. Use --begin.");
      return { kind, job, delayMinutes: Number(delay) || undefined };
    });
  });
  return { clauses, oneIsEnough };
}

/** For the `slurm.after` key, which is enough where all are waited for in the same way. */
export function commonAfter({ clauses }: Dependency): "any" | "notok" | undefined {
  const areAll = (outcome: string): boolean =>
    clauses.every(({ kind }) => OUTCOMES[kind] === outcome);
  return areAll("ended") ? "any" : areAll("failed") ? "notok" : undefined;
}

/** For each clause, its jobs by their task numbers: of each, the latest attempt or copy. */
async function findParents(
  client: Client,
  clauses: readonly Clause[],
  ownName: string,
): Promise<Map<number | null, WireJob>[]> {
  const ids = clauses.map(({ job }) => job ? parseJobId(job) : undefined);
  const found = await findBySlurmIds(client, ids.filter((id) => id !== undefined));
  const live = ids.includes(undefined)
    ? await selectJobs(client, undefined, { mine: true, state: LIVE_STATES.join() })
    : [];
  return ids.map((id) => {
    const jobs = id ? found.get(id)! : live.filter(({ slurm }) => slurm?.name === ownName);
    if (id && jobs.length === 0) throw new UserError(`Dependency job ${id.text} not found`);
    const keyOf = (job: WireJob): number | null =>
      !id ? job.id : arrayOf(job) === null ? null : job.task_id;
    return new Map(jobs.toSorted((a, b) => a.id - b.id).map((job) => [keyOf(job), job]));
  });
}

function rangesOf(places: readonly number[]): [number, number][] {
  const ranges: [number, number][] = [];
  for (const place of places) {
    if (ranges.at(-1)?.[1] === place) ranges.at(-1)![1]++;
    else ranges.push([place, place + 1]);
  }
  return ranges;
}

function keysOf({ clauses, oneIsEnough }: Dependency, groups: readonly number[][]): DependencyKeys {
  // A singleton without a namesake is met already.
  const isMet = oneIsEnough && groups.some((ids) => ids.length === 0);
  const depends_on_ids = isMet ? [] : [...new Set(groups.flat())];
  if (depends_on_ids.length === 0) return { depends_on_ids };
  const places = new Map(depends_on_ids.map((id, place) => [id, place]));
  const conditions: WireConditions = clauses.map(({ kind, delayMinutes }, n) => ({
    outcome: OUTCOMES[kind],
    ranges: rangesOf(groups[n].map((id) => places.get(id)!)),
    // An array has failed if one of its tasks has, but has succeeded only if all have.
    any: kind === "afternotok",
    delay_secs: delayMinutes && delayMinutes * 60,
  }));
  const [{ outcome, any }] = conditions;
  const isAny = clauses.length === 1 ? any : oneIsEnough;
  const isPlain = outcome !== "started" &&
    conditions.every((each, n) =>
      each.outcome === outcome && (groups[n].length <= 1 || each.any === isAny)
    );
  return {
    depends_on_ids,
    dependency_mode: isAny ? "Any" : "All",
    dependency_conditions: isPlain ? undefined : conditions.filter(({ ranges }) => ranges.length),
  };
}

/** The keys for the new job or, given its number, for one of its array's tasks. */
export async function resolveDependency(
  client: Client,
  dependency: Dependency,
  ownName: string,
): Promise<(task?: number) => DependencyKeys> {
  const { clauses } = dependency;
  const parents = await findParents(client, clauses, ownName);
  const whole = parents.map((jobs) => Array.from(jobs.values(), ({ id }) => id));
  return (task) =>
    keysOf(
      dependency,
      clauses.map(({ kind }, n) => {
        // As in Slurm, a task without a counterpart waits for the whole array.
        const counterpart = kind === "aftercorr" && task !== undefined && parents[n].get(task);
        return counterpart ? [counterpart.id] : whole[n];
      }),
    );
}
