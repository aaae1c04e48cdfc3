/** Tools that submit jobs, or ask what would come of it. */

import { resolve } from "node:path";
import * as v from "valibot";
import { encodeEnvironment } from "../../daemon/contract/environment.ts";
import { attempt, UserError } from "../../daemon/contract/errors.ts";
import { callerEnvironment } from "../../daemon/contract/self.ts";
import { ownSoftLimits } from "../../daemon/contract/soft-limits.ts";
import type { Submitted, WireJob } from "../../daemon/contract/wire.ts";
import { maybe } from "../../daemon/contract/wire/values.ts";
import { type Client, DaemonUnreachable } from "../shared/client/client.ts";
import { hydraWarning } from "../submit/hydra.ts";
import { workingFolder } from "../submit/request.ts";
import { bracketWarnings, checkPlaceholders, combine, nameFor } from "../submit/sweep.ts";
import { apiKeys, submitFields } from "./job-fields.ts";
import { type Tool, tool } from "./tool.ts";

const MOST_JOBS = 1000;

const entrySchema = v.strictObject({
  ...submitFields,
  run_dir: maybe(v.string(), "The directory to run in; default this server's own"),
  run_name: maybe(v.string(), "The job's name, which may hold {name} of a parameter"),
  shared: maybe(v.boolean(), "Share GPUs with other jobs; needs gpu_memory_limit_mb"),
  param: maybe(v.array(v.string()), "A sweep, a job for each combination: lr=0.1,0.01 or seed=1:5"),
  submitted_by: maybe(v.string(), "Ignored: a job belongs to whoever runs this server"),
});
type Entry = v.InferOutput<typeof entrySchema>;

const input = v.strictObject({
  jobs: v.pipe(v.array(entrySchema), v.minLength(1), v.maxLength(MOST_JOBS)),
});

/** What became of one job, or of an entry that was refused whole. */
interface Outcome<Job> {
  readonly index: number;
  readonly job: Job | null;
  readonly error: string | null;
  readonly warnings: readonly string[];
}

const expand = ({ parameters, param }: Entry): ReturnType<typeof combine> =>
  combine([parameters ?? {}], param ?? []);

async function requestFor(entry: Entry): Promise<{ body: object; warnings: string[] }> {
  const { run_dir, run_name, shared, param, submitted_by, ...fields } = entry;
  if (!fields.command && !fields.script) throw new UserError("Give command or script.");
  const folder = run_dir?.startsWith("/") ? run_dir : resolve(workingFolder(), run_dir ?? ".");
  if (!attempt(() => Deno.statSync(folder).isDirectory)) {
    throw new UserError(`run_dir ${folder} is not a directory.`);
  }
  const members = expand(entry).map((parameters) => ({
    parameters,
    run_name: run_name && nameFor(run_name, parameters),
  }));
  const names = Object.keys(members[0].parameters);
  const warnings = (names.length > 0 ? checkPlaceholders(fields.command ?? "", names) : [])
    .map((name) => `{${name}} is not a parameter, and is left as it is`);
  warnings.push(...bracketWarnings(param ?? []));
  if (fields.command && members.length > 1) {
    const payload = { kind: "shell", text: fields.command } as const;
    const warning = await hydraWarning(payload, folder, names);
    if (warning) warnings.push(warning);
  }
  if (submitted_by) warnings.push("submitted_by is ignored");
  if (fields.max_concurrent && !param?.length) warnings.push("max_concurrent needs param");
  const job = {
    auto_cancel_on_dependency_failure: true,
    ...await apiKeys(fields, folder),
    run_dir: folder,
    environment: encodeEnvironment(callerEnvironment()).toBase64(),
    umask: Deno.umask(),
    soft_limits: ownSoftLimits(),
    gpu_sharing_mode: shared ? "Shared" : "Exclusive",
    group_id: param?.length ? crypto.randomUUID() : undefined,
  };
  return { body: { job, members }, warnings };
}

async function send<Job>(
  client: Client,
  path: string,
  entries: readonly Entry[],
  signal: AbortSignal,
): Promise<Outcome<Job>[]> {
  const total = entries.reduce((sum, entry) => sum + (attempt(() => expand(entry).length) ?? 1), 0);
  if (total > MOST_JOBS) {
    throw new UserError(`That makes ${total} jobs, and one call takes ${MOST_JOBS}. Split it.`);
  }
  const outcomes: Outcome<Job>[] = [];
  for (const [index, entry] of entries.entries()) {
    signal.throwIfAborted();
    try {
      const { body, warnings } = await requestFor(entry);
      const jobs = await client.post<Job[]>(path, body);
      outcomes.push(...jobs.map((job) => ({ index, job, error: null, warnings })));
    } catch (error) {
      // Once a job is in, the caller must learn its id, whatever happens to the rest.
      const isFatal = error instanceof DaemonUnreachable && !outcomes.some(({ job }) => job);
      if (isFatal || !(error instanceof UserError)) throw error;
      outcomes.push({ index, job: null, error: error.message, warnings: [] });
    }
  }
  return outcomes;
}

export const SUBMIT_TOOLS: readonly Tool[] = [
  tool({
    name: "submit_jobs",
    description: `Queue up to ${MOST_JOBS} jobs, which run with this server's environment. Each ` +
      "entry needs command or script, and is taken or refused by itself: look at every result, " +
      "and repeat only those that failed.",
    effect: "runs",
    input,
    async run(client, { jobs }, signal) {
      const outcomes = await send<Submitted>(client, "/jobs/sweep", jobs, signal);
      const results = outcomes.map(({ job, ...rest }) => ({
        ...rest,
        ok: job !== null,
        job_id: job?.id ?? null,
        run_name: job?.run_name ?? null,
      }));
      const submitted = results.filter(({ ok }) => ok).length;
      return { results, submitted, failed: results.length - submitted };
    },
  }),
  tool({
    name: "preview_submit_jobs",
    description: "Ask the daemon whether it would take these jobs, and see them with sweeps " +
      "expanded. Nothing is submitted, and the ids and names shown are not reserved.",
    effect: "reads",
    input,
    async run(client, { jobs: entries }, signal) {
      const outcomes = await send<WireJob>(client, "/jobs/sweep?dry_run=true", entries, signal);
      const jobs = outcomes.map(({ index, job, error, warnings }, expanded_index) => ({
        input_index: index,
        expanded_index,
        ok: job !== null,
        job,
        error,
        warnings: job?.state === "Cancelled"
          ? [...warnings, `It would be cancelled at once. ${job.explanation}`]
          : warnings,
      }));
      return {
        dry_run: true,
        valid: jobs.every(({ ok }) => ok),
        input_count: entries.length,
        expanded_count: jobs.length,
        warnings: entries.length > 1
          ? ["Each entry is judged alone; together they may exceed a quota"]
          : [],
        jobs,
      };
    },
  }),
];
