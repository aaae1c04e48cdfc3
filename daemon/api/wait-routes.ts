/** Waiting for jobs to end, by a long poll. */

import * as v from "valibot";
import { latestAttempt } from "../../scheduler/events/dependencies.ts";
import { type Ended, hasEnded, type Job } from "../../scheduler/model/job.ts";
import { Rejection } from "../access/rejection.ts";
import { MAX_IDS } from "../contract/limits.ts";
import type { WaitResult } from "../contract/wire.ts";
import { count, described } from "../contract/wire/values.ts";
import type { Loop } from "../engine/loop.ts";
import { now } from "../os/clock.ts";
import { Explainer } from "../report/explain.ts";
import type { App, Services } from "./context.ts";
import { readBody } from "./request.ts";

/** A client asks again after this, so one that has gone is soon forgotten. */
export const LONGEST_POLL_MS = 30_000;

export const waitInput = v.object({
  ids: v.optional(v.pipe(v.array(count), v.maxLength(MAX_IDS)), []),
  all: v.optional(described(
    v.object({ since: v.number(), except: v.optional(count) }),
    "Wait for every live job of the caller's instead, but for except. The answer has the jobs " +
      "that ended after since (Unix ms), less any failure that an earlier wait has reported",
  )),
  timeout_ms: v.optional(v.number(), LONGEST_POLL_MS),
});

/** Whether the condition came true in time. It is tried after each change of the state. */
export function waitUntil(
  loop: Loop,
  condition: () => boolean,
  timeoutMs: number,
): Promise<boolean> {
  if (condition()) return Promise.resolve(true);
  return new Promise((resolve) => {
    const finish = (met: boolean): void => {
      clearTimeout(timer);
      unsubscribe();
      resolve(met);
    };
    const timer = setTimeout(() => finish(false), timeoutMs);
    const unsubscribe = loop.subscribe(() => condition() && finish(true));
  });
}

export function waitRoutes(app: App, { loop }: Services): void {
  const { jobs } = loop.state;
  const reportedFailures = new Set<number>();

  async function waitForIds(ids: number[], timeoutMs: number): Promise<Job[] | undefined> {
    const unknown = ids.find((id) => !jobs.get(id));
    if (unknown !== undefined) throw new Rejection(404, `Job ${unknown} not found`);
    const attempts = ids.map((id) => jobs.get(id)!);
    let next = 0;
    const allEnded = (): boolean => {
      for (; next < attempts.length; next++) {
        attempts[next] = latestAttempt(jobs, jobs.get(attempts[next].id) ?? attempts[next]);
        if (!hasEnded(attempts[next])) return false;
      }
      return true;
    };
    return await waitUntil(loop, allEnded, timeoutMs) ? attempts : undefined;
  }

  async function waitForAll(
    owner: string,
    { since, except }: { since: number; except?: number },
    timeoutMs: number,
  ): Promise<Job[] | undefined> {
    const counts = (job: Job): boolean => job.owner === owner && job.id !== except;
    const reported = new Set(reportedFailures);
    if (!await waitUntil(loop, () => !jobs.list({ live: true }).some(counts), timeoutMs)) return;
    return jobs.list().filter((job) =>
      counts(job) && hasEnded(job) && (job.status.finishedAt ?? 0) >= since &&
      job.status.retriedAs === undefined && !reported.has(job.id)
    ).toArray();
  }

  app.post("/jobs/wait", async (call) => {
    const { ids, all, timeout_ms } = await readBody(call, waitInput);
    const { name } = call.var.caller;
    const timeoutMs = Math.max(0, Math.min(timeout_ms, LONGEST_POLL_MS));
    const found = await (all ? waitForAll(name, all, timeoutMs) : waitForIds(ids, timeoutMs));
    const explainer = new Explainer(loop.state, now());
    const ended = (found ?? []).map((job) => {
      const { state, exitCode, notes } = job.status as Ended;
      if (state !== "Finished" && job.owner === name) reportedFailures.add(job.id);
      const explanation = explainer.explain(job).text ?? null;
      return { id: job.id, state, exit_code: exitCode ?? null, explanation, notes };
    });
    return call.json({ done: found !== undefined, ended } satisfies WaitResult);
  });
}
