/** A sweep's runs as a table, sorted by the column that is clicked. */

import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import type { WireComparison } from "../../contract/wire.ts";
import { adjust } from "./address.ts";
import type { Column } from "./columns.ts";
import { JobLink, StateBadge } from "./parts.tsx";

export interface Sorting {
  readonly column: Column;
  readonly descending: boolean;
}

function Heading({ column, sorting }: { column: Column; sorting: Sorting }): VNode {
  const isSorted = column.key === sorting.column.key;
  const descends = isSorted ? !sorting.descending : column.descending;
  const sort = (): void =>
    adjust({
      sort: column.key,
      order: descends ? "down" : "up",
      part: 0,
      ...column.kind === "metric" && { metric: column.title },
    });
  const direction = sorting.descending ? "descending" : "ascending";
  return (
    <th class={column.kind} aria-sort={isSorted ? direction : undefined} onClick={sort}>
      <button type="button" title={column.title}>
        <bdi>{column.title}</bdi>
      </button>
    </th>
  );
}

function Cell({ row, column }: { row: WireComparison; column: Column }): VNode {
  const { id, name, state } = row;
  if (column.kind === "id") {
    return (
      <td class="id">
        <JobLink job={{ id, run_name: name, state }} />
      </td>
    );
  }
  if (column.kind === "state") {
    return (
      <td class="state" title={state}>
        <StateBadge state={state} />
      </td>
    );
  }
  const text = column.text(row);
  if (column.isBest?.(row)) return <td class="metric best" title="The best">{text}</td>;
  if (column.kind === "metric" && text === "NaN") return <td class="metric warning">NaN</td>;
  return <td class={column.kind} title={text}>{text}</td>;
}

/** Scrolls the table alone: were the page to move, the chart would slide from under the pointer. */
function reveal(frame: HTMLElement, id: number): void {
  const row = frame.querySelector(`tr[data-job="${id}"]`)?.getBoundingClientRect();
  if (!row) return;
  const top = frame.querySelector("th")!.getBoundingClientRect().bottom;
  const bottom = Math.min(innerHeight, frame.getBoundingClientRect().top + frame.clientHeight);
  if (row.top < top) frame.scrollTop -= top - row.top;
  else if (row.bottom > bottom) frame.scrollTop += row.bottom - Math.max(bottom, top + row.height);
}

interface ComparisonProps {
  readonly rows: readonly WireComparison[];
  readonly columns: readonly Column[];
  readonly sorting: Sorting;
  readonly page: number;
  readonly hues: ReadonlyMap<number, number>;
  readonly lit?: number;
  readonly light: (id: number | undefined) => void;
}

export function Comparison(props: ComparisonProps): VNode {
  const { rows, columns, sorting, page, hues, lit, light } = props;
  const frame = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    if (lit !== undefined && !frame.current!.matches(":hover")) reveal(frame.current!, lit);
  }, [lit]);
  useLayoutEffect(() => {
    frame.current!.scrollTop = 0;
  }, [sorting.column.sortKey, sorting.descending, page]);
  return (
    <div ref={frame} class="comparison">
      <table>
        <thead>
          <tr>
            {columns.map((column) => (
              <Heading
                key={column.key}
                column={column}
                sorting={sorting}
              />
            ))}
          </tr>
        </thead>
        <tbody onMouseLeave={() => light(undefined)} onFocusOut={() => light(undefined)}>
          {rows.map((row) => (
            <tr
              key={row.id}
              class={`${hues.has(row.id) ? "" : "grey"} ${row.id === lit ? "lit" : ""}`}
              style={{ "--hue": hues.get(row.id) }}
              data-job={row.id}
              onMouseEnter={() => light(row.id)}
              onFocusIn={() => light(row.id)}
            >
              {columns.map((column) => <Cell key={column.key} row={row} column={column} />)}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
