/** The columns of a sweep's table, and sorting by one of them. */

import {
  differingParameters,
  formatMetric,
  isHigherBetter,
  isResult,
  metricOf,
  parameterOf,
  sortRows,
  type Statistic,
  usualMetrics,
} from "../../contract/comparison.ts";
import type { WireComparison } from "../../contract/wire.ts";
import { rangeOf } from "./scale.ts";
import { span } from "./words.ts";

type Rows = readonly WireComparison[];

const MOST_METRICS = 8;

export interface Column {
  /** Its name in the address. A parameter and a metric may have the same title. */
  readonly key: string;
  readonly kind: "id" | "state" | "time" | "parameter" | "metric";
  readonly title: string;
  /** What `sortRows` calls it. */
  readonly sortKey: string;
  /** Whether it is first sorted from the highest down. */
  readonly descending?: boolean;
  readonly text: (row: WireComparison) => string;
  readonly isBest?: (row: WireComparison) => boolean;
}

export const metricKey = (name: string): string => `metric:${name}`;

function fixed(kind: "id" | "state" | "time", title: string, text: Column["text"]): Column {
  return { key: kind, kind, title, sortKey: kind, text };
}

function ofParameter(name: string): Column {
  const text = (row: WireComparison): string => parameterOf(row, name) ?? "";
  return { key: `parameter:${name}`, kind: "parameter", title: name, sortKey: name, text };
}

function ofMetric(rows: Rows, name: string, statistic: Statistic): Column {
  const valueOf = (row: WireComparison): number | null | undefined =>
    metricOf(row, { name, statistic });
  const descending = isHigherBetter(name);
  const [low, high] = rangeOf(rows.flatMap((row) => valueOf(row) ?? []));
  const hasBest = isResult(name) && low < high;
  return {
    key: metricKey(name),
    kind: "metric",
    title: name,
    sortKey: `${name}.${statistic}`,
    descending,
    text: (row) => {
      const value = valueOf(row);
      return value === undefined ? "" : formatMetric(value);
    },
    isBest: (row) => hasBest && valueOf(row) === (descending ? high : low),
  };
}

/** The metric in the chart always has a column. */
export function columnsOf(rows: Rows, charted: string | undefined, statistic: Statistic): Column[] {
  const metrics = new Set(usualMetrics(rows).slice(0, MOST_METRICS));
  if (charted !== undefined) metrics.add(charted);
  return [
    fixed("id", "Job", ({ id, name }) => `${id} ${name}`),
    fixed("state", "State", ({ state }) => state),
    fixed("time", "Time", ({ elapsed_secs: secs }) => secs === null ? "" : span(secs)),
    ...differingParameters(rows).map(ofParameter),
    ...[...metrics].map((name) => ofMetric(rows, name, statistic)),
  ];
}

export function sortBy(rows: Rows, column: Column, descending: boolean): WireComparison[] {
  if (column.kind === "parameter") return sortRows(rows, column.sortKey, descending);
  // A parameter named `time` would otherwise be taken for the column of that name.
  const bare = rows.map((row) => ({ ...row, parameters: {}, row }));
  return sortRows(bare, column.sortKey, descending).map(({ row }) => row);
}
