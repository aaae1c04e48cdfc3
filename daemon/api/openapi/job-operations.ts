/** The routes that submit, read and change jobs. */

import * as v from "valibot";
import { changeInput, jobInput } from "../../contract/job/input.ts";
import { jobOutput } from "../../contract/job/output.ts";
import { MAX_UNIX_SECS } from "../../contract/limits.ts";
import { comparison } from "../../contract/wire/comparison.ts";
import * as wire from "../../contract/wire/job.ts";
import { stats } from "../../contract/wire/stats.ts";
import { described } from "../../contract/wire/values.ts";
import { actionsInput, groupLimitInput } from "../action-routes.ts";
import { joinInput } from "../join-routes.ts";
import { signalInput } from "../signal-routes.ts";
import { batchInput, redoInput, sweepInput } from "../submit-routes.ts";
import { waitInput } from "../wait-routes.ts";
import {
  flag,
  idList,
  type Operation,
  type Operations,
  parameter,
  text,
  whole,
} from "./operation.ts";

const brief = flag("Leave out depends_on_ids, and the explanation of a wait for them");
const jobOrBrief = v.union([jobOutput, v.omit(jobOutput, ["depends_on_ids"])]);
const jobs = v.array(jobOrBrief);
const dry_run = parameter(
  v.boolean(),
  "Answer 200 with the jobs as they would be, and store nothing",
);
const mine = flag("Only the caller's jobs");
const sweep = flag("Each job stands for its whole sweep or array");

/** A request that is sent again gets 404 if its jobs have been pruned since. */
const REPEATABLE = { isRepeatable: true, notFound: "json" } as const;

export const SUBMITTING: Operations = {
  "POST /jobs": {
    id: "submitJob",
    summary: "Submit a job",
    query: { dry_run, brief },
    body: jobInput,
    example: { command: "python3 train.py", gpus: 1, run_dir: "work" },
    created: wire.submitted,
    answer: jobOrBrief,
    ...REPEATABLE,
  },
  "POST /jobs/batch": {
    id: "submitBatch",
    summary: "Submit all of these jobs, or none",
    query: { dry_run, brief },
    body: batchInput,
    created: v.array(wire.submitted),
    answer: jobs,
    ...REPEATABLE,
  },
  "POST /jobs/sweep": {
    id: "submitSweep",
    summary: "Submit an array or a sweep",
    query: { dry_run, brief },
    body: sweepInput,
    example: {
      job: { command: "python3 train.py --lr {lr}", gpus: 1 },
      members: [{ parameters: { lr: "0.1" } }, { parameters: { lr: "0.01" } }],
    },
    created: v.array(wire.submitted),
    answer: jobs,
    ...REPEATABLE,
  },
  "POST /jobs/redo": {
    id: "redoJobs",
    summary: "Submit ended jobs again",
    access: "owner",
    body: redoInput,
    created: v.array(wire.redone),
    ...REPEATABLE,
    refusals: [409],
  },
};

export const READING: Operations = {
  "GET /jobs": {
    id: "listJobs",
    summary: "List jobs, in the order of their ids",
    query: {
      state: text("States, with commas between them, such as Queued,Running"),
      user: text("User names, with commas between them"),
      mine,
      ids: v.optional(idList),
      slurm_ids: text("In place of ids: these jobs, their later attempts, and an array's tasks"),
      project: text("Only this project's jobs"),
      created_after: whole("Only jobs submitted at or after this Unix time, in seconds"),
      insight: flag("Add progress, expected start and cause of failure"),
      brief,
      order: text("desc puts the newest first"),
      limit: whole("The most jobs to return"),
      offset: whole("How many jobs to skip"),
      after_id: whole("The last id of the page before"),
    },
    answer: jobs,
  },
  "GET /jobs/:id": { id: "getJob", summary: "Read a job", answer: jobOutput, notFound: "empty" },
  "GET /jobs/:id/why": {
    id: "explainJob",
    summary: "Say why a job waits, and what would help",
    answer: wire.why,
    notFound: "json",
  },
  "GET /jobs/:id/payload": {
    id: "getPayload",
    summary: "Read what a job runs, in the keys of a request",
    access: "owner",
    answer: wire.payloadOutput,
    notFound: "json",
  },
  "GET /jobs/:id/log": {
    id: "getLogPath",
    summary: "Find the path of a job's log",
    access: "owner",
    answer: v.string(),
    notFound: "null",
  },
  "GET /jobs/:id/log/content": {
    id: "getLogTail",
    summary: "Read the end of a job's log",
    access: "owner",
    query: {
      tail: whole("How many lines: 1,000 by default, and never more than 20,000"),
      max_bytes: whole("256 KiB by default, and never more than 4 MiB"),
    },
    answer: wire.logContent,
    notFound: "null",
  },
  "GET /jobs/:id/log/bytes": {
    id: "getLogBytes",
    summary: "Read up to 1 MiB of a job's log",
    access: "owner",
    query: {
      offset: whole("The byte to start at"),
      last: whole("Start this many lines before the end, instead"),
    },
    answer: wire.logBytes,
    notFound: "null",
  },
  "GET /jobs/:id/turn": {
    id: "waitForTurn",
    summary: "Wait until grun may start its job",
    access: "owner",
    query: { timeout_ms: whole("How long to wait: 0 by default, and never more than 30,000") },
    answer: wire.turn,
    notFound: "null",
  },
  "POST /jobs/wait": {
    id: "waitForJobs",
    summary: "Wait for jobs to end, for at most 30 s",
    body: waitInput,
    answer: wire.waitResult,
    notFound: "json",
  },
  "GET /jobs/resolve-dependency": {
    id: "resolveDependency",
    summary: "Turn @ or @~N into a job id",
    query: {
      shorthand: v.pipe(described(v.string(), "@, @~N or an id"), v.examples(["@"])),
      username: text("Whose jobs to count; the caller's by default"),
    },
    answer: wire.resolved,
  },
  "GET /choice": {
    id: "chooseJobs",
    summary: "Turn ids, names and patterns into jobs",
    query: {
      ids: v.optional(idList),
      names: text("Names or patterns of the caller's jobs, with commas between them"),
      sweep,
    },
    answer: v.array(wire.chosen),
  },
  "GET /compare": {
    id: "compareJobs",
    summary: "Compare up to 10,000 jobs by their parameters and metrics",
    query: {
      ids: idList,
      sweep,
      series: flag("Add a short series of each metric"),
      metrics: text("Only these metrics, with commas between them"),
    },
    answer: v.array(comparison),
    refusals: [413],
  },
  "GET /stats": {
    id: "getStats",
    summary: "Read the figures of gstats",
    query: {
      user: text("Only this user's jobs"),
      mine,
      since: whole("Only jobs submitted at or after this Unix time, in seconds"),
    },
    answer: stats,
  },
};

function action(id: string, summary: string): Operation {
  return { id, summary, access: "owner", answer: v.null(), notFound: "null", refusals: [409] };
}

export const CHANGING: Operations = {
  "PATCH /jobs/:id": {
    id: "updateJob",
    summary: "Change a job. An unknown id gets 400",
    access: "owner",
    query: { dry_run },
    body: changeInput,
    example: { priority: 20, time_limit: null },
    answer: wire.jobUpdate,
  },
  "POST /jobs/:id/cancel": action("cancelJob", "Cancel a job"),
  "POST /jobs/:id/hold": action("holdJob", "Keep a queued job from starting"),
  "POST /jobs/:id/release": {
    ...action("releaseJob", "Put a held job back in the queue"),
    query: { at: whole("Do not start it before this Unix time, in seconds", MAX_UNIX_SECS) },
  },
  "POST /jobs/:id/finish": action("finishJob", "Stop a running job, and record it as Finished"),
  "POST /jobs/:id/fail": action("failJob", "Stop a running job, and record it as Failed"),
  "POST /jobs/:id/requeue": action("requeueJob", "Stop a job, and queue a new attempt"),
  "POST /jobs/:id/join": {
    id: "joinJob",
    summary: "Make a process of srun --jobid a part of a running job",
    access: "owner",
    body: joinInput,
    answer: wire.joined,
    notFound: "null",
    refusals: [409],
  },
  "POST /jobs/actions": {
    id: "actOnJobs",
    summary: "Cancel, hold, release, finish, fail or requeue several jobs, with a result for each",
    body: actionsInput,
    answer: v.array(wire.actionResult),
  },
  "POST /jobs/:id/signal": {
    id: "signalJob",
    summary: "Send a signal to a running job",
    access: "owner",
    body: signalInput,
    example: { signal: "USR1" },
    answer: wire.signalled,
    notFound: "null",
    refusals: [409],
  },
  "POST /groups/:group/max-concurrency": {
    id: "limitGroup",
    summary: "Set how many jobs of an array or sweep may run at once",
    access: "owner",
    body: groupLimitInput,
    answer: wire.groupLimit,
    notFound: "json",
  },
};
