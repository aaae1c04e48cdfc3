/** sacct: reports on past and present jobs as Slurm does. */

import { UserError } from "../../../daemon/contract/errors.ts";
import { openClient } from "../../shared/client/client.ts";
import {
  addAliases,
  type AnyCommand,
  examples,
  finishProgram,
} from "../../shared/parse/command.ts";
import { formatJson, print, write } from "../../shared/terminal/output.ts";
import { type JobId, parseJobId, selectJobs } from "../job-ids.ts";
import { arrayOf, type Entry, isSuperseded, passes, slurmIdOf, toEntries } from "../jobs.ts";
import { acceptClusters, commaList, newSlurmProgram, ownerQuery } from "../program.ts";
import { table } from "../table.ts";
import { parseSlurmStates } from "../words.ts";
import { FIELD_NAMES, type Line, parseColumn } from "./fields.ts";
import { toJson } from "./json.ts";
import { isWithin, parseTime } from "./period.ts";

const USUAL = "JobID,JobName,Partition,Account,AllocCPUS,State,ExitCode";
const BRIEF = "JobID,State,ExitCode";

export function program(): AnyCommand {
  const sacct = newSlurmProgram("sacct", "Report on jobs as Slurm's sacct does: yours of today.")
    .helpOption("-h, --help", "print this help")
    .option("-j, --jobs <ids>", "these jobs, of any day and user, such as 12,13_4", commaList)
    .option("-u, --user <users>", "these users' jobs", commaList)
    .option("-a, --allusers", "everyone's jobs, which is the default for root")
    .option("--name <names>", "only jobs with these names", commaList)
    .option("-r, --partition <names>", "only jobs that asked for these partitions", commaList)
    .option("-A, --accounts <names>", "only jobs of these accounts or projects", commaList)
    .option("-s, --state <states>", "only jobs in these states, such as F,TO", commaList)
    .option("-S, --starttime <time>", "from this time, such as 2027-01-31 or now-2days", parseTime)
    .option("-E, --endtime <time>", "up to this time", parseTime)
    .option("-X, --allocations", "leave out the .batch lines")
    .option("-D, --duplicates", "also show the earlier attempts of requeued jobs")
    .option("-o, --format <fields>", "such as JobID,JobName%30,State", commaList)
    .option("-e, --helpformat", "list the fields")
    .option("-b, --brief", `show ${BRIEF}`)
    .option("-n, --noheader", "leave the header out")
    .option("-P, --parsable2", "divide the fields by |")
    .option("-p, --parsable", "the same, with a | at the end")
    .option("--delimiter <text>", "in place of the |")
    .option("--json", "print all that is known of each job, as JSON");
  acceptClusters(sacct, "-L, --allclusters", "--noconvert");
  addAliases(sacct, { "--jobs": ["--job"], "--format": ["--fields"], "--accounts": ["--account"] });
  sacct.action(async (options) => {
    if (options.helpformat) return print(FIELD_NAMES.toSorted());
    const { user, starttime, endtime } = options;
    const preset = options.brief ? BRIEF : options.format ? "" : Deno.env.get("SACCT_FORMAT");
    const columns = [...commaList(preset ?? USUAL), ...options.format ?? []]
      .flatMap((text) => text.split(/\s+/)).map(parseColumn);
    const ids = options.jobs?.map(parseJobId);
    const states = options.state && parseSlurmStates(options.state);
    const period = { from: starttime ?? (ids ? 0 : parseTime("today")), to: endtime ?? Infinity };
    if (period.to < period.from) {
      throw new UserError("The period ends before it starts. Give an earlier --starttime.");
    }
    // A state without a period is the job's present one.
    const present = starttime === undefined && endtime === undefined;
    const filter = { ...options, account: options.accounts, states: present ? states : undefined };

    const everyone = options.allusers || ids || user || Deno.uid() === 0;
    const jobs = await selectJobs(await openClient(sacct), ids, ownerQuery(user, !everyone));
    const chosen = jobs.filter((job) =>
      passes(job, filter) && isWithin(job, period, present ? undefined : states) &&
      (options.duplicates || !isSuperseded(job))
    );
    const lines = toEntries(chosen, options.json ? "none" : "ranges")
      .flatMap((entry) => linesOf(entry, ids, !options.allocations));
    if (options.json) write(formatJson(toJson(lines)));
    else write(table(columns, lines, options));
  });
  examples(sacct, [
    "sacct -j 12",
    "sacct -X -S now-7days -s FAILED -o JobID,JobName%30,Elapsed,ExitCode",
    "sacct -nPX -j 12 -o State",
  ]);
  return finishProgram(sacct);
}

function linesOf(entry: Entry, ids: readonly JobId[] | undefined, withSteps: boolean): Line[] {
  const { job } = entry;
  // Slurm's accounts know no state between running and ended.
  const line: Line = entry.state === "COMPLETING" ? { ...entry, state: "RUNNING" } : entry;
  const own = [job.id, slurmIdOf(job), arrayOf(job)];
  const steps = ids?.filter(({ id }) => own.includes(id)).map(({ step }) => step) ?? [];
  const wantsJob = steps.length === 0 || steps.includes(undefined);
  // No record is kept of srun's steps.
  if (!wantsJob && !steps.includes("batch")) return [];
  if (!withSteps || !job.slurm || !job.started_at) return [line];
  const wasStopped = ["TIMEOUT", "PREEMPTED", "REQUEUED"].includes(line.state);
  const step: Line = { ...line, state: wasStopped ? "CANCELLED" : line.state, isStep: true };
  return wantsJob ? [line, step] : [step];
}
