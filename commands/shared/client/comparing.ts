/** Fetches a comparison of jobs, sorted, for gjob compare and MCP. */

import {
  allMetrics,
  differingParameters,
  type MetricColumn,
  metricColumn,
  orderBy,
  sortRows,
} from "../../../daemon/contract/comparison.ts";
import { UserError } from "../../../daemon/contract/errors.ts";
import { formatIds } from "../../../daemon/contract/text/id-list.ts";
import type { WireComparison } from "../../../daemon/contract/wire.ts";
import { isFinal } from "../../../scheduler/model/job.ts";
import type { Client } from "./client.ts";

export interface ComparisonWish {
  readonly ids: readonly number[];
  /** One job stands for its sweep even without this. */
  readonly sweep?: boolean;
  readonly sort?: string;
  readonly reverse?: boolean;
  readonly metrics?: readonly string[];
  readonly series?: boolean;
}

export interface Comparison {
  /** With `metrics` in the wish, each has only those. */
  readonly rows: readonly WireComparison[];
  readonly columns?: readonly MetricColumn[];
  readonly sortedBy?: { readonly metric?: MetricColumn; readonly descending: boolean };
  readonly warnings: readonly string[];
}

const MOST_NAMES_SHOWN = 12;

/** An error, unless a job may still report it. */
function complaintAbout(name: string, rows: readonly WireComparison[], others: string[]): string {
  const names = [...allMetrics(rows).slice(0, MOST_NAMES_SHOWN), ...others];
  const choice = names.length > 0
    ? `There are: ${names.join(", ")}`
    : "A metric is printed as name=0.12 or name: 0.12";
  if (rows.some(({ state }) => !isFinal(state))) {
    return `No job has reported ${name} yet. ${choice}`;
  }
  throw new UserError(`No job has reported ${name}. ${choice}`);
}

function gapsIn(rows: readonly WireComparison[]): string[] {
  const say = (those: readonly WireComparison[], text: string): string[] =>
    those.length > 0 ? [`${text}: ${formatIds(those.map(({ id }) => id))}`] : [];
  return [
    ...say(
      rows.filter((row) => row.hidden),
      "You may not read the logs, and so the metrics, of these jobs",
    ),
    ...say(
      rows.filter((row) => row.partial),
      "Some values may be missing, since these jobs printed too much",
    ),
  ];
}

function narrowed(row: WireComparison, columns: readonly MetricColumn[]): WireComparison {
  const kept = Object.entries(row.metrics).filter(([name]) =>
    columns.some((each) => each.name === name)
  );
  return { ...row, metrics: Object.fromEntries(kept) };
}

export async function fetchComparison(client: Client, wish: ComparisonWish): Promise<Comparison> {
  const { ids, sort = "id", reverse = false, series } = wish;
  const sweep = wish.sweep || ids.length === 1;
  const found = await client.get<WireComparison[]>("/compare", {
    ids: formatIds(ids),
    sweep,
    series,
  });
  const present = new Set(found.map(({ id }) => id));
  const missing = ids.filter((id) => !present.has(id));
  const notFound = `Job${missing.length > 1 ? "s" : ""} ${formatIds(missing)} not found`;
  if (found.length === 0) throw new UserError(notFound);

  const warnings = [...missing.length > 0 ? [notFound] : [], ...gapsIn(found)];
  const columns = wish.metrics?.flatMap((name) => {
    const column = metricColumn(found, name);
    if (!column) warnings.push(complaintAbout(name, found, []));
    return column ?? [];
  });
  const order = orderBy(found, sort);
  if (!order) warnings.push(complaintAbout(sort, found, [...differingParameters(found), "time"]));
  const descending = (order?.descending ?? false) !== reverse;
  const sorted = sortRows(found, sort, descending);
  const needed = columns && [...columns, order?.metric ?? []].flat();
  return {
    rows: needed ? sorted.map((row) => narrowed(row, needed)) : sorted,
    columns,
    sortedBy: order && { metric: order.metric, descending },
    warnings,
  };
}
