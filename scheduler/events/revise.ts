/** Changing a job that waits or runs, and running an ended one again. */

import { hasEnded, isRunning, isWaiting, type Job, type Running } from "../model/job.ts";
import { memoized } from "../model/memo.ts";
import { chooseName } from "../model/names.ts";
import {
  BEARINGS,
  hereFirst,
  type JobIds,
  type JobSpec,
  SPEC_FIELDS,
  type SpecChange,
} from "../model/spec.ts";
import { formatDuration } from "../model/units.ts";
import { admitRunning } from "../policy/admission.ts";
import { describeObstacle, obstaclesTo } from "../policy/extension.ts";
import { checkQuotas, checkWidth } from "../policy/quotas.ts";
import { Refusal, type Step } from "../state/step.ts";
import { cancelIfBroken, latestAttempt, refuseCycle } from "./dependencies.ts";
import { wrongState } from "./lifecycle.ts";
import { specChecker, submit } from "./submit.ts";

function revised(job: Job, change: SpecChange): JobSpec {
  const { spec } = job;
  const isMoved = (change.directory ?? spec.directory) !== spec.directory;
  if (isMoved && spec.snapshot && !("snapshot" in change)) {
    throw new Refusal(
      "invalid",
      `Job ${job.id} runs a snapshot of its present directory. Add --snapshot or --no-snapshot.`,
    );
  }
  const variables = change.variables ? { ...spec.variables, ...change.variables } : spec.variables;
  const name = change.requestedName;
  const batch = spec.batch && name ? { ...spec.batch, name } : spec.batch;
  // A job that is given its place no longer waits to overflow.
  const placed = "cluster" in change && spec.overflow ? { ...spec, overflow: undefined } : spec;
  return hereFirst({ ...placed, ...change, ...variables && { variables }, ...batch && { batch } });
}

/** `mayOverrun`: a running job gets more time whatever it then runs into. */
export function update(step: Step, id: number, change: SpecChange, mayOverrun = false): Job {
  const job = step.job(id);
  if (isRunning(job)) return updateRunning(step, job, change, mayOverrun);
  if (!isWaiting(job)) throw wrongState(job, "updated", "queued, held or running");
  const spec = specChecker(step)(revised(job, change));
  if (change.gpus !== undefined) checkWidth(step.state, { ...job, spec });
  if (change.dependsOn) refuseCycle(step, id, spec.dependsOn!);
  const name = spec.requestedName === job.spec.requestedName ? job.name : newName(step, job, spec);
  const changed = step.put({ ...job, name, spec });
  if (spec.project !== job.spec.project) checkQuotas(step.state, [changed]);
  return cancelIfBroken(step, [changed])[0];
}

function newName(step: Step, job: Job, { requestedName }: JobSpec): string {
  const isTaken = (name: string): boolean => name !== job.name && step.state.jobs.isNameLive(name);
  return chooseName(job.id, requestedName, isTaken, step.random);
}

function updateRunning(
  step: Step,
  job: Job<Running>,
  change: SpecChange,
  mayOverrun: boolean,
): Job {
  if (SPEC_FIELDS.some((field) => field in change && !BEARINGS[field].runningFlag)) {
    const flags = SPEC_FIELDS.flatMap((field) => BEARINGS[field].runningFlag ?? []);
    throw new Refusal(
      "conflict",
      `Job ${job.id} is Running, and only these can be updated while it runs: ${flags.join(", ")}`,
    );
  }
  if (job.status.stopping) {
    throw new Refusal(
      "conflict",
      `Job ${job.id} is already being stopped, so it is too late to update it. ` +
        `Once it has ended, run it again with: gjob redo ${job.id}`,
    );
  }
  const spec = { ...job.spec, ...change };
  admitRunning(step.state, spec);
  if ("timeLimitMs" in change) {
    checkLimit(step, job, spec.timeLimitMs);
    if (!mayOverrun) refuseOverrun(step, job, spec.timeLimitMs);
  }
  const changed = step.put({ ...job, spec });
  step.effects.push({ kind: "revise", job: changed });
  return changed;
}

function checkLimit(step: Step, job: Job<Running>, limitMs: number | undefined): void {
  if (job.remote) {
    throw new Refusal(
      "conflict",
      `Job ${job.id} has been handed to the cluster ${job.spec.cluster}, which keeps its time ` +
        `limit. Ask there, with: scontrol update JobId=${job.remote.id ?? "ID"} TimeLimit=TIME`,
    );
  }
  const usedMs = step.now.tick - job.status.startedTick;
  if ((limitMs ?? Infinity) > usedMs) return;
  throw new Refusal(
    "invalid",
    `Job ${job.id} has already run for ${formatDuration(usedMs / 1000)}, and a time limit counts ` +
      `from the start. Give a longer one, or stop the job with: gcancel ${job.id}`,
  );
}

function refuseOverrun(step: Step, job: Job<Running>, limitMs: number | undefined): void {
  const [obstacle] = obstaclesTo(step.state, step.now, job, limitMs);
  if (!obstacle) return;
  const longest = formatDuration(obstacle.longestMs / 1000);
  const isPresent = longest === formatDuration(job.spec.timeLimitMs! / 1000);
  throw new Refusal(
    "conflict",
    `Job ${job.id} would run into ${describeObstacle(obstacle)}. The longest time limit that it ` +
      `can have is ${longest}${isPresent ? ", which it has now" : ""}. An admin can give it more.`,
  );
}

/** Sets how many jobs of a group may run at once. Returns the live jobs that it concerns. */
export function limitGroup(step: Step, group: string, maxConcurrent: number): Job[] {
  const { jobs } = step.state;
  // Anyone can name a group's id, but the group is its first member's.
  const first = jobs.list().find((job) => job.spec.group === group);
  if (!first) throw new Refusal("unknown", `No jobs found in group '${group}'`);
  const live = jobs.list({ live: true }).filter((job) =>
    job.spec.group === group && job.owner === first.owner
  ).toArray();
  return live.map((job) => step.put({ ...job, spec: { ...job.spec, maxConcurrent } }));
}

export interface Redo {
  readonly ids: readonly number[];
  /** Applies to `ids`, not to the jobs that `cascade` adds. */
  readonly change: SpecChange;
  /** What changes in single jobs, on top of that. */
  readonly each?: ReadonlyMap<number, SpecChange>;
  readonly held?: boolean;
  /** Also redo the jobs that were cancelled because these failed. */
  readonly cascade: boolean;
  readonly owner: (original: Job) => string;
}

/** Jobs that share a list get the same one. */
type ParentsOf = (job: Job) => JobIds | undefined;

/** Submits copies. A copy that depended on another of the originals depends on that one's copy. */
export function redo(step: Step, { ids, change, each, held, cascade, owner }: Redo): Job[] {
  const chosen = new Set(ids);
  const originals = [...chosen].map((id) => step.job(id));
  const unfinished = originals.find((job) => !hasEnded(job));
  if (unfinished) {
    throw wrongState(unfinished, "redone", "finished, failed, cancelled or timed-out");
  }

  const attached = originals.find((job) => job.spec.attached);
  if (attached) {
    throw new Refusal(
      "conflict",
      `Job ${attached.id} ran on a terminal, which a copy would not have. Start it again with grun.`,
    );
  }

  // The dependents of a job that was retried point at its last attempt.
  const retried = new Map(originals.map((job) => [latestAttempt(step.state.jobs, job).id, job.id]));
  const amongOriginals = memoized((parents: JobIds | undefined) =>
    parents?.map((id) => chosen.has(id) ? id : retried.get(id) ?? id)
  );
  const parentsOf: ParentsOf = ({ spec }) => amongOriginals(spec.dependsOn);

  const copies = new Map<number, number>();
  const all = cascade ? withVictims(step, originals, parentsOf) : originals;
  return inBatches(parentsFirst(all, parentsOf), parentsOf).flatMap((batch) => {
    const dependsOn = parentsOf(batch[0])?.map((id) => copies.get(id) ?? id);
    const drafts = batch.map((original) => {
      const isChosen = chosen.has(original.id);
      const spec = revised(original, {
        beginAt: undefined,
        restarts: undefined,
        packing: original.spec.packing && "auto",
        dependsOn,
        ...isChosen && { ...change, ...each?.get(original.id) },
      });
      return { owner: owner(original), spec, redoneFrom: original.id, held: isChosen && held };
    });
    const submitted = submit(step, drafts);
    for (const copy of submitted) copies.set(copy.redoneFrom!, copy.id);
    return submitted;
  });
}

/** Neighbours with the same parents stay together, so that their copies share one list too. */
function inBatches(jobs: readonly Job[], parentsOf: ParentsOf): Job[][] {
  const batches: Job[][] = [];
  for (const job of jobs) {
    const last = batches.at(-1);
    if (last && parentsOf(last[0]) === parentsOf(job)) last.push(job);
    else batches.push([job]);
  }
  return batches;
}

/** Adds the same owners' jobs that were cancelled because they depend on these, however indirectly. */
function withVictims(step: Step, roots: readonly Job[], parentsOf: ParentsOf): Job[] {
  const owners = new Set(roots.map(({ owner }) => owner));
  const cancelled = step.state.jobs.list().filter((job) =>
    hasEnded(job) && job.status.reason?.kind === "dependency" && owners.has(job.owner) &&
    !job.spec.attached
  );
  const victimsOf = memoized((_parent: number): Job[][] => []);
  for (const [parents, victims] of Map.groupBy(cancelled, parentsOf)) {
    for (const parent of parents ?? []) victimsOf(parent).push(victims);
  }
  const found = new Set<readonly Job[]>([roots]);
  for (const jobs of found) {
    for (const { id } of jobs) for (const victims of victimsOf(id)) found.add(victims);
  }
  return [...new Set([...found].flat())];
}

/** By id, except that a job follows those it depends on: an update can point at a later id. */
function parentsFirst(jobs: readonly Job[], parentsOf: ParentsOf): Job[] {
  const unplaced = new Map(jobs.map((job) => [job.id, job]));
  const ordered: Job[] = [];
  // Each list is gone through once: a search goes on where the last one stopped.
  const restOf = memoized((parents: JobIds | undefined) => (parents ?? []).values());
  for (const job of jobs.toSorted((a, b) => a.id - b.id)) {
    const path = unplaced.delete(job.id) ? [job] : [];
    while (path.length > 0) {
      const parent = restOf(parentsOf(path.at(-1)!)).find((id) => unplaced.has(id));
      if (parent === undefined) ordered.push(path.pop()!);
      else {
        path.push(unplaced.get(parent)!);
        unplaced.delete(parent);
      }
    }
  }
  return ordered;
}
