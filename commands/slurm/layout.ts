/** The `-o` and `-O` formats of squeue and sinfo. */

import { UserError } from "../../daemon/contract/errors.ts";
import { printable } from "../../daemon/contract/text/text.ts";
import { write } from "../shared/terminal/output.ts";

export interface Field<Row> {
  /** Its letter in `-o`, if it has one. */
  readonly letter: string;
  /** Its names in `-O`. */
  readonly names: readonly string[];
  readonly title: string;
  readonly show: (row: Row) => string | number;
  /** What it sorts by, where that is not its text. */
  readonly rank?: (row: Row) => number;
  /** A value that is too long overflows its column, and is not cut. */
  readonly whole?: boolean;
}

/** A row of a table of fields: the letter, the names with spaces between, and so on. */
export type FieldRow<Row> = [string, string, string, Field<Row>["show"], Field<Row>["rank"]?];

export function toFields<Row>(rows: readonly FieldRow<Row>[]): Field<Row>[] {
  return rows.map(([letter, names, title, show, rank]) => (
    { letter, names: names.split(" "), title, show, rank }
  ));
}

interface Column<Row> {
  readonly field: Field<Row>;
  /** 0 leaves each value as long as it is; `#` fits the longest. */
  readonly width: number | "#";
  readonly right: boolean;
}

/** Columns, and the text between them. */
export type Layout<Row> = readonly (Column<Row> | string)[];

const WIDEST = 10_000;
const LONG_FORMAT_WIDTH = 20;

export function checkWidth(text: string): number {
  if (Number(text) <= WIDEST) return Number(text);
  throw new UserError(`Invalid field width ${text}. Use at most ${WIDEST}.`);
}

function fieldByLetter<Row>(fields: readonly Field<Row>[], letter: string): Field<Row> {
  const field = letter && fields.find((each) => each.letter === letter);
  if (field) return field;
  const letters = fields.flatMap((each) => each.letter ? `%${each.letter}` : []);
  throw new UserError(`Unknown field '%${letter}'. Use ${letters.join(" ")}.`);
}

/** `%.18i %9P %j` */
export function parseFormat<Row>(format: string, fields: readonly Field<Row>[]): Layout<Row> {
  if (format === "%all") {
    return parseFormat(
      fields.flatMap(({ letter }) => letter ? `%${letter}` : []).join("|"),
      fields,
    );
  }
  return format.split(/(%\.?(?:#|-?\d*).?)/s).map((part, n) => {
    if (n % 2 === 0) return part;
    if (part === "%%") return "%";
    const [, dot, size, letter] = /^%(\.?)-?(#|\d*)(.?)$/s.exec(part)!;
    const width = size === "#" ? size : checkWidth(size);
    return { field: fieldByLetter(fields, letter), width, right: dot !== "" };
  });
}

/** `JobID:.10,Name:30|,State` */
export function parseLongFormat<Row>(format: string, fields: readonly Field<Row>[]): Layout<Row> {
  return format.split(",").filter(Boolean).flatMap((part) => {
    const [, name, dot, size, suffix = ""] = /^([^:]*)(?::(\.?)(\d*)(.*))?$/s.exec(part)!;
    const field = fields.find(({ names }) =>
      names.some((each) => each.toLowerCase() === name.trim().toLowerCase())
    );
    if (!field) {
      const names = fields.map(({ names }) => names[0]);
      throw new UserError(`Unknown field '${name}'. Use ${names.join(", ")}.`);
    }
    const width = size === undefined ? LONG_FORMAT_WIDTH : checkWidth(size);
    return [{ field, width, right: Boolean(dot) }, suffix];
  });
}

export function usesField<Row>(layout: Layout<Row>, letters: string): boolean {
  return layout.some((part) =>
    typeof part !== "string" && part.field.letter !== "" && letters.includes(part.field.letter)
  );
}

export function printRows<Row>(layout: Layout<Row>, rows: readonly Row[], header: boolean): void {
  const parts = layout.map((part): string[] => {
    if (typeof part === "string") return Array(rows.length + 1).fill(part);
    const cells = [part.field.title, ...rows.map((row) => printable(`${part.field.show(row)}`))];
    const width = part.width === "#"
      ? cells.reduce((most, { length }) => Math.max(most, length), 0)
      : part.width;
    if (width === 0) return cells;
    const pad = part.right ? "padStart" : "padEnd";
    return cells.map((cell, n) =>
      (n > 0 && part.field.whole ? cell : cell.slice(0, width))[pad](width)
    );
  });
  const line = (n: number): string => `${parts.map((cells) => cells[n]).join("")}\n`;
  write((header ? line(0) : "") + rows.map((_, n) => line(n + 1)).join(""));
}

/** By a list such as `P,t,-p`. Rows that tie keep their order. */
export function parseSort<Row>(
  text: string,
  fields: readonly Field<Row>[],
): (a: Row, b: Row) => number {
  const keys = Array.from(text.matchAll(/([+-]?)([^,+-])/g), ([, sign, letter]) => {
    const { show, rank = show } = fieldByLetter(fields, letter);
    return { rank, direction: sign === "-" ? -1 : 1 };
  });
  return (a, b) => {
    for (const { rank, direction } of keys) {
      const [first, second] = [rank(a), rank(b)];
      if (first !== second) return first < second ? -direction : direction;
    }
    return 0;
  };
}
