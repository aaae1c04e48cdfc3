/** What ran, runs and is reserved on each card, in a number of bars that a page can draw. */

import { type Job, type Now, timeLeft } from "../../scheduler/model/job.ts";
import { reservationsDuring } from "../../scheduler/policy/reservations.ts";
import type { Sources } from "../report/job-view.ts";
import { HOUR_MS, type JobIndex } from "./job-index.ts";
import type { Run, Timeline } from "./wire.ts";

/** A run that adds less than this part of the span to its neighbour's bar joins that bar. */
const GRAIN = 1 / 300;

function runOf({ id, name, owner, status }: Job, gpu: number, from: number, to: number): Run {
  return { id, name, user: owner, state: status.state, gpu, from, to, count: 1 };
}

/** Looks `hours` back, and half as far ahead. */
export function timelineOf(sources: Sources, index: JobIndex, hours: number, at: Now): Timeline {
  const { loop: { state }, observer } = sources;
  const [from, to] = [at.wall - hours * HOUR_MS, at.wall + hours * HOUR_MS / 2];
  const grain = (to - from) * GRAIN;

  const lanes = new Map<number, { -readonly [K in keyof Run]: Run[K] }[]>();
  for (const job of index.runsSince(from)) {
    const [start, end] = [job.status.startedAt!, job.status.finishedAt!];
    for (const gpu of job.status.gpuIds ?? []) {
      const lane = lanes.get(gpu) ?? [];
      lanes.set(gpu, lane);
      const later = lane.at(-1);
      const joins = later && (start >= later.from || later.to - start < grain);
      if (joins) [later.from, later.count] = [Math.min(start, later.from), later.count + 1];
      else lane.push(runOf(job, gpu, start, end));
    }
  }
  const running = state.jobs.running().flatMap((job) => {
    const left = Math.min(timeLeft(job, at), observer.likelyLeftMs(job) ?? Infinity);
    return job.status.gpuIds.map((gpu): Run => ({
      ...runOf(job, gpu, job.status.startedAt, at.wall),
      expected_end: left === Infinity ? undefined : at.wall + Math.max(0, left),
    }));
  });
  return {
    from,
    now: at.wall,
    to,
    runs: [...lanes.values(), running].flat(),
    reservations: reservationsDuring(state, from, to)
      .map(({ user, gpus, startAt, endAt }) => ({ user, gpus, from: startAt, to: endAt })),
  };
}
