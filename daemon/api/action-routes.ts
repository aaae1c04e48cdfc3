/** Routes that change jobs. */

import * as v from "valibot";
import { cancel, hold, release, stop, wrongState } from "../../scheduler/events/lifecycle.ts";
import { requeue } from "../../scheduler/events/requeue.ts";
import { limitGroup, update } from "../../scheduler/events/revise.ts";
import {
  isRunning,
  type Job,
  type JobState,
  shownState,
  STATES,
} from "../../scheduler/model/job.ts";
import type { SpecChange } from "../../scheduler/model/spec.ts";
import { describeObstacle, obstaclesTo } from "../../scheduler/policy/extension.ts";
import { Refusal, type Step } from "../../scheduler/state/step.ts";
import { type Caller, requireOwner, requireRightsFor } from "../access/permissions.ts";
import { Rejection } from "../access/rejection.ts";
import { changeInput, jobInput, specOf } from "../contract/job/input.ts";
import { checkLimits } from "../contract/job/limits.ts";
import { MAX_IDS, MAX_UNIX_SECS } from "../contract/limits.ts";
import type { ActionResult, GroupLimit, JobUpdate, WireJob } from "../contract/wire.ts";
import { count, upTo, uuid } from "../contract/wire/values.ts";
import { hasFixedWarning } from "../execute/slurm.ts";
import { JobView } from "../report/job-view.ts";
import type { App, Services } from "./context.ts";
import { readChange } from "./job-change.ts";
import { isDryRun, pathId, pathJob, queryNumber, readBody } from "./request.ts";
import { waitUntil } from "./wait-routes.ts";
import { addWarning, warnOfGraceCap } from "./warnings.ts";

/** Most jobs go at once when stopped, and the caller then sees the final state straight away. */
const STOP_PATIENCE_MS = 1500;

const ACTIONS = ["cancel", "hold", "release", "finish", "fail", "requeue"] as const;

export const actionsInput = v.object({
  action: v.picklist(ACTIONS),
  ids: v.pipe(v.array(count), v.maxLength(MAX_IDS)),
  at: v.nullish(upTo(MAX_UNIX_SECS)),
  hold: v.nullish(v.boolean()),
  states: v.nullish(v.array(v.picklist(STATES))),
  ...v.pick(jobInput, ["stop_signal", "grace_secs"]).entries,
});

export const groupLimitInput = v.object({ max_concurrent: count });

type ActionRequest = v.InferOutput<typeof actionsInput>;

function declare(step: Step, id: number, state: "Finished" | "Failed"): void {
  const job = step.job(id);
  if (!isRunning(job)) throw wrongState(job, `declared ${state}`, "running");
  stop(step, id, { kind: "declared", state });
}

/** The state that the job was in, or why nothing was done. */
type Outcome = JobState | Error | typeof SKIPPED;
const SKIPPED = null;

function act(step: Step, caller: Caller, request: ActionRequest): Outcome[] {
  const { action, ids, at, states } = request;
  const outcomes = ids.map((id) => {
    try {
      const job = step.job(id);
      requireOwner(caller, job);
      // Here and not in the client, since a job may start at any moment.
      if (states && !states.includes(shownState(job))) return SKIPPED;
      if (action === "hold") hold(step, id);
      if (action === "release") {
        release(step, id, at === undefined || at === null ? undefined : at * 1000);
      }
      if (action === "finish") declare(step, id, "Finished");
      if (action === "fail") declare(step, id, "Failed");
      if (action === "requeue") step.run(() => requeue(step, id, request.hold ?? false));
      return job.status.state;
    } catch (error) {
      if (error instanceof Refusal || error instanceof Rejection) return error;
      throw error;
    }
  });
  // Together, so that each is cancelled in its own right and not for another's sake.
  const allowed = ids.filter((_, n) => typeof outcomes[n] === "string");
  const { stopSignal: signal, graceMs } = specOf(request);
  if (action === "cancel") cancel(step, allowed, { signal, graceMs });
  return outcomes;
}

/** What the caller should know of a running job's new time limit. */
function remarksOnLimit(step: Step, services: Services, job: Job, change: SpecChange): string[] {
  if (!isRunning(job) || !("timeLimitMs" in change)) return [];
  const remarks = obstaclesTo(step.state, step.now, job, change.timeLimitMs)
    .map((obstacle) => `Job ${job.id} can now run into ${describeObstacle(obstacle)}.`);
  if (hasFixedWarning(job, services.watchOf(job.id))) {
    remarks.push(`An older gflow started job ${job.id}, so its --signal keeps to the old limit.`);
  }
  return remarks;
}

export function actionRoutes(app: App, services: Services): void {
  const { loop, loop: { state } } = services;

  async function carryOut(caller: Caller, request: ActionRequest): Promise<Outcome[]> {
    const outcomes = await loop.send((step) => act(step, caller, request));
    // A job that requeues itself cannot end before it has the answer.
    if (request.action === "requeue") return outcomes;
    const stopped = request.ids.filter((_, n) => outcomes[n] === "Running");
    const gone = (): boolean =>
      stopped.every((id) => state.jobs.get(id)?.status.state !== "Running");
    await waitUntil(loop, gone, STOP_PATIENCE_MS);
    return outcomes;
  }

  app.post("/jobs/actions", async (call) => {
    const request = await readBody(call, actionsInput);
    warnOfGraceCap(call, services.config, request);
    const outcomes = await carryOut(call.var.caller, request);
    return call.json(request.ids.map((id, n): ActionResult => {
      const before = outcomes[n];
      if (before === SKIPPED) return { id, skipped: true };
      if (before instanceof Error) return { id, error: before.message };
      return { id, before, after: state.jobs.get(id)?.status.state };
    }));
  });

  for (const action of ACTIONS) {
    app.post(`/jobs/:id/${action}`, async (call) => {
      const { id } = pathJob(call, services);
      const at = queryNumber(call, "at", MAX_UNIX_SECS);
      const [outcome] = await carryOut(call.var.caller, { action, ids: [id], at });
      if (outcome instanceof Error) throw outcome;
      return call.json(null);
    });
  }

  app.patch("/jobs/:id", async (call) => {
    const id = pathId(call);
    const { change, fields } = await readChange(call, services, await readBody(call, changeInput));
    const dryRun = isDryRun(call);
    const show = (job: Job): WireJob => new JobView(services, call.var.caller, false).show(job);
    let remarks: string[] = [];
    const revise = (step: Step): Job => {
      requireOwner(call.var.caller, step.job(id));
      requireRightsFor(call.var.caller, services.config, change, step.job(id).owner);
      remarks = remarksOnLimit(step, services, step.job(id), change);
      return update(step, id, change, call.var.caller.admin);
    };
    const answer = dryRun
      ? loop.send((step) => step.rehearse(() => show(revise(step))))
      : loop.send(revise).then(show);
    const job = await answer.catch((error) => {
      throw error instanceof Refusal ? new Rejection(400, error.message) : error;
    });
    for (const remark of remarks) addWarning(call, remark);
    return call.json({ job, updated_fields: fields } satisfies JobUpdate);
  });

  app.post("/groups/:group/max-concurrency", async (call) => {
    const group_id = call.req.param("group").toLowerCase();
    if (!v.is(uuid, group_id)) throw new Rejection(400, "A group's id is a UUID");
    const { max_concurrent } = await readBody(call, groupLimitInput);
    checkLimits({ maxConcurrent: max_concurrent });
    const updated_jobs = await loop.send((step) => {
      const jobs = limitGroup(step, group_id, max_concurrent);
      for (const job of jobs) requireOwner(call.var.caller, job);
      return jobs.length;
    });
    return call.json({ group_id, max_concurrent, updated_jobs } satisfies GroupLimit);
  });
}
