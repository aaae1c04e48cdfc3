/** gjob compare */

import {
  allMetrics,
  differingParameters,
  formatMetric,
  type MetricColumn,
  metricOf,
  parameterOf,
  usualMetrics,
} from "../../daemon/contract/comparison.ts";
import { UsageError } from "../../daemon/contract/errors.ts";
import { STATE_CODES } from "../../daemon/contract/states.ts";
import { commaList, printable } from "../../daemon/contract/text/text.ts";
import type { WireComparison } from "../../daemon/contract/wire.ts";
import { formatDuration } from "../../scheduler/model/units.ts";
import { openClient } from "../shared/client/client.ts";
import { type Comparison, fetchComparison } from "../shared/client/comparing.ts";
import { resolveIds, sweepFlag } from "../shared/client/jobs.ts";
import { type AnyCommand, examples } from "../shared/parse/command.ts";
import { outputOption } from "../shared/parse/values.ts";
import { type FitColumn, fitTable } from "../shared/terminal/fit.ts";
import { STATE_STYLES } from "../shared/terminal/job-columns.ts";
import { formatJson, note, terminalSize, warn, write } from "../shared/terminal/output.ts";
import { formatCsv } from "../shared/terminal/table.ts";

const MOST_USUAL_COLUMNS = 6;

const headerOf = ({ name, statistic }: MetricColumn): string =>
  statistic === "last" ? name : `${name}.${statistic}`;

/** The column that the rows are sorted by is always among them. */
function withSorted({ sortedBy }: Comparison, columns: readonly MetricColumn[]): MetricColumn[] {
  const metric = sortedBy?.metric;
  if (!metric || columns.some((each) => headerOf(each) === headerOf(metric))) return [...columns];
  return [metric, ...columns];
}

function asCsv(comparison: Comparison): string {
  const { rows } = comparison;
  const parameters = differingParameters(rows);
  const all = allMetrics(rows).flatMap((name) =>
    (["last", "min", "max"] as const).map((statistic) => ({ name, statistic }))
  );
  const columns = withSorted(comparison, comparison.columns ?? all);
  // As a number, a negative one needs no guard against being taken for a formula.
  const plain = (text = ""): string | number => String(Number(text)) === text ? Number(text) : text;
  const figure = (value: number | null | undefined): string | number =>
    value === null ? NaN : value ?? "";
  return formatCsv([
    ["id", "name", "state", "elapsed_secs", ...parameters, ...columns.map(headerOf)],
    ...rows.map((row) => [
      row.id,
      row.name,
      row.state,
      row.elapsed_secs ?? "",
      ...parameters.map((name) => plain(parameterOf(row, name))),
      ...columns.map((column) => figure(metricOf(row, column))),
    ]),
  ]);
}

function cellOf(row: WireComparison, column: MetricColumn): string {
  const value = metricOf(row, column);
  return value === undefined ? "-" : formatMetric(value);
}

async function printTable(comparison: Comparison): Promise<void> {
  const { rows, sortedBy } = comparison;
  const parameters = differingParameters(rows);
  const usual = usualMetrics(rows).map((name) => ({ name, statistic: "last" } as const));
  const columns = withSorted(comparison, comparison.columns ?? usual.slice(0, MOST_USUAL_COLUMNS));
  const sortedHeader = sortedBy?.metric && headerOf(sortedBy.metric);
  const header: FitColumn[] = [
    { header: "JOBID" },
    { header: "ST" },
    { header: "TIME", worth: 2 },
    ...parameters.map((name) => ({ header: name, worth: 3, least: 12, cut: "middle" } as const)),
    ...columns.map((column, at) => ({
      header: headerOf(column),
      worth: at === 0 || comparison.columns || headerOf(column) === sortedHeader ? undefined : 1,
    })),
  ];
  const lines = rows.map((row) => [
    String(row.id),
    { text: STATE_CODES[row.state], style: STATE_STYLES[row.state] },
    row.elapsed_secs === null ? "-" : formatDuration(row.elapsed_secs),
    ...parameters.map((name) => parameterOf(row, name) ?? "-"),
    ...columns.map((column) => cellOf(row, column)),
  ]);
  const { text, dropped } = await fitTable(header, lines, terminalSize()?.columns);
  write(text);
  if (!Deno.stdout.isTerminal()) return;

  const shown = new Set(columns.map(({ name }) => name));
  const others = comparison.columns ? [] : usual.filter(({ name }) => !shown.has(name));
  if (sortedBy?.metric) {
    const { name, statistic } = sortedBy.metric;
    note(`By the ${statistic} ${name}, ${sortedBy.descending ? "highest" : "lowest"} first.`);
  }
  if (dropped.length > 0) note(`No room for: ${printable(dropped.join(", "))}. See -o csv.`);
  if (others.length > 0) note(`More with --metrics: ${others.map(headerOf).join(",")}`);
  if (columns.length === 0 && !comparison.columns) {
    note("No metrics so far. gflow reads them from lines such as val_loss=0.12 in the logs.");
  }
}

export function addCompare(gjob: AnyCommand): void {
  const compare = gjob.command("compare")
    .summary("compare jobs by their parameters and metrics")
    .description("compare jobs by the parameters that differ, and the metrics in their logs")
    .argument("[jobs...]", "the jobs; one job stands for its whole sweep or array (default: @)")
    .addOption(sweepFlag())
    .option("-s, --sort <key>", "best first, by a metric; or by a parameter, id, state or time")
    .option("-r, --reverse", "in the opposite order")
    .option(
      "-m, --metrics <names>",
      "only these: NAME for the last value, NAME.min or NAME.max",
      commaList,
    )
    .option("--series", "with -o json, also a short series of each metric")
    .addOption(outputOption(["table", "json", "csv"]))
    .action(async (refs, { output, ...wish }) => {
      if (wish.series && output !== "json") throw new UsageError("--series needs -o json");
      const client = await openClient(gjob);
      const ids = await resolveIds(client, refs.length > 0 ? refs : ["@"]);
      const comparison = await fetchComparison(client, { ...wish, ids });
      if (output === "json") write(formatJson(comparison.rows));
      else if (output === "csv") write(asCsv(comparison));
      else await printTable(comparison);
      for (const warning of comparison.warnings) warn(warning);
    });
  examples(compare, [
    "gjob compare @ --sort val_loss",
    "gjob compare 12,15 --metrics val_acc.max,loss",
    "gjob compare @ -o csv > results.csv",
  ]);
}
