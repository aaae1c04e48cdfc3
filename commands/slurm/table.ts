/** The tables of sacct, sacctmgr and sshare. */

import { printable } from "../../daemon/contract/text/text.ts";
import { checkWidth } from "./layout.ts";

export interface Column<Row> {
  readonly title: string;
  /** Negative for text that is set to the left. */
  readonly width: number;
  readonly show: (row: Row) => string | number;
}

/** By title: the usual width, and what is shown. */
export type Fields<Row> = Readonly<Record<string, readonly [number, Column<Row>["show"]]>>;

/** `JobName%30`, or `JobName%-30` for the left. As in Slurm, the start of a name is enough. */
export function findColumn<Row>(text: string, fields: Fields<Row>): Column<Row> | undefined {
  const [, name = "", minus, size] = /^(\w+)(?:%(-?)(\d+))?$/.exec(text.toLowerCase()) ?? [];
  const titles = Object.keys(fields);
  const title = titles.find((each) => each.toLowerCase() === name) ??
    titles.find((each) => name.length > 2 && each.toLowerCase().startsWith(name));
  if (!title) return undefined;
  const [usual, show] = fields[title];
  return { title, show, width: checkWidth(size ?? "0") * (minus ? -1 : 1) || usual };
}

/** The flags that the three have in common. */
export interface TableStyle {
  readonly noheader?: boolean;
  readonly parsable?: boolean;
  readonly parsable2?: boolean;
  readonly delimiter?: string;
}

export function table<Row>(
  columns: readonly Column<Row>[],
  rows: readonly Row[],
  { noheader, parsable, parsable2, delimiter = "|" }: TableStyle,
): string {
  const hasWidths = !parsable && !parsable2;
  const fit = (text: string, { width }: Column<Row>, mark: string): string => {
    const room = Math.abs(width);
    const cut = text.length > room ? text.slice(0, room - mark.length) + mark : text;
    return `${width < 0 ? cut.padEnd(room) : cut.padStart(room)} `;
  };
  const line = (cell: (column: Column<Row>) => string, mark = ""): string =>
    hasWidths
      ? `${columns.map((column) => fit(cell(column), column, mark)).join("")}\n`
      : `${columns.map(cell).join(delimiter)}${parsable2 ? "" : delimiter}\n`;
  return [
    noheader ? "" : line(({ title }) => title),
    !noheader && hasWidths ? line(({ width }) => "-".repeat(Math.abs(width))) : "",
    ...rows.map((row) => line(({ show }) => printable(`${show(row)}`), "+")),
  ].join("");
}
