/** A sweep's CSV file, as people and spreadsheets save it. */

import { CsvError, parse } from "csv-parse/sync";
import { attempt, causeOf, UserError } from "../../daemon/contract/errors.ts";
import { formatLimit, MAX_REQUEST_BYTES } from "../../daemon/contract/limits.ts";
import type { Parameters } from "../../daemon/contract/parameters.ts";
import { decodeText } from "../../daemon/contract/text/text.ts";

export interface CsvOptions {
  /** For messages. */
  readonly name: string;
  readonly encoding?: string;
  /** Whether the job uses a parameter of this name, which tells the header from a title. */
  readonly isUsed: (name: string) => boolean;
  readonly notify: (message: string) => void;
}

interface Row {
  readonly line: number;
  readonly cells: string[];
}

interface Table {
  readonly delimiter: string;
  readonly titles: Row[];
  readonly header: Row;
  readonly body: Row[];
}

const DELIMITERS = [",", ";", "\t"];
/** How far down a header is looked for. */
const MOST_TITLE_ROWS = 10;
const DECIMAL_COMMA = /^[+-]?\d+,\d+(e[+-]?\d+)?$/i;
/** No list of numbers and no thousands separator looks like this. */
const SURELY_DECIMAL_COMMA = /^[+-]?(0,\d\d+|\d+,0\d{1}|\d+,0\d{3,}|\d+,\d+e[+-]?\d+)$/i;
const MAYBE_THOUSANDS = /^[+-]?[1-9]\d{0,2},\d{3}$/;
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export function readParamFile(path: string, options: Omit<CsvOptions, "name">): Parameters[] {
  let bytes;
  try {
    if (Deno.statSync(path).size > MAX_REQUEST_BYTES) {
      throw new Error(`it is over ${formatLimit(MAX_REQUEST_BYTES)}`);
    }
    bytes = Deno.readFileSync(path);
  } catch (error) {
    throw new UserError(`Cannot read the parameter file ${path}: ${causeOf(error)}`);
  }
  return parseParamFile(bytes, { ...options, name: path });
}

export function parseParamFile(bytes: Uint8Array, options: CsvOptions): Parameters[] {
  const { name, notify } = options;
  const fail = (line: number, why: string): never => {
    throw new UserError(`${name}, line ${line}: ${why}`);
  };
  const table = findTable(decode(bytes, options), options);
  const { titles, header, body } = table;
  if (titles.length > 0) notify(`${name}: the header is taken to be line ${header.line}`);
  if (body.length === 0) fail(header.line, "there are no rows below this header");

  const named = header.cells.filter(Boolean);
  const twice = named.find((cell, n) => named.indexOf(cell) !== n);
  if (twice) fail(header.line, `two columns are called '${twice}'`);
  const width = header.cells.findLastIndex(Boolean) + 1;
  for (const { line, cells } of body) {
    const stray = cells.findIndex((cell, n) => cell !== "" && !header.cells[n]);
    if (stray >= 0) {
      fail(
        line,
        `'${cells[stray]}' is in column ${
          stray + 1
        }, which has no name in the header. Quote a value that holds a delimiter, and write decimals with a point.`,
      );
    }
    if (cells.length < width) {
      fail(line, `the row has ${cells.length} of the header's ${width} cells`);
    }
  }
  readDecimalCommas(table, options);
  noteOddCells(table, options);
  return body.map(({ cells }) =>
    Object.fromEntries(header.cells.flatMap((key, n) => key ? [[key, cells[n]]] : []))
  );
}

function decode(bytes: Uint8Array, { name, encoding }: CsvOptions): string {
  if (bytes[0] === 0x50 && bytes[1] === 0x4b && bytes[2] === 3) {
    throw new UserError(`${name} is a spreadsheet, not a CSV file. Save it as CSV.`);
  }
  if (encoding) {
    const text = attempt(() => new TextDecoder(encoding, { fatal: true }).decode(bytes));
    if (text !== undefined) return text.replace(/\r\n?/g, "\n");
    throw new UserError(
      `${name} cannot be read as '${encoding}'. Try windows-1252, gbk or shift_jis.`,
    );
  }
  const { text, guessedFromLine } = decodeText(bytes);
  if (!guessedFromLine) return text;
  throw new UserError(
    `${name}, line ${guessedFromLine}: the encoding is not UTF-8. Save it as "CSV UTF-8", or name ` +
      "its code page, such as --param-encoding windows-1252 or gbk.",
  );
}

function splitRows(text: string, delimiter: string): Row[] {
  const rows: Row[] = [];
  parse(text, {
    delimiter,
    record_delimiter: "\n",
    relax_column_count: true,
    relax_quotes: true,
    trim: delimiter !== "\t",
    on_record(cells: string[], { lines }) {
      const trimmed = cells.map((cell) => cell.trim());
      if (trimmed.some(Boolean)) rows.push({ line: lines, cells: trimmed });
      return null;
    },
  });
  return rows;
}

const filled = ({ cells }: Row): number => cells.filter(Boolean).length;

/** The header is the first row with a name that the job uses, or else the first that is not a lone cell. */
function tableOf(rows: Row[], delimiter: string, isUsed: CsvOptions["isUsed"]): Table | undefined {
  const top = rows.slice(0, MOST_TITLE_ROWS + 1);
  const isHeader = (row: Row): boolean =>
    filled(row) > 1 && !row.cells.some((cell) => /^[\d.+-]+$/.test(cell));
  let at = top.findIndex((row) => row.cells.some((cell) => cell !== "" && isUsed(cell)));
  if (at < 0) {
    at = top.findIndex((row, n) =>
      isHeader(row) && top.slice(0, n).every((above) => filled(above) === 1)
    );
  }
  at = Math.max(at, 0);
  return rows[at] &&
    { delimiter, titles: rows.slice(0, at), header: rows[at], body: rows.slice(at + 1) };
}

/** Tries each delimiter, and takes the one that makes the most sense of the file. */
function findTable(text: string, { name, isUsed }: CsvOptions): Table {
  // Excel's own way of naming the delimiter.
  const declared = /^"?sep=(.)"?[,;\t]*\n/i.exec(text);
  const content = declared ? text.slice(declared[0].length - 1) : text;
  let failure: CsvError | undefined;
  const tables = (declared ? [declared[1]] : DELIMITERS).flatMap((delimiter) => {
    try {
      return tableOf(splitRows(content, delimiter), delimiter, isUsed) ?? [];
    } catch (error) {
      if (!(error instanceof CsvError)) throw error;
      failure ??= error;
      return [];
    }
  });
  const score = ({ header, body }: Table): number => {
    const regular = body.every(({ cells }) => cells.length === header.cells.length);
    // A lone column with commas in it is believed only if they are all decimal ones.
    const plausible = filled(header) > 1 ||
      body.every(({ cells }) => !cells[0].includes(",") || DECIMAL_COMMA.test(cells[0]));
    return 1000 * header.cells.filter(isUsed).length + 2 * filled(header) +
      Number(regular && plausible);
  };
  const best = tables.reduce<Table | undefined>(
    (a, b) => !a || score(b) > score(a) ? b : a,
    undefined,
  );
  if (failure && (!best || filled(best.header) === 1)) {
    throw new UserError(`${name}, line ${failure.lines}: a quote is not closed where it should be`);
  }
  if (!best) throw new UserError(`${name} is empty. It needs a header and at least one row.`);
  return best;
}

/**
 * `0,5` is a decimal in a semicolon file, which is what spreadsheets write where decimals have
 * commas. Elsewhere it may be a list, such as `64,128`, so the file must show that it is not.
 */
function readDecimalCommas({ delimiter, body }: Table, { name, notify }: CsvOptions): void {
  const cells = body.flatMap(({ line, cells }) =>
    cells.map((text, n) => ({ line, cells, n, text }))
  );
  const lists = new Set(
    cells.filter(({ text }) =>
      text.includes(",") && /^[\d,]+$/.test(text) && !DECIMAL_COMMA.test(text)
    ).map(({ n }) => n),
  );
  const suspects = cells.filter(({ text, n }) => DECIMAL_COMMA.test(text) && !lists.has(n));
  if (suspects.length === 0) return;
  const proven = suspects.some(({ text }) => SURELY_DECIMAL_COMMA.test(text));
  const hasPoints = cells.some(({ text }) => /^[+-]?\d*\.\d+$/.test(text));
  const [{ line, text }] = suspects;
  if (!proven && (delimiter !== ";" || hasPoints)) {
    return notify(
      `${name}, line ${line}: '${text}' is kept as it is. If it is a decimal, write it with a point.`,
    );
  }
  const unclear = suspects.find(({ text }) => MAYBE_THOUSANDS.test(text));
  const columnIsDecimal = (column: number): boolean =>
    suspects.some(({ text, n }) => n === column && !MAYBE_THOUSANDS.test(text));
  if (unclear && !columnIsDecimal(unclear.n)) {
    throw new UserError(
      `${name}, line ${unclear.line}: '${unclear.text}' may have a decimal comma or not. Write decimals with a point, and a list in brackets.`,
    );
  }
  for (const { cells, n, text } of suspects) cells[n] = text.replace(",", ".");
  notify(`${name}: decimal commas are read as points, so '${text}' is ${text.replace(",", ".")}`);
}

/** A row of units or totals becomes a job, and `1 024` an argument. Either may be meant. */
function noteOddCells({ header, body }: Table, { name, notify }: CsvOptions): void {
  const last = body.at(-1)!;
  if (/^(grand )?(totals?|sum):?$/i.test(last.cells[0])) {
    notify(`${name}, line ${last.line}: this row becomes a job. Delete it if it holds totals.`);
  }
  for (const [n, column] of header.cells.entries()) {
    const others = body.filter(({ cells }) => cells[n] && !NUMBER.test(cells[n]));
    const numbers = body.filter(({ cells }) => NUMBER.test(cells[n] ?? ""));
    const odd = numbers.length > others.length
      ? others[0]
      : others.find(({ cells }) => NUMBER.test(cells[n].normalize("NFKC")));
    if (!odd) continue;
    notify(
      `${name}, line ${odd.line}: ${column} is '${
        odd.cells[n]
      }', which is not a plain number. It is kept as it is.`,
    );
  }
}
