/** Borderless, left-aligned tables, and CSV. */

import { printable } from "../../../daemon/contract/text/text.ts";
import { type Style, styled } from "./output.ts";

export type Cell = string | { readonly text: string; readonly style?: Style };

export const GAP = 3;
/** ASCII, and the few other characters that gflow draws itself: each is one column wide. */
const NARROW = /^[ -~○─┄│├╰→…█░]*$/;

export const textOf = (cell: Cell): string =>
  printable(typeof cell === "string" ? cell : cell.text);

/** Measuring other text needs Unicode tables, which take 15 ms to load. */
export async function widthMeasure(texts: readonly string[]): Promise<(text: string) => number> {
  if (texts.every((text) => NARROW.test(text))) return (text) => text.length;
  return (await import("string-width")).default;
}

/** A table of one column has no margin, so that a script can compare a line with a value. */
export async function formatTable(
  header: readonly string[],
  rows: readonly (readonly Cell[])[],
  gap: number = GAP,
): Promise<string> {
  const all = [header.map((text): Cell => ({ text, style: "bold" })), ...rows];
  const texts = all.map((row) => row.map(textOf));
  const widthOf = await widthMeasure(texts.flat());
  const widths = header.map((_, n) =>
    texts.reduce((most, row) => Math.max(most, widthOf(row[n])), 0)
  );
  return all.map((row, r) => {
    const cells = row.map((cell, n) =>
      styled(texts[r][n], typeof cell === "string" ? undefined : cell.style) +
      " ".repeat(widths[n] - widthOf(texts[r][n]) + gap)
    );
    return `${header.length > 1 ? " " : ""}${cells.join("")}`.trimEnd() + "\n";
  }).join("");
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
