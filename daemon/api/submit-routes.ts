/** Routes that create jobs. */

import * as v from "valibot";
import { once } from "../../scheduler/events/receipts.ts";
import { redo } from "../../scheduler/events/revise.ts";
import { type Draft, submit } from "../../scheduler/events/submit.ts";
import type { Job } from "../../scheduler/model/job.ts";
import type { JobSpec, SpecChange } from "../../scheduler/model/spec.ts";
import type { Event } from "../../scheduler/state/step.ts";
import { type Caller, requireOwner, requireRightsFor } from "../access/permissions.ts";
import { Rejection } from "../access/rejection.ts";
import { changeInput, type JobInput, jobInput, specOf } from "../contract/job/input.ts";
import { checkLimits, storedBytes } from "../contract/job/limits.ts";
import { formatLimit, MAX_BATCH_BYTES, MAX_BATCH_JOBS, MAX_IDS } from "../contract/limits.ts";
import { DEFAULT_PRIORITY, type Redone, type Submitted } from "../contract/wire.ts";
import { count } from "../contract/wire/values.ts";
import { JobView } from "../report/job-view.ts";
import { requireOwnClient } from "./attach-routes.ts";
import type { App, Call, Services } from "./context.ts";
import { storeBlobs } from "./job-blobs.ts";
import { readChange } from "./job-change.ts";
import { isBrief, isDryRun, readBody, requestKey } from "./request.ts";
import { warnOfRewrittenScript } from "./rewritten-script.ts";
import { warnOfCpuCap, warnOfGraceCap } from "./warnings.ts";

export const batchInput = v.array(jobInput);

/** One job, and how each member of an array or sweep differs from it. */
export const sweepInput = v.object({
  job: jobInput,
  members: v.array(
    v.pick(jobInput, [
      "task_id",
      "parameters",
      "run_name",
      "depends_on_ids",
      "dependency_mode",
      "dependency_conditions",
    ]),
  ),
});

export const redoInput = v.object({
  ids: v.pipe(v.array(count), v.maxLength(MAX_IDS)),
  change: v.optional(changeInput, {}),
  each: v.optional(v.array(v.object({ id: count, change: changeInput })), []),
  cascade: v.optional(v.boolean(), false),
  hold: v.optional(v.boolean(), false),
});

const toSubmitted = ({ id, name }: Job): Submitted => ({ id, run_name: name });

const statusOf = (call: Call): 200 | 201 => isDryRun(call) ? 200 : 201;

function dependenciesOf({ dependsOn, dependencyMode, dependencyConditions }: JobSpec): SpecChange {
  return { dependsOn, dependencyMode, dependencyConditions };
}

function checkBatchSize(size: number): void {
  if (size === 0) throw new Rejection(400, "The batch has no jobs");
  if (size > MAX_BATCH_JOBS) throw new Rejection(413, `A batch has at most ${MAX_BATCH_JOBS} jobs`);
}

export function submitRoutes(app: App, services: Services): void {
  const { loop, launcher, config } = services;

  /** New jobs come last when the disk is full: what room is left is for those that exist. */
  function requireRoom(call: Call): void {
    const problem = loop.storageProblem();
    const isRepeat = loop.state.receipts.has(requestKey(call) ?? "");
    if (problem && !isRepeat) throw problem;
  }

  async function create(call: Call, event: Event<Job[]>): Promise<Job[]> {
    const key = requestKey(call);
    return await loop.send((step) =>
      once(step, key, () => event(step).map(({ id }) => id)).map((id) => step.job(id))
    );
  }

  /** The whole jobs, since they cannot be fetched afterwards. */
  function preview(call: Call, event: Event<Job[]>): Promise<Submitted[]> {
    return loop.send((step) =>
      step.rehearse(() => {
        const jobs = event(step);
        const view = new JobView(services, call.var.caller, false);
        return jobs.map((job) => isBrief(call) ? view.showBriefly(job) : view.show(job));
      })
    );
  }

  /** Every client sends the default priority unasked, so that one is lowered and not refused. */
  function withinRights(caller: Caller, asked: JobSpec): JobSpec {
    const most = config.daemon.max_user_priority;
    const isLowered = !caller.admin && asked.priority === DEFAULT_PRIORITY &&
      most < DEFAULT_PRIORITY;
    const spec = isLowered ? { ...asked, priority: most } : asked;
    requireRightsFor(caller, services.config, spec);
    requireOwnClient(caller, spec);
    return spec;
  }

  /** sbatch has no --project, so where one is required, its account stands for that. */
  function withProject(spec: JobSpec): JobSpec {
    const project = spec.batch?.account;
    if (!project || spec.project || !loop.state.policy.requireProject) return spec;
    return checkLimits({ ...spec, project });
  }

  async function submitAll(call: Call, jobs: Omit<Draft, "owner">[]): Promise<Submitted[]> {
    requireRoom(call);
    // The journal of recovery mode has each job whole, and so has a dry run's answer.
    const sharesLists = !loop.store.trouble && (!isDryRun(call) || isBrief(call));
    if (storedBytes(jobs.map(({ spec }) => spec), sharesLists) > MAX_BATCH_BYTES) {
      const limit = formatLimit(MAX_BATCH_BYTES);
      throw new Rejection(413, `The batch's commands and dependencies add up to over ${limit}`);
    }
    for (const { spec } of jobs) {
      warnOfGraceCap(call, config, { grace_secs: (spec.graceMs ?? 0) / 1000 });
      warnOfCpuCap(call, loop.state.policy, spec);
    }
    warnOfRewrittenScript(call, loop.state.jobs, jobs[0].spec);
    const { name: owner, account } = call.var.caller;
    const named = launcher.settings.executor === "tmux" &&
      jobs.some(({ spec }) => spec.requestedName);
    const sessions = named ? await launcher.tmuxOf(account)!.sessions() : undefined;
    const drafts = jobs.map((job) => ({
      ...job,
      owner,
      spec: withinRights(call.var.caller, withProject(job.spec)),
    }));
    const event: Event<Job[]> = (step) => submit(step, drafts, sessions);
    return isDryRun(call)
      ? await preview(call, event)
      : (await create(call, event)).map(toSubmitted);
  }

  const draftOf = async (call: Call, input: JobInput): Promise<Omit<Draft, "owner">> => ({
    spec: checkLimits(specOf(input, await storeBlobs(call, services, input))),
    held: input.hold ?? false,
    redoneFrom: input.redone_from ?? undefined,
  });

  app.post("/jobs", async (call) => {
    const [submitted] = await submitAll(call, [
      await draftOf(call, await readBody(call, jobInput)),
    ]);
    return call.json(submitted, statusOf(call));
  });

  app.post("/jobs/batch", async (call) => {
    const inputs = await readBody(call, batchInput);
    checkBatchSize(inputs.length);
    const drafts = [];
    for (const input of inputs) drafts.push(await draftOf(call, input));
    return call.json(await submitAll(call, drafts), statusOf(call));
  });

  app.post("/jobs/sweep", async (call) => {
    const { job, members } = await readBody(call, sweepInput);
    checkBatchSize(members.length);
    const { spec, held } = await draftOf(call, job);
    const drafts = members.map(({ task_id, parameters, run_name, ...waiting }) => {
      const own = checkLimits({
        taskId: task_id ?? spec.taskId,
        parameters: parameters ?? spec.parameters,
        requestedName: run_name ?? spec.requestedName,
        ...waiting.depends_on_ids && dependenciesOf(specOf(waiting)),
      });
      return { spec: { ...spec, ...own }, held };
    });
    return call.json(await submitAll(call, drafts), statusOf(call));
  });

  app.post("/jobs/redo", async (call) => {
    const { ids, cascade, hold: held, ...input } = await readBody(call, redoInput);
    const { change } = await readChange(call, services, input.change);
    const each = new Map<number, SpecChange>();
    for (const own of input.each) {
      each.set(own.id, (await readChange(call, services, own.change)).change);
    }
    requireRoom(call);
    const owner = (original: Job): string => {
      requireOwner(call.var.caller, original);
      requireRightsFor(
        call.var.caller,
        services.config,
        { priority: original.spec.priority, ...change, ...each.get(original.id) },
        original.owner,
      );
      // The copy has its owner's environment, so it stays its owner's.
      return original.owner;
    };
    const copies = await create(
      call,
      (step) => redo(step, { ids, change, each, held, cascade, owner }),
    );
    const redone = copies.map((job): Redone => ({
      ...toSubmitted(job),
      original_id: job.redoneFrom!,
    }));
    return call.json(redone, 201);
  });
}
