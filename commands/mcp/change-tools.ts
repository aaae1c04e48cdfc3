/** Tools that act on a job that exists. */

import * as v from "valibot";
import { UserError } from "../../daemon/contract/errors.ts";
import type { ActionResult, JobUpdate, Redone, WireJob } from "../../daemon/contract/wire.ts";
import { maybe } from "../../daemon/contract/wire/values.ts";
import { type Client, DaemonUnreachable } from "../shared/client/client.ts";
import { apiKeys, changeFields } from "./job-fields.ts";
import { getJob, oneJob, type Tool, tool, whole } from "./tool.ts";

/** Each flag, and the key of the daemon's API that it clears. */
const CLEARS = {
  clear_conda_env: "conda_env",
  clear_time_limit: "time_limit",
  clear_cpus: "cpus",
  clear_memory_limit: "memory_limit_mb",
  clear_gpu_memory_limit: "gpu_memory_limit_mb",
  clear_dependency_mode: "dependency_mode",
  clear_max_concurrent: "max_concurrent",
  clear_max_retries: "max_retries",
} as const;
const CLEAR_FLAGS = Object.keys(CLEARS) as (keyof typeof CLEARS)[];

const updateInput = v.strictObject({
  ...oneJob.entries,
  ...changeFields,
  ...v.entriesFromList(CLEAR_FLAGS, maybe(v.boolean(), "Remove this setting")),
});

interface Updated extends JobUpdate {
  readonly warnings?: readonly string[];
}

async function update(
  client: Client,
  job: WireJob,
  input: v.InferOutput<typeof updateInput>,
  dryRun: boolean,
): Promise<Updated> {
  const change = await apiKeys(v.parse(v.object(changeFields), input), job.run_dir);
  for (const flag of CLEAR_FLAGS.filter((flag) => input[flag])) {
    if (CLEARS[flag] in change) throw new UserError(`${flag} cannot go with a new value for it.`);
    change[CLEARS[flag]] = null;
  }
  if (Object.keys(change).length === 0) {
    throw new UserError("No updates specified. Say what to change, such as priority.");
  }
  return await client.request("PATCH", `/jobs/${job.id}?dry_run=${dryRun}`, change);
}

function actionTool(action: string, done: string, description: string): Tool {
  return tool({
    name: `${action}_job`,
    description,
    effect: action === "cancel" ? "destroys" : "changes",
    input: oneJob,
    async run(client, { job_id }) {
      const [{ error }] = await client.post<ActionResult[]>("/jobs/actions", {
        action,
        ids: [job_id],
      });
      if (error) throw new UserError(error);
      return { job_id, [done]: true };
    },
  });
}

export const CHANGE_TOOLS: readonly Tool[] = [
  actionTool(
    "cancel",
    "cancelled",
    "Cancel a job, stopping it if it runs. Jobs that depend on it may be cancelled too.",
  ),
  actionTool("hold", "held", "Keep a queued job from starting, until release_job."),
  actionTool("release", "released", "Put a held job back in the queue."),
  tool({
    name: "update_job",
    description:
      "Change a queued or held job. What you leave out stays as it is. Of a running job, " +
      "only the time limit (counted from its start), stop_signal, grace_secs and max_retries can change.",
    effect: "destroys",
    input: updateInput,
    run: async (client, input) => update(client, await getJob(client, input.job_id), input, false),
  }),
  tool({
    name: "preview_update_job",
    description:
      "Ask the daemon whether it would take an update_job, and see the job before and after. Nothing is changed.",
    effect: "reads",
    input: updateInput,
    async run(client, input) {
      const before = await getJob(client, input.job_id);
      const common = { dry_run: true, job_id: before.id, before, warnings: [] };
      try {
        // Rust gflow's daemon would ignore `dry_run`, and make the change.
        if (!("explanation" in before)) throw new UserError("This daemon has no dry run.");
        const { job, updated_fields, warnings = [] } = await update(client, before, input, true);
        return { ...common, ok: true, after: job, updated_fields, warnings, error: null };
      } catch (error) {
        if (error instanceof DaemonUnreachable || !(error instanceof UserError)) throw error;
        return { ...common, ok: false, after: null, updated_fields: [], error: error.message };
      }
    },
  }),
  tool({
    name: "redo_job",
    description:
      "Submit an ended job again as a new job, in its own directory and environment, with any changes given.",
    effect: "runs",
    input: v.strictObject({
      ...oneJob.entries,
      ...changeFields,
      depends_on: maybe(whole(), "Wait for this job instead"),
      clear_deps: maybe(v.boolean(), "Wait for no job"),
      cascade: maybe(v.boolean(), "Also redo the jobs that were cancelled because it failed"),
    }),
    async run(client, { job_id, depends_on, clear_deps, cascade, ...fields }) {
      const instead = typeof depends_on === "number" ? [depends_on] : undefined;
      if (clear_deps && instead) throw new UserError("Give depends_on or clear_deps, not both.");
      const { run_dir } = await getJob(client, job_id);
      const ids = clear_deps ? [] : instead;
      const change = await apiKeys({ ...fields, ...ids && { depends_on_ids: ids } }, run_dir);
      const redone = await client.post<Redone[]>("/jobs/redo", {
        ids: [job_id],
        change,
        cascade: cascade ?? false,
      });
      const [copy, ...cascaded_jobs] = redone.map(({ id, original_id, run_name }) => ({
        original_job_id: original_id,
        new_job_id: id,
        run_name,
      }));
      return { ...copy, cascaded_count: cascaded_jobs.length, cascaded_jobs };
    },
  }),
];
