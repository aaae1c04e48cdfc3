/** Fits a table to a terminal's width, by shortening long text and leaving columns out. */

import { type Cell, formatTable, GAP, textOf, widthMeasure } from "./table.ts";

/** What may be done to a column when there is too little room. By default, nothing. */
export interface Fit {
  /** The columns of least worth are left out first. One without a worth always stays. */
  readonly worth?: number;
  /** Its text may be shortened to this width, though not below that of its header. */
  readonly least?: number;
  /** Where the `…` goes; by default at the end. The names in a sweep often differ only there. */
  readonly cut?: "end" | "middle";
}

export interface FitColumn extends Fit {
  readonly header: string;
}

export interface Fitted {
  readonly text: string;
  /** The headers of the columns that there was no room for. */
  readonly dropped: readonly string[];
}

type Measure = (text: string) => number;

interface Slot {
  readonly index: number;
  readonly worth: number;
  readonly full: number;
  width: number;
}

const MARGIN = 1;
const TIGHT_GAP = 2;

/**
 * Give `terminalSize()?.columns` as the width: without one, as in a pipe, the table stays whole.
 * It is wider than asked only if the columns that must stay are.
 */
export async function fitTable(
  columns: readonly FitColumn[],
  rows: readonly (readonly Cell[])[],
  width: number | undefined,
): Promise<Fitted> {
  const headers = columns.map(({ header }) => header);
  if (width === undefined) return { text: await formatTable(headers, rows), dropped: [] };

  const widthOf = await widthMeasure([headers, ...rows]);
  const slots = columns.map(({ header, worth = Infinity, least = Infinity }, index): Slot => {
    const title = widthOf(textOf(header));
    const full = rows.reduce((most, row) => Math.max(most, widthOf(textOf(row[index]))), title);
    return { index, worth, full, width: Math.min(full, Math.max(least, title)) };
  });
  const kept = chooseSlots(slots, width);
  widen(kept, width);
  const shortened = rows.map((row) =>
    kept.map((slot) => shortenCell(row[slot.index], slot.width, columns[slot.index], widthOf))
  );
  const gap = lineWidth(kept, GAP) <= width ? GAP : TIGHT_GAP;
  return {
    text: await formatTable(kept.map(({ index }) => headers[index]), shortened, gap),
    dropped: slots.filter((slot) => !kept.includes(slot)).map(({ index }) => headers[index]),
  };
}

function lineWidth(slots: readonly Slot[], gap: number): number {
  return slots.reduce((sum, { width }) => sum + width + gap, MARGIN - gap);
}

/** From the most worth down, each that still fits. Among equals, the one on the left comes first. */
function chooseSlots(slots: readonly Slot[], width: number): Slot[] {
  const kept = slots.filter(({ worth }) => worth === Infinity);
  const optional = slots.filter(({ worth }) => worth !== Infinity);
  for (const slot of optional.sort((a, b) => b.worth - a.worth)) {
    if (lineWidth([...kept, slot], TIGHT_GAP) <= width) kept.push(slot);
  }
  return kept.sort((a, b) => a.index - b.index);
}

/** Shares the room that is left among the shortened columns, the narrowest first. */
function widen(slots: readonly Slot[], width: number): void {
  for (let room = width - lineWidth(slots, TIGHT_GAP); room > 0; room--) {
    const short = slots.filter((slot) => slot.width < slot.full);
    if (short.length === 0) return;
    short.sort((a, b) => a.width - b.width)[0].width++;
  }
}

function shortenCell(cell: Cell, width: number, { cut }: Fit, widthOf: Measure): Cell {
  const whole = textOf(cell);
  if (widthOf(whole) <= width) return cell;
  const characters = [...whole];
  const room = width - 1;
  const endRoom = cut === "middle" ? Math.ceil(room / 2) : 0;
  const end = takeWithin(characters.toReversed(), endRoom, widthOf).reverse().join("");
  const start = takeWithin(characters, room - widthOf(end), widthOf).join("");
  const text = `${start.trimEnd()}…${end}`;
  return typeof cell === "string" ? text : { ...cell, text };
}

function takeWithin(characters: readonly string[], room: number, widthOf: Measure): string[] {
  let used = 0;
  const over = characters.findIndex((character) => (used += widthOf(character)) > room);
  return characters.slice(0, over < 0 ? undefined : over);
}
