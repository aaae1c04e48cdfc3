/** When waiting jobs should start, found by running this same scheduler on into the future. */

import { begin, end } from "./events/end.ts";
import { isRunning, type Job, type Now, type Running, timeLeft } from "./model/job.ts";
import { Standings } from "./policy/fair-share.ts";
import { nextPassIn, schedule } from "./schedule.ts";
import { compareJobs } from "./state/lanes.ts";
import { State } from "./state/state.ts";
import { Step } from "./state/step.ts";

/** How far down the queue a forecast goes. */
const MOST_JOBS = 300;
const MOST_STEPS = 4 * MOST_JOBS;

/**
 * Start times by job id, supposing that no job is added and none fails. A job runs to its time limit,
 * unless `likelyLeftMs` says that it ends sooner; with neither it never ends, and a job that has to
 * wait for it gets no time. Nor does one that waits for a job that `isStalled`, whatever its limit.
 */
export function forecast(
  state: State,
  start: Now,
  likelyLeftMs: (job: Job<Running>) => number | undefined,
  isStalled: (job: Job<Running>) => boolean = () => false,
): Map<number, number> {
  const { future, lastOfItsKind } = copyOf(state);
  const stalled = new Set(state.jobs.running().filter(isStalled).map(({ id }) => id));
  const endsAt = new Map(
    state.jobs.running().filter(({ id }) => !stalled.has(id)).map((job) => {
      const left = job.status.stopping
        ? 0
        : Math.min(timeLeft(job, start), likelyLeftMs(job) ?? Infinity);
      return [job.id, start.tick + Math.max(0, left)];
    }),
  );
  const starts = new Map<number, number>();
  for (let now = start, steps = 0; steps < MOST_STEPS; steps++) {
    const step = new Step(future, now, () => 0);
    for (const [id, tick] of endsAt) {
      const job = future.jobs.get(id)!;
      const byItself = isRunning(job) && job.status.stopping?.cause.kind !== "preempted";
      if (tick <= now.tick && endsAt.delete(id)) {
        end(step, id, { at: now.wall, exitCode: 0, byItself });
      }
    }
    schedule(step);
    for (const { kind, job } of step.effects) {
      if (stalled.has(job.id)) continue;
      if (kind === "launch") starts.set(job.id, now.wall);
      if (kind === "launch") begin(step, job.id, true);
      endsAt.set(job.id, now.tick + (kind === "launch" ? timeLeft(job, now) : 0));
    }
    // From here on, jobs that were left out of the copy would take part.
    if (step.effects.some(({ job }) => lastOfItsKind.has(job.id))) break;
    const ms = Math.min(
      Math.min(...endsAt.values()) - now.tick,
      Math.max(1, nextPassIn(future, now, Infinity)),
    );
    if (ms === Infinity) break;
    now = { ...now, wall: now.wall + ms, tick: now.tick + ms };
  }
  return starts;
}

function copyOf(state: State): { future: State; lastOfItsKind: Set<number> } {
  // A job's processes leave the card when the job ends. Nothing says when those that it left will.
  const running = new Set<number | undefined>(state.jobs.running().map(({ id }) => id));
  const cards = state.machine.cards.map((card) => ({
    ...card,
    processes: card.processes.filter(({ job }) => !running.has(job)),
  }));
  const future = new State(state.policy, { ...state.machine, cards });
  future.settings = state.settings;
  future.keeping.continueFrom(state.keeping);
  future.runTimes.continueFrom(state.runTimes);
  future.estimates.continueFrom(state.estimates);
  for (const [id, value] of state.reservations) future.apply(["reservation", id, value]);
  for (const [user, value] of state.usage) future.apply(["usage", user, value]);

  const lanes = state.jobs.lanes.all();
  const share = Math.ceil(MOST_JOBS / lanes.length);
  const heads = lanes.map((lane) => lane.jobs.ascending().take(share).toArray());
  const lastOfItsKind = new Set(
    heads.filter((jobs, n) => jobs.length < lanes[n].jobs.size).map((jobs) => jobs.at(-1)!.id),
  );
  const notReady = state.jobs.list({ live: true }).take(10 * MOST_JOBS)
    .filter((job) => job.status.state === "Queued" && !state.jobs.lanes.of(job)?.jobs.has(job))
    .take(MOST_JOBS);
  const jobs = [
    ...state.jobs.running(),
    ...state.jobs.remote().slice(0, MOST_JOBS),
    ...heads.flat(),
    ...notReady,
  ].filter((job) => (job.spec.dependsOn?.length ?? 0) <= MOST_JOBS || isRunning(job));
  const parents = jobs.flatMap((job) => isRunning(job) ? [] : job.spec.dependsOn ?? []).flatMap((
    id,
  ) => state.jobs.get(id) ?? []);
  for (const job of [...parents.filter(({ status }) => status.state === "Finished"), ...jobs]) {
    future.apply(["job", job.id, job]);
  }
  future.jobs.overtaking.continueFrom(state.jobs.overtaking);
  return { future, lastOfItsKind };
}

const MOST_COUNTED = 10_000;

/** The jobs whose turn for the same kind of resource comes before this one's, first to last. */
export function jobsAhead(state: State, now: Now, job: Job): Job[] {
  const standings = new Standings(state, now);
  const compare = (a: Job, b: Job): number =>
    compareJobs(a, standings.of(a.owner), b, standings.of(b.owner));
  const ahead: Job[] = [];
  for (const { jobs, blockedBy } of state.jobs.lanes.all()) {
    const competes = (jobs.first()!.spec.gpus > 0) === (job.spec.gpus > 0) &&
      blockedBy?.kind !== "quota" && blockedBy?.kind !== "group";
    if (!competes && !jobs.has(job)) continue;
    for (const other of jobs.ascending()) {
      if (compare(other, job) >= 0 || ahead.length === MOST_COUNTED) break;
      ahead.push(other);
    }
  }
  return ahead.sort(compare);
}
