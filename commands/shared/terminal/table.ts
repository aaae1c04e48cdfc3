/** Borderless, left-aligned tables, and CSV. */

import { printable } from "../../../daemon/contract/text/text.ts";
import { type Style, styled } from "./output.ts";

export type Cell = string | { readonly text: string; readonly style?: Style };

export const GAP = 3;
const LINES_JOINED = 500;
/** ASCII, and the few other characters that gflow draws itself: each is one column wide. */
const NARROW = /^[ -~○─┄│├╰→…█░]*$/;

export const textOf = (cell: Cell): string =>
  printable(typeof cell === "string" ? cell : cell.text);

/** Measuring other text needs Unicode tables, which take 15 ms to load. */
export async function widthMeasure(
  rows: readonly (readonly Cell[])[],
): Promise<(text: string) => number> {
  const isNarrow = (cell: Cell): boolean => NARROW.test(textOf(cell));
  if (rows.every((row) => row.every(isNarrow))) return (text) => text.length;
  return (await import("string-width")).default;
}

/** A table of one column has no margin, so that a script can compare a line with a value. */
export async function formatTable(
  header: readonly string[],
  rows: readonly (readonly Cell[])[],
  gap: number = GAP,
): Promise<string> {
  const all = [header.map((text): Cell => ({ text, style: "bold" })), ...rows];
  const widthOf = await widthMeasure(all);
  const widths = header.map((_, n) =>
    all.reduce((most, row) => Math.max(most, widthOf(textOf(row[n]))), 0)
  );
  const lineOf = (row: readonly Cell[]): string => {
    const cells = row.map((cell, n) => {
      const text = textOf(cell);
      return styled(text, typeof cell === "string" ? undefined : cell.style) +
        " ".repeat(widths[n] - widthOf(text) + gap);
    });
    return `${header.length > 1 ? " " : ""}${cells.join("")}`.trimEnd() + "\n";
  };
  // A line takes several times its length until it is joined to others.
  let table = "";
  for (let at = 0; at < all.length; at += LINES_JOINED) {
    table += all.slice(at, at + LINES_JOINED).map(lineOf).join("");
  }
  return table;
}

/** Text that a spreadsheet would run as a formula gets a leading apostrophe. */
export function formatCsv(rows: readonly (readonly (string | number)[])[]): string {
  const field = (value: string | number): string => {
    const text = printable(String(value));
    const safe = typeof value === "string" && /^[=+@-]./.test(text) ? `'${text}` : text;
    return /[",]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  };
  return rows.map((row) => `${row.map(field).join(",")}\n`).join("");
}
