/** gqueue: lists jobs. */

import { UsageError } from "../../daemon/contract/errors.ts";
import { FINAL_STATES, LIVE_STATES, parseStates } from "../../daemon/contract/states.ts";
import { nameMatcher } from "../../daemon/contract/text/name-pattern.ts";
import { commaList } from "../../daemon/contract/text/text.ts";
import { fromWireTime, type WireJob } from "../../daemon/contract/wire.ts";
import { STATES } from "../../scheduler/model/job.ts";
import { type Client, openClient } from "../shared/client/client.ts";
import { fetchJobs, resolveIds } from "../shared/client/jobs.ts";
import {
  addAliases,
  type AnyCommand,
  examples,
  finishProgram,
  newProgram,
  Option,
} from "../shared/parse/command.ts";
import { parseSince } from "../shared/parse/moments.ts";
import { outputOption, wholeNumber } from "../shared/parse/values.ts";
import { remarksOn, remedyFor } from "../shared/terminal/insight.ts";
import {
  type Column,
  COLUMN_NAMES,
  DEFAULT_COLUMNS,
  LONG_COLUMNS,
  needsInsight,
  parseColumns,
  type Row,
} from "../shared/terminal/job-columns.ts";
import { formatTableView } from "../shared/terminal/job-views.ts";
import { terminalSize, warn, write } from "../shared/terminal/output.ts";

type Compare = (a: WireJob, b: WireJob) => number;
const by = (key: (job: WireJob) => number): Compare => (a, b) => key(a) - key(b);
const SORTS: Readonly<Record<string, Compare>> = {
  id: by((job) => job.id),
  state: by((job) => STATES.indexOf(job.state)),
  time: by((job) => job.started_at ? fromWireTime(job.started_at) : 0),
  name: (a, b) => Number(a.run_name > b.run_name) - Number(a.run_name < b.run_name),
  gpus: by((job) => job.gpus),
  nodes: by((job) => job.gpus),
  priority: by((job) => job.priority),
};

function parseSort(text: string): Compare {
  if (Object.hasOwn(SORTS, text.toLowerCase())) return SORTS[text.toLowerCase()];
  warn(
    `Unknown sort field '${text}', so jobs are sorted by id. Use ${Object.keys(SORTS).join(", ")}.`,
  );
  return SORTS.id;
}

// The return type is commander's record of these very flags, which cannot be written shorter.
function define() {
  return newProgram("gqueue", "List jobs: by default your own that wait or run.")
    .optionsGroup("Which jobs:")
    .option("-a, --all", "in every state")
    .addOption(
      new Option("-c, --completed", "only those that have ended").conflicts(["all", "states"]),
    )
    .option("-s, --states <states>", "in these states, such as Running,Failed or R,F", parseStates)
    .option("-u, --user <users>", "of these users, or all", commaList)
    .option("-j, --jobs <jobs>", "these jobs, in any state; by id, whoever owns them")
    .option("--sweep", "with -j, the whole sweep or array of each job")
    .option("-N, --names <names>", "with these names, or patterns such as 'exp*'", commaList)
    .option("-P, --project <code>", "of this project")
    .option(
      "--since <when>",
      "submitted since: 12h, 7d, today or a date",
      (text) => parseSince(text),
    )
    .option("-T, --tmux", "with a live tmux session")
    .option(
      "-n, --limit <count>",
      "only the first N, or with -N the last N",
      wholeNumber("--limit", -(2 ** 31), 2 ** 31),
    )
    .optionsGroup("How to show them:")
    .option("-f, --format <columns>", `columns, of: ${COLUMN_NAMES.join(", ")}`, parseColumns)
    .option("-l, --long", "also the expected start, progress, cause of failure and use of the GPUs")
    .option("-r, --sort <field>", "by id, state, time, name, gpus or priority", parseSort)
    .option("-g, --group", "grouped by state")
    .option("-t, --tree", "as a tree of dependencies")
    .option("--unfold", "on a terminal too, a row for each waiting job of a sweep or array")
    .addOption(outputOption(["table", "json", "csv", "yaml"]))
    .option("-w, --watch", "redraw until q or Ctrl-C")
    .option(
      "--interval <seconds>",
      "between redraws; default 2",
      wholeNumber("--interval", 1, 86_400),
    )
    .optionsGroup("Options:");
}

type Flags = ReturnType<ReturnType<typeof define>["opts"]>;

export function program(): AnyCommand {
  const gqueue = define();
  addAliases(gqueue, { "--user": ["--users"], "--jobs": ["--job"] });
  gqueue.action(async (flags) => {
    if (flags.interval !== undefined && !flags.watch) {
      throw new UsageError("--interval needs --watch");
    }
    if (flags.sweep && flags.jobs === undefined) throw new UsageError("--sweep needs -j JOB");
    warnOfIgnoredFlags(flags);
    const client = await openClient(gqueue);
    if (!flags.watch) return write(await render(client, flags));
    await (await import("../shared/watch.ts")).watch(
      flags.interval ?? 2,
      () => render(client, flags),
    );
  });
  examples(gqueue, [
    "gqueue -u all",
    "gqueue -s Failed --since 1d -f JOBID,NAME,REASON",
    "gqueue -j 42 -f ST | tail -n 1",
    "gqueue -a -o json",
  ]);
  return finishProgram(gqueue);
}

function warnOfIgnoredFlags({ output = "table", format, group, tree }: Flags): void {
  if (output === "table") return;
  const given = { "--format": format && output !== "csv", "--group": group, "--tree": tree };
  for (const [flag, isGiven] of Object.entries(given)) {
    if (isGiven) warn(`${flag} has no effect with -o ${output}`);
  }
}

function columnsOf({ format = [...DEFAULT_COLUMNS], long }: Flags): Column[] {
  return [
    ...format,
    ...LONG_COLUMNS.filter(({ header }) =>
      long && !format.some((column) => column.header === header)
    ),
  ];
}

/** On standard error, since the default columns are what scripts read. */
function warnOfWaste(rows: readonly Row[]): void {
  for (const { job } of rows) {
    const remedy = remedyFor(job);
    if (!remedy && job.usage.idle_gpu_ids.length === 0) continue;
    warn(`Job ${job.id}: ${remarksOn(job).join("; ")}. ${remedy ?? `See: gjob why ${job.id}`}`);
  }
}

/** One line for each fault of the machine, however many jobs it keeps back. */
function warnOfLaunchFaults(rows: readonly Row[]): void {
  const keptBack = rows.map(({ job }) => job).filter((job) => job.reason_label === "LaunchFailed");
  // The explanation of a job on hold ends with its own id.
  const byFault = Map.groupBy(keptBack, (job) => job.explanation!.replace(/ \d+$/, ""));
  for (const [first, ...others] of byFault.values()) {
    const more = others.length > 0 ? ` (and ${others.length} more)` : "";
    warn(`Job ${first.id}${more}: ${first.explanation}`);
  }
}

async function select(client: Client, flags: Flags): Promise<Row[]> {
  const { user, names, jobs: ids } = flags;
  const anyState = flags.all || ids !== undefined;
  const query = {
    state: (flags.states ?? (flags.completed ? FINAL_STATES : anyState ? [] : LIVE_STATES)).join(),
    mine: user === undefined && ids === undefined,
    user: user?.some((name) => name === "all" || name === "*") ? undefined : user?.join(),
    project: flags.project?.trim(),
    insight: flags.output === "json" || flags.output === "yaml" || needsInsight(columnsOf(flags)),
    created_after: flags.since === undefined ? undefined : Math.floor(flags.since / 1000),
  };
  const found = ids === undefined
    ? await client.get<WireJob[]>("/jobs", query)
    : await fetchJobs(client, await resolveIds(client, [ids], { sweep: flags.sweep }), query);
  const matchers = names?.map(nameMatcher);
  const isNamed = ({ run_name, requested_name }: WireJob): boolean =>
    matchers!.some((matches) => matches(run_name) || matches(requested_name ?? run_name));
  const jobs = matchers ? found.filter(isNamed) : found;
  if (flags.sort) jobs.sort(flags.sort);

  // Only tmux knows of a session that outlived its job.
  const askTmux = flags.tmux || jobs.some((job) => job.keep_session && job.finished_at);
  const sessions = askTmux
    ? await (await import("../shared/client/sessions.ts")).Sessions.list(client)
    : undefined;
  return jobs.filter((job) => !flags.tmux || sessions!.of(job))
    .map((job) => ({
      job,
      live: (job.state === "Running" && !job.cluster) || sessions?.of(job) !== undefined,
    }));
}

async function render(client: Client, flags: Flags): Promise<string> {
  const all = await select(client, flags);
  const limit = flags.limit ?? 0;
  const rows = limit > 0 ? all.slice(0, limit) : all.slice(limit);
  if (flags.output && flags.output !== "table") {
    const { formatJobsCsv, formatRecords } = await import("./formats.ts");
    const jobs = rows.map(({ job }) => job);
    if (flags.output !== "csv") return formatRecords(jobs, flags.output);
    const asked = columnsOf({ ...flags, format: flags.format ?? [] });
    return formatJobsCsv(jobs, asked, flags.format !== undefined);
  }
  if (rows.length === 0) return "No jobs found.\n";
  const way = flags.all ? "-n 0" : "--all or -n 0";
  const cut = rows.length < all.length
    ? `Showing ${
      limit > 0 ? "first" : "last"
    } ${rows.length} of ${all.length} jobs (use ${way} to show all)\n\n`
    : "";
  const columns = columnsOf(flags);
  if (!flags.watch && !needsInsight(columns)) warnOfWaste(rows);
  if (!flags.watch) warnOfLaunchFaults(rows);
  const view = flags.group ? "group" : flags.tree ? "tree" : "plain";
  const width = terminalSize()?.columns;
  // Columns that were chosen one by one are shown whole.
  if (width === undefined || flags.format) return cut + await formatTableView(rows, columns, view);
  const picksJobs = flags.jobs !== undefined || flags.names !== undefined || limit !== 0;
  const fold = !flags.unfold && !picksJobs && view !== "tree";
  const { formatScreen } = await import("./screen.ts");
  return cut + await formatScreen(client, rows, { width, view, fold, long: flags.long === true });
}
