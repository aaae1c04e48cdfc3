/** Reading what the programs print. */

import assert from "node:assert/strict";

/** The cells of each line of a table, header included. */
export function cells(table) {
  return table.trimEnd().split("\n").map((line) => line.trim().split(/ {3,}/));
}

/** The `  Key=value` lines of `gjob show` and the like. */
export function facts(text) {
  return Object.fromEntries([...text.matchAll(/^ {2}([^=\n]+)=(.*)$/gm)].map((m) => m.slice(1)));
}

/** Compares only the keys that `expected` has. */
export function assertHas(actual, expected) {
  const keys = Object.keys(expected);
  assert.deepEqual(Object.fromEntries(keys.map((key) => [key, actual[key]])), expected);
}
