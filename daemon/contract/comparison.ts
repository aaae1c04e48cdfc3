/** Choosing and sorting the columns of a comparison, alike in the terminal, MCP and the dashboard. */

import type { WireComparison } from "./wire.ts";

type Rows = readonly WireComparison[];
export type Statistic = "last" | "min" | "max";

export interface MetricColumn {
  readonly name: string;
  readonly statistic: Statistic;
}

const LOWER_IS_BETTER = /loss|err|ppl|perplex|mse|mae|wer\b|cer\b|fid|nll|dist|time/i;
const HIGHER_IS_BETTER =
  /acc|f1|auc|precision|recall|score|reward|rew_mean|return|bleu|rouge|iou|dice|psnr|ssim|ndcg|mrr|map\b|map[@_\d]|top.?\d|r2\b|match|success|corr|per_sec|throughput/i;
const HELD_OUT = /^(?:val|valid|validation|eval|test|dev)[_/.-]/i;
/** These say where or how fast a run is, and not how good. */
const BOOKKEEPING =
  /^(?:\w+_)?(?:epochs?|steps?|iter\w*|batch|lr|learning_rate|v_num|rank|pid|eta|seed|params|mode)$|time|per_sec|memory/i;

export const isHigherBetter = (name: string): boolean =>
  HIGHER_IS_BETTER.test(name) && !LOWER_IS_BETTER.test(name);

/** Whether the name is that of a usual measure of a model. */
export const isResult = (name: string): boolean =>
  (HIGHER_IS_BETTER.test(name) || LOWER_IS_BETTER.test(name)) && !BOOKKEEPING.test(name);

function own<T>(record: Readonly<Record<string, T>>, key: string): T | undefined {
  return Object.hasOwn(record, key) ? record[key] : undefined;
}

export const parameterOf = (row: WireComparison, name: string): string | undefined =>
  own(row.parameters, name);

/** Undefined if the job has not reported it. */
export const metricOf = (row: WireComparison, column: MetricColumn): number | null | undefined =>
  own(row.metrics, column.name)?.[column.statistic];

function namesIn(records: readonly object[]): string[] {
  const names = new Set<string>();
  for (const record of records) for (const name in record) names.add(name);
  return [...names];
}

export function differingParameters(rows: Rows): string[] {
  const differs = (name: string): boolean =>
    rows.some((row) => parameterOf(row, name) !== parameterOf(rows[0], name));
  const names = namesIn(rows.map((row) => row.parameters));
  return rows.length === 1 ? names : names.filter(differs);
}

/** Every name, the most telling first: results on held-out data, other results, and the rest. */
export function allMetrics(rows: Rows): string[] {
  const rank = (name: string): number => {
    if (isResult(name)) return HELD_OUT.test(name) ? 0 : 1;
    return BOOKKEEPING.test(name) ? 3 : 2;
  };
  return namesIn(rows.map((row) => row.metrics)).sort((a, b) => rank(a) - rank(b));
}

/** Leaves out counters, and the settings that jobs print. */
export function usualMetrics(rows: Rows): string[] {
  const parameters = new Set(namesIn(rows.map((row) => row.parameters)));
  const varies = (name: string): boolean => {
    const seen = rows.flatMap((row) => own(row.metrics, name) ?? []);
    return seen.some(({ min, max }) => min !== max || min !== seen[0].min);
  };
  return allMetrics(rows).filter((name) =>
    isResult(name) || (!BOOKKEEPING.test(name) && !parameters.has(name) && varies(name))
  );
}

/** Reads `val_loss` or `val_loss.min`, in any letter case. Undefined if no job has reported it. */
export function metricColumn(rows: Rows, text: string): MetricColumn | undefined {
  const names = namesIn(rows.map((row) => row.metrics));
  const find = (wanted: string): string | undefined =>
    names.find((name) => name === wanted) ??
      names.find((name) => name.toLowerCase() === wanted.toLowerCase());
  const whole = find(text);
  if (whole !== undefined) return { name: whole, statistic: "last" };
  const [, stem = "", statistic] = /^(.+)[.:](last|min|max)$/.exec(text) ?? [];
  const name = find(stem);
  return name === undefined ? undefined : { name, statistic: statistic as Statistic };
}

type Sortable = number | string | null | undefined;

export interface Order {
  readonly valueOf: (row: WireComparison) => Sortable;
  /** The direction that puts the best first. */
  readonly descending: boolean;
  readonly metric?: MetricColumn;
}

function asNumberIfOne(text: string | undefined): Sortable {
  return text === undefined || text.trim() === "" || isNaN(Number(text)) ? text : Number(text);
}

/** Undefined if the key names nothing. */
export function orderBy(rows: Rows, key: string): Order | undefined {
  const ascending = (valueOf: Order["valueOf"]): Order => ({ valueOf, descending: false });
  if (rows.some((row) => parameterOf(row, key) !== undefined)) {
    return ascending((row) => asNumberIfOne(parameterOf(row, key)));
  }
  if (key === "id" || key === "name" || key === "state") return ascending((row) => row[key]);
  if (key === "time") return ascending((row) => row.elapsed_secs);
  const metric = metricColumn(rows, key);
  if (!metric) return undefined;
  return {
    valueOf: (row) => metricOf(row, metric),
    descending: isHigherBetter(metric.name),
    metric,
  };
}

/** The best first, unless `descending` says which way. Rows without the value come last. */
export function sortRows<Row extends WireComparison>(
  rows: readonly Row[],
  key: string,
  descending?: boolean,
): Row[] {
  const order = orderBy(rows, key);
  if (!order) return [...rows];
  const sign = (descending ?? order.descending) ? -1 : 1;
  return rows.toSorted((first, second) => {
    const a = order.valueOf(first) ?? undefined;
    const b = order.valueOf(second) ?? undefined;
    if (a === undefined || b === undefined) {
      return Number(a === undefined) - Number(b === undefined);
    }
    if (typeof a !== typeof b) return typeof a === "number" ? -1 : 1;
    return sign * (Number(a > b) - Number(a < b));
  });
}

/** Five digits, which is what logs usually have. */
export function formatMetric(value: number | null): string {
  if (value === null) return "NaN";
  if (Number.isInteger(value) && Math.abs(value) < 1e9) return String(value);
  const rounded = Number(value.toPrecision(5));
  return Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e9
    ? rounded.toExponential()
    : String(rounded);
}
