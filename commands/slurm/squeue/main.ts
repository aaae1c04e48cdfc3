/** squeue: lists jobs as Slurm does. */

import { UserError } from "../../../daemon/contract/errors.ts";
import { LIVE_STATES } from "../../../daemon/contract/states.ts";
import { openClient } from "../../shared/client/client.ts";
import {
  addAliases,
  type AnyCommand,
  examples,
  finishProgram,
} from "../../shared/parse/command.ts";
import { print } from "../../shared/terminal/output.ts";
import { describeDependencies } from "../dependency-text.ts";
import { parseJobId, selectJobs } from "../job-ids.ts";
import { CLUSTER, isSuperseded, passes, toEntries } from "../jobs.ts";
import { parseFormat, parseLongFormat, parseSort, printRows, usesField } from "../layout.ts";
import { acceptClusters, commaList, newSlurmProgram, ownerQuery } from "../program.ts";
import { dateLine, LIVE, parseSlurmStates } from "../words.ts";
import { FIELDS } from "./fields.ts";

const USUAL = "%.18i %.9P %.8j %.8u %.2t %.10M %.6D %R";
const LONG = "%.18i %.9P %.8j %.8u %.8T %.10M %.9l %.6D %R";
const START = "%.18i %.9P %.8j %.8u %.2t %.19S %.6D %20Y %R";

export function program(): AnyCommand {
  const squeue = newSlurmProgram("squeue", "List gflow's jobs as Slurm's squeue does.")
    .option("-j, --jobs <ids>", "only these jobs, such as 12,13_4", commaList)
    .option("-u, --user <users>", "only these users' jobs", commaList)
    .option("--me", "only your own jobs")
    .option("-n, --name <names>", "only jobs with these names", commaList)
    .option("-t, --states <states>", "such as PD,R or all; default: those not ended", commaList)
    .option("-p, --partition <names>", "only jobs that asked for these partitions", commaList)
    .option("-A, --account <names>", "only jobs of these accounts or projects", commaList)
    .option("-a, --all", "changes nothing: no job is hidden")
    .option("-r, --array", "a line for each waiting array task")
    .option("-h, --noheader", "leave the header out")
    .option("-l, --long", "also show time limits")
    .option("--start", "show when waiting jobs are expected to start")
    .option("-o, --format <format>", "fields by letter, such as '%.8i %20j %T'")
    .option("-O, --Format <fields>", "fields by name, such as JobID:8,Name,State")
    .option("-S, --sort <letters>", "sort by these fields, such as u,-i");
  acceptClusters(squeue, "--sibling", "--hide", "--noconvert");
  addAliases(squeue, { "--jobs": ["--job"], "--user": ["--users"], "--states": ["--state"] });
  squeue.action(async (options) => {
    const { long, start, noheader } = options;
    const preset = start ? START : long ? LONG : undefined;
    const format = options.format ?? preset ?? Deno.env.get("SQUEUE_FORMAT");
    const layout = options.Format
      ? parseLongFormat(options.Format, FIELDS)
      : parseFormat(format || USUAL, FIELDS);
    const sort = options.sort ?? (start ? "S" : Deno.env.get("SQUEUE_SORT") ?? "P,t,-p");
    const order = parseSort(sort, FIELDS);
    const states = parseSlurmStates(options.states ?? (start ? ["PENDING"] : LIVE));
    const ids = options.jobs?.map(parseJobId);

    const showsDependencies = usesField(layout, "E") || sort.includes("E");

    const client = await openClient(squeue);
    const jobs = await selectJobs(client, ids, {
      ...ownerQuery(options.user, options.me),
      state: states.every((state) => LIVE.includes(state)) ? LIVE_STATES.join(",") : undefined,
      insight: usesField(layout, "Se") || /[Se]/.test(sort),
      brief: !showsDependencies,
    });
    if (ids?.length === 1 && jobs.length === 0 && !(await selectJobs(client, ids, {})).length) {
      throw new UserError(`Invalid job id specified: there is no job ${ids[0].text}.`);
    }
    const chosen = jobs.filter((job) => !isSuperseded(job) && passes(job, { ...options, states }));
    const entries = toEntries(chosen, options.array ? "none" : "steps");
    const dependencyOf = showsDependencies
      ? await describeDependencies(client, entries.map(({ job }) => job))
      : undefined;
    const rows = entries.map((entry) => ({ ...entry, dependency: dependencyOf?.(entry.job) }));
    if (long && !noheader) print(dateLine());
    if ("clusters" in options && !noheader) print(`CLUSTER: ${CLUSTER}`);
    printRows(layout, rows.sort(order), !noheader);
  });
  examples(squeue, ["squeue --me", "squeue -h -j 12 -o %T", "squeue -t all -O JobID,Name,State"]);
  return finishProgram(squeue);
}
