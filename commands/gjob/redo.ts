/** gjob redo */

import { UserError } from "../../daemon/contract/errors.ts";
import { FINAL_STATES } from "../../daemon/contract/states.ts";
import { formatIds } from "../../daemon/contract/text/id-list.ts";
import type { Redone, WireJob, WirePayload } from "../../daemon/contract/wire.ts";
import { isFinal } from "../../scheduler/model/job.ts";
import { formatDuration } from "../../scheduler/model/units.ts";
import { type Client, openClient } from "../shared/client/client.ts";
import { BRIEF, fetchJobs, findJobs, JOBS_HELP, sweepFlag } from "../shared/client/jobs.ts";
import { exitAsJobs } from "../shared/client/waiting.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { isSummedUp } from "../shared/terminal/done.ts";
import { factLines } from "../shared/terminal/facts.ts";
import { note, print, warn } from "../shared/terminal/output.ts";
import { addChangeFlags, type ChangeFlags } from "./change/flags.ts";
import { changeOf } from "./change/keys.ts";
import { payloadFacts, resourceFacts } from "./show.ts";

/** An attempt that was retried is left out: its last retry stands for it. So is a grun. */
const hasFailed = ({ state, retried_as, attached }: WireJob): boolean =>
  (state === "Failed" || state === "Timeout") && retried_as === null && !attached;

export function addRedo(gjob: AnyCommand): void {
  const redo = gjob.command("redo")
    .description("submit ended jobs again, in their own directory and environment, with any fix")
    .argument("<jobs...>", JOBS_HELP)
    .addOption(sweepFlag())
    .option("--failed", "only those of them that failed or timed out")
    .option("--cascade", "also the jobs that were cancelled because these failed")
    .option("--hold", "submit on hold, until gjob release")
    .option("--parsable", "print only the new ids")
    .option("--wait", "wait for the end, and exit with the job's exit code");
  addChangeFlags(redo);
  redo.action(async (refs, given) => {
    const { sweep, failed, cascade, hold, parsable, wait } = given;
    const flags = given as ChangeFlags;
    const client = await openClient(gjob);
    const among = failed ? undefined : FINAL_STATES;
    const named = await findJobs(client, refs, { sweep, among }, BRIEF);
    if (Deno.exitCode !== 0) return;
    const jobs = failed ? named.filter(hasFailed) : named;
    if (jobs.length === 0) return note("None of these jobs failed, so none was submitted.");
    if (flags.edit) requireEnded(jobs);

    const ids = jobs.map(({ id }) => id);
    const { common, each } = await changeOf(client, jobs, flags, "redo");
    const redone = await client.post<Redone[]>("/jobs/redo", {
      ids,
      change: common,
      each: each.size > 0 ? [...each].map(([id, change]) => ({ id, change })) : undefined,
      cascade,
      hold,
    });
    const newIds = redone.map(({ id }) => id);
    const copies = await fetchJobs(client, newIds, BRIEF);
    if (parsable) print(newIds.map(String));
    else await report(client, new Set(ids), copies);
    const doomed = copies.find((job) => job.state === "Cancelled");
    if (doomed) warn(`Job ${doomed.id} was cancelled at once. ${doomed.explanation}`);
    await noteOldCode(client, copies, new Set(ids), flags);
    if (wait) await exitAsJobs(client, newIds);
  });
  examples(redo, [
    "gjob redo 42 --time 8h",
    "gjob redo 42 --param batch=16",
    "gjob redo 42 --edit",
    "gjob redo 42 --cascade",
    "gjob redo --sweep @ --failed --snapshot",
  ]);
}

/** The daemon would say so too, but only after the editing. */
function requireEnded(jobs: readonly WireJob[]): void {
  const live = jobs.find(({ state }) => !isFinal(state));
  if (live) {
    throw new UserError(`Job ${live.id} is ${live.state}. Use gjob update, or cancel it first.`);
  }
}

/** Whoever redoes a job has usually just fixed its code. */
async function noteOldCode(
  client: Client,
  copies: readonly WireJob[],
  chosen: ReadonlySet<number>,
  flags: ChangeFlags,
): Promise<void> {
  const wasChosen = (job: WireJob): boolean => chosen.has(job.redone_from!);
  const frozen = copies.filter((job) => job.snapshot && !(flags.snapshot && wasChosen(job)));
  if (frozen.length > 0) {
    const ids = formatIds(frozen.map(({ id }) => id));
    note(
      `Note: job ${ids} runs the old code, from its snapshot, without your edits since. ` +
        "To run the current code, redo with --snapshot.",
    );
  }
  const script = copies.find((job) => wasChosen(job) && job.script !== null);
  if (!script || flags.edit) return;
  if ("script_content" in await client.get<WirePayload>(`/jobs/${script.id}/payload`)) {
    note(
      `Note: job ${script.id} runs its script as it was first submitted. To change it, redo with --edit.`,
    );
  }
}

function describe(job: WireJob): string[] {
  return [
    `Resubmitting job ${job.redone_from} with parameters:`,
    ...factLines({
      ...payloadFacts(job),
      ...resourceFacts({ ...job, gpu_ids: null, allocated_cpus: null }),
      Priority: job.priority,
      TimeLimit: job.time_limit && formatDuration(job.time_limit.secs),
      DependsOn: job.depends_on_ids.join(",") || null,
    }),
    "",
    `Submitted batch job ${job.id} (${job.run_name})`,
  ];
}

async function report(
  client: Client,
  chosen: ReadonlySet<number>,
  copies: readonly WireJob[],
): Promise<void> {
  const own = copies.filter((job) => chosen.has(job.redone_from!));
  const cascaded = copies.filter((job) => !chosen.has(job.redone_from!));
  if (isSummedUp(own.length)) {
    const ids = formatIds(own.map(({ id }) => id));
    print(`Submitted ${own.length} batch jobs (${ids}), in place of ${formatIds([...chosen])}`);
  } else {
    const whole = await fetchJobs(client, own.map(({ id }) => id));
    print(whole.flatMap((job, n) => [...n > 0 ? [""] : [], ...describe(job)]));
  }
  if (cascaded.length > 0) {
    print(["", "Also resubmitted, since they depend on it:"]);
    print(cascaded.map((job) => `  Job ${job.redone_from} → Job ${job.id} (${job.run_name})`));
  }
}
