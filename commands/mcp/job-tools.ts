/** Tools that read jobs and wait for them. */

import * as v from "valibot";
import { differingParameters } from "../../daemon/contract/comparison.ts";
import { MAX_UNIX_SECS } from "../../daemon/contract/limits.ts";
import type { WireJob } from "../../daemon/contract/wire.ts";
import { maybe } from "../../daemon/contract/wire/values.ts";
import { fetchComparison } from "../shared/client/comparing.ts";
import { fetchJobs } from "../shared/client/jobs.ts";
import { waitForJobs } from "../shared/client/waiting.ts";
import { getJob, getJobPart, oneJob, type Tool, tool, whole } from "./tool.ts";

const MOST_JOBS = 1000;
/** Under the minute after which clients commonly give a call up. */
const USUAL_WAIT_SECS = 50;
/** How long a cancelled wait may linger. */
const POLL_MS = 5000;

function summaryOf(job: WireJob): object {
  return {
    id: job.id,
    name: job.run_name,
    state: job.state,
    reason: job.reason_label,
    gpus: job.gpus,
    gpu_ids: job.gpu_ids,
    user: job.submitted_by,
    project: job.project,
    submitted: job.submitted_at?.secs_since_epoch ?? null,
    started: job.started_at?.secs_since_epoch ?? null,
    finished: job.finished_at?.secs_since_epoch ?? null,
  };
}

export const JOB_TOOLS: readonly Tool[] = [
  tool({
    name: "get_job",
    description: "Show all that is known of one job: request, state, progress and exit code.",
    effect: "reads",
    input: oneJob,
    run: (client, { job_id }) => getJob(client, job_id),
  }),
  tool({
    name: "list_jobs",
    description: "List jobs, newest first. While has_more is true, pass next_offset as offset.",
    effect: "reads",
    input: v.strictObject({
      state: maybe(v.string(), "Any of Queued,Hold,Running,Finished,Failed,Cancelled,Timeout"),
      user: maybe(v.string(), "User names, with commas between; default everyone"),
      limit: maybe(whole(1), `Default 50; at most ${MOST_JOBS} are returned`),
      offset: maybe(whole(), "How many jobs to skip"),
      created_after: maybe(whole(0, MAX_UNIX_SECS), "Unix time, in seconds"),
      order: maybe(v.picklist(["asc", "desc"]), "By id; default desc"),
      detail: maybe(v.picklist(["summary", "full"]), "Default summary"),
    }),
    async run(client, input) {
      const limit = Math.min(input.limit ?? 50, MOST_JOBS);
      const [offset, detail] = [input.offset ?? 0, input.detail ?? "summary"];
      const found = await client.get<WireJob[]>("/jobs", {
        state: input.state ?? undefined,
        user: input.user ?? undefined,
        created_after: input.created_after ?? undefined,
        order: input.order ?? "desc",
        limit: limit + 1,
        offset,
      });
      const jobs = found.slice(0, limit).map((job) => detail === "full" ? job : summaryOf(job));
      const has_more = found.length > limit;
      const next_offset = has_more ? offset + limit : null;
      return { jobs, count: jobs.length, detail, limit, offset, has_more, next_offset };
    },
  }),
  tool({
    name: "explain_job",
    description: "Say why a job has not started: what blocks it, what is on each GPU, the jobs " +
      "ahead of it, and what would help. For a job that failed, use triage_job.",
    effect: "reads",
    input: oneJob,
    run: (client, { job_id }) => getJobPart(client, job_id, "/why"),
  }),
  tool({
    name: "compare_jobs",
    description:
      "Compare jobs by their parameters and the metrics in their logs, also while they " +
      "run. One job stands for its whole sweep or array. Each metric has last, min and max.",
    effect: "reads",
    input: v.strictObject({
      job_ids: v.pipe(v.array(whole()), v.minLength(1), v.maxLength(MOST_JOBS)),
      sort: maybe(v.string(), "A metric, NAME.min, NAME.max or a parameter. The best comes first"),
      reverse: maybe(v.boolean(), "In the opposite order"),
      metrics: maybe(v.array(v.string()), "Only these; default all"),
      series: maybe(v.boolean(), "Also a short series of each metric"),
      limit: maybe(whole(1), `Default 50; at most ${MOST_JOBS} are returned`),
    }),
    async run(client, input) {
      const { rows, warnings } = await fetchComparison(client, {
        ids: input.job_ids,
        sort: input.sort ?? undefined,
        reverse: input.reverse ?? undefined,
        metrics: input.metrics ?? undefined,
        series: input.series ?? undefined,
      });
      const jobs = rows.slice(0, Math.min(input.limit ?? 50, MOST_JOBS));
      return {
        jobs,
        total: rows.length,
        differing_parameters: differingParameters(rows),
        warnings,
      };
    },
  }),
  tool({
    name: "wait_for_jobs",
    description: "Wait until all these jobs have ended, following their retries. If time runs " +
      "out, done is false and pending lists the live ones: call it again. The jobs run on.",
    effect: "reads",
    input: v.strictObject({
      job_ids: v.pipe(v.array(whole()), v.minLength(1), v.maxLength(MOST_JOBS)),
      timeout_secs: maybe(whole(), `Default ${USUAL_WAIT_SECS}; 0 only looks`),
    }),
    async run(client, { job_ids: ids, timeout_secs }, signal) {
      const deadline = performance.now() + 1000 * (timeout_secs ?? USUAL_WAIT_SECS);
      do {
        const ended = await waitForJobs(
          client,
          { ids },
          Math.min(POLL_MS, deadline - performance.now()),
        );
        if (ended) return { done: true, ended, pending: [] };
        signal.throwIfAborted();
      } while (performance.now() < deadline);
      const live = await fetchJobs(client, ids, { state: "Queued,Hold,Running", brief: true });
      return { done: false, ended: [], pending: live.map(summaryOf) };
    },
  }),
];
