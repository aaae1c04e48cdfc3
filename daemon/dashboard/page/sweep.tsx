/** One sweep or array: the curves of its runs, and the table that compares them. */

import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { plural } from "../../../scheduler/model/units.ts";
import { allMetrics, usualMetrics } from "../../contract/comparison.ts";
import { formatIds } from "../../contract/text/id-list.ts";
import type { WireComparison, WireJob } from "../../contract/wire.ts";
import type { Fold } from "../wire.ts";
import { type Address, adjust, linkBack, wholeNumber } from "./address.ts";
import { type Column, columnsOf, metricKey, sortBy } from "./columns.ts";
import { Comparison, type Sorting } from "./comparison.tsx";
import { type Curve, Curves } from "./curves.tsx";
import { Refused, useLive } from "./live.ts";
import { Choice, Pages, Panel, StateCounts, User } from "./parts.tsx";
import { templateOf } from "./words.ts";

type Rows = readonly WireComparison[];

const RUNS_PER_PAGE = 250;
const GAP_MS = 2000;
/** More colours than these cannot be told apart. */
const HUES = [255, 50, 150, 340, 205, 95, 300, 22];
const STATISTICS = [["last", "Last"], ["min", "Lowest"], ["max", "Highest"]] as const;
const SCALES = [["", "Linear"], ["log", "Log"]] as const;

/** What the table and the chart show of the runs. */
interface Sheet {
  readonly names: readonly string[];
  readonly metric?: string;
  readonly statistic: typeof STATISTICS[number][0];
  readonly columns: readonly Column[];
  readonly sorting: Sorting;
  readonly page: number;
  readonly rows: Rows;
  readonly hues: ReadonlyMap<number, number>;
}

function sheetOf(all: Rows, address: Address): Sheet {
  const names = allMetrics(all);
  const metric = names.find((name) => name === address.get("metric")) ??
    usualMetrics(all).at(0) ?? names.at(0);
  const statistic = STATISTICS.find(([each]) => each === address.get("value"))?.[0] ?? "last";
  const columns = columnsOf(all, metric, statistic);
  const chosen = columns.find(({ key }) => key === address.get("sort"));
  const column = chosen ?? columns.find(({ key }) => key === metricKey(metric ?? "")) ?? columns[0];
  const descending = chosen ? address.get("order") === "down" : column.descending ?? false;
  const page = Math.min(wholeNumber(address, "part"), Math.ceil(all.length / RUNS_PER_PAGE) - 1);
  const rows = sortBy(all, column, descending)
    .slice(page * RUNS_PER_PAGE, (page + 1) * RUNS_PER_PAGE);
  // Where there is a colour for each run, it keeps that colour however the table is sorted.
  const hasCurve = (row: WireComparison): boolean => Object.hasOwn(row.metrics, metric ?? "");
  const drawn = all.filter(hasCurve);
  const coloured = drawn.length <= HUES.length
    ? drawn
    : rows.filter(hasCurve).slice(0, HUES.length);
  const hues = new Map(coloured.map(({ id }, at) => [id, HUES[at]]));
  return { names, metric, statistic, columns, sorting: { column, descending }, page, rows, hues };
}

function curvesOf({ rows, columns, hues }: Sheet, metric: string, found: Rows): Curve[] {
  const series = new Map(found.map(({ id, metrics }) => [id, metrics[metric]?.series]));
  const parameters = columns.filter(({ kind }) => kind === "parameter");
  return rows.flatMap((row) => {
    const points = series.get(row.id);
    const settings = parameters.map(({ title, text }) => `${title}=${text(row)}`);
    const label = [`job ${row.id}`, ...settings].join(" · ");
    return points ? [{ id: row.id, label, hue: hues.get(row.id), points }] : [];
  });
}

interface ChartProps {
  readonly sheet: Sheet;
  readonly metric: string;
  readonly address: Address;
  readonly lit?: number;
  readonly light: (id: number | undefined) => void;
}

function Chart({ sheet, metric, address, lit, light }: ChartProps): VNode {
  const ids = formatIds(sheet.rows.map(({ id }) => id).sort((a, b) => a - b));
  const query = new URLSearchParams({ ids, series: "true", metrics: metric });
  const { data, error } = useLive<Rows>(`/compare?${query}`, GAP_MS);
  const curves = useMemo(() => curvesOf(sheet, metric, data ?? []), [sheet, metric, data]);
  const isLog = address.get("scale") === "log";
  const withOutliers = address.has("outliers");
  const tools = (
    <>
      <select
        aria-label="Metric"
        value={metric}
        onChange={({ currentTarget }) => adjust({ metric: currentTarget.value })}
      >
        {sheet.names.map((name) => <option key={name} value={name}>{name}</option>)}
      </select>
      <Choice
        label="Scale"
        options={SCALES}
        value={isLog ? "log" : ""}
        choose={(scale) => adjust({ scale })}
      />
      <label>
        <input
          type="checkbox"
          checked={withOutliers}
          onChange={() => adjust({ outliers: Number(!withOutliers) })}
        />{" "}
        Fit outliers
      </label>
    </>
  );
  return (
    <Panel title="Curves" tools={tools}>
      {error && <p class="warning">The curves may be out of date: {error.message}</p>}
      <Curves {...{ curves, metric, isLog, withOutliers, lit, light }} />
    </Panel>
  );
}

function noticesOf(all: Rows, { metric }: Sheet, owner: string): string[] {
  if (all.some(({ hidden }) => hidden)) {
    return [`Metrics come from the logs, which only ${owner} and admins may read.`];
  }
  const notices: string[] = [];
  if (metric === undefined) {
    notices.push("No metrics so far. They are read from lines of the log such as loss=0.12.");
  }
  const partial = all.filter((row) => row.partial).map(({ id }) => id);
  if (partial.length > 0) {
    notices.push(`Not all metrics have been read from the logs of: ${formatIds(partial)}.`);
  }
  return notices;
}

function Runs({ all, owner, address }: { all: Rows; owner: string; address: Address }): VNode {
  const sheet = useMemo(() => sheetOf(all, address), [all, address]);
  const [lit, light] = useState<number>();
  const { metric, page, rows } = sheet;
  const skipped = page * RUNS_PER_PAGE;
  const tools = (
    <>
      {rows.length < all.length && (
        <span class="dim">This page has runs {skipped + 1}–{skipped + rows.length}</span>
      )}
      {rows.length === all.length && rows.length > HUES.length && (
        <span class="dim">{rows.length} rows</span>
      )}
      {metric !== undefined && (
        <Choice
          label="Value"
          options={STATISTICS}
          value={sheet.statistic}
          choose={(value) => adjust({ value })}
        />
      )}
    </>
  );
  return (
    <>
      {noticesOf(all, sheet, owner).map((text) => <p key={text} class="panel notice dim">{text}
      </p>)}
      {metric !== undefined && <Chart {...{ sheet, metric, address, lit, light }} />}
      <Panel title="Runs" tools={tools}>
        <Comparison {...sheet} lit={lit} light={light} />
        <Pages name="part" page={page} more={skipped + rows.length < all.length} />
      </Panel>
    </>
  );
}

export function Sweep({ id, address }: { id: number; address: Address }): VNode {
  const { data: all, error } = useLive<Rows>(`/compare?ids=${id}&sweep=true`, GAP_MS);
  const { data: job } = useLive<WireJob>(`/jobs/${id}`, GAP_MS);
  const back = <a class="back" href={linkBack()}>← All jobs</a>;
  if (error instanceof Refused) return <p class="empty">{error.message} {back}</p>;
  if (all?.length === 0) return <p class="empty">Job {id} not found. {back}</p>;
  if (!all || !job) return <p class="empty">Reading the logs…</p>;
  const states: Fold["states"] = {};
  for (const { state } of all) states[state] = (states[state] ?? 0) + 1;
  return (
    <>
      <header class="title sweep">
        {back}
        <h2>{job.task_id === null ? "Sweep" : "Array"} of {plural(all.length, "job")}</h2>
        <User name={job.submitted_by} />
        <StateCounts states={states} />
        <code class="dim" title={templateOf(job)}>{templateOf(job)}</code>
        {error && <p class="warning">This may be out of date: {error.message}</p>}
      </header>
      <Runs all={all} owner={job.submitted_by} address={address} />
    </>
  );
}
