/** gqueue: lists jobs. */

import { UsageError } from "../../daemon/contract/errors.ts";
import { parseStates } from "../../daemon/contract/states.ts";
import { commaList } from "../../daemon/contract/text/text.ts";
import { fromWireTime, type WireJob } from "../../daemon/contract/wire.ts";
import { STATES } from "../../scheduler/model/job.ts";
import { type Client, openClient } from "../shared/client/client.ts";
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
} from "../shared/terminal/job-columns.ts";
import { cellsOf, kinOf, type Row } from "../shared/terminal/job-rows.ts";
import { formatTableView } from "../shared/terminal/job-views.ts";
import { terminalSize, warn, write } from "../shared/terminal/output.ts";
import { formatCsv } from "../shared/terminal/table.ts";
import { select, type SortKey } from "./select.ts";

const SORTS: Readonly<Record<string, SortKey>> = {
  id: (job) => job.id,
  state: (job) => STATES.indexOf(job.state),
  time: (job) => job.started_at ? fromWireTime(job.started_at) : 0,
  name: (job) => job.run_name,
  gpus: (job) => job.gpus,
  nodes: (job) => job.gpus,
  priority: (job) => job.priority,
};

function parseSort(text: string): SortKey {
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

interface Listed extends Row {
  readonly live: boolean;
  readonly waste?: string;
  readonly launchFault?: string;
}

function wasteOf(job: WireJob): string | undefined {
  const remedy = remedyFor(job);
  if (!remedy && job.usage.idle_gpu_ids.length === 0) return undefined;
  return `${remarksOn(job).join("; ")}. ${remedy ?? `See: gjob why ${job.id}`}`;
}

/** On standard error, since the default columns are what scripts read. */
function warnOfWaste(rows: readonly Listed[]): void {
  for (const { id, waste } of rows) if (waste) warn(`Job ${id}: ${waste}`);
}

/** One line for each fault of the machine, however many jobs it keeps back. */
const LAUNCH_FAULTS: readonly WireJob["reason_label"][] = ["LaunchFailed", "LoginRefused"];

function warnOfLaunchFaults(rows: readonly Listed[]): void {
  const keptBack = rows.filter(({ launchFault }) => launchFault);
  // The explanation of a job on hold ends with its own id.
  const byFault = Map.groupBy(keptBack, ({ launchFault }) => launchFault!.replace(/ \d+$/, ""));
  for (const [first, ...others] of byFault.values()) {
    const more = others.length > 0 ? ` (and ${others.length} more)` : "";
    warn(`Job ${first.id}${more}: ${first.launchFault}`);
  }
}

function limited<T>(all: readonly T[], { limit = 0 }: Flags): T[] {
  return limit > 0 ? all.slice(0, limit) : all.slice(limit);
}

async function render(client: Client, flags: Flags): Promise<string> {
  const { output = "table" } = flags;
  if (output === "table") return await renderTable(client, flags);
  const { csvLayout, formatRecords, recordOf } = await import("./formats.ts");
  if (output !== "csv") {
    const records = await select(client, flags, { insight: true, brief: true }, recordOf);
    return formatRecords(limited(records, flags), output);
  }
  const asked = columnsOf({ ...flags, format: flags.format ?? [] });
  const { header, rowOf } = csvLayout(asked, flags.format !== undefined);
  const rows = await select(client, flags, { insight: needsInsight(asked), brief: true }, rowOf);
  return formatCsv([header, ...limited(rows, flags)]);
}

function listRows(
  client: Client,
  flags: Flags,
  columns: readonly Column[],
  { tree, fold }: { tree: boolean; fold: boolean },
): Promise<Listed[]> {
  const detail = { insight: needsInsight(columnsOf(flags)), brief: !tree };
  return select(client, flags, detail, (job, live) => {
    const { id, state, depends_on_ids, redone_from } = job;
    return {
      id,
      state,
      live,
      cells: cellsOf(job, columns, live),
      origins: tree ? { depends_on_ids, redone_from } : undefined,
      kin: fold ? kinOf(job) : undefined,
      waste: wasteOf(job),
      launchFault: LAUNCH_FAULTS.includes(job.reason_label) ? job.explanation! : undefined,
    };
  });
}

async function renderTable(client: Client, flags: Flags): Promise<string> {
  const { limit = 0, long = false } = flags;
  const view = flags.group ? "group" : flags.tree ? "tree" : "plain";
  // Columns that were chosen one by one are shown whole.
  const width = flags.format ? undefined : terminalSize()?.columns;
  const screen = width === undefined ? undefined : await import("./screen.ts");
  const columns = screen?.screenColumns(long) ?? columnsOf(flags);
  const picksJobs = flags.jobs !== undefined || flags.names !== undefined || limit !== 0;
  const fold = screen !== undefined && !flags.unfold && !picksJobs && view !== "tree";

  const all = await listRows(client, flags, columns, { tree: view === "tree", fold });
  const rows = limited(all, flags);
  if (rows.length === 0) return "No jobs found.\n";
  const way = flags.all ? "-n 0" : "--all or -n 0";
  const cut = rows.length < all.length
    ? `Showing ${
      limit > 0 ? "first" : "last"
    } ${rows.length} of ${all.length} jobs (use ${way} to show all)\n\n`
    : "";
  if (!flags.watch && !needsInsight(columnsOf(flags))) warnOfWaste(rows);
  if (!flags.watch) warnOfLaunchFaults(rows);
  if (!screen) return cut + await formatTableView(rows, columns, view);
  return cut + await screen.formatScreen(client, rows, { width: width!, view, fold, long });
}
