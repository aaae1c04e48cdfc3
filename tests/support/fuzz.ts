/** Seeded properties. `deno task fuzz` chooses another seed and multiplies the runs. */

import * as fc from "fast-check";

const seed = Number(Deno.env.get("GFLOW_FUZZ_SEED") ?? 1);
const scale = Number(Deno.env.get("GFLOW_FUZZ_SCALE") ?? 1);

export async function holds(runs, arbitrary, check) {
  const property = fc.asyncProperty(arbitrary, async (value) => void await check(value));
  await fc.assert(property, { seed, numRuns: runs * scale });
}

export const NUMBERS = [
  "0",
  "1",
  "2",
  "07",
  "60",
  "-1",
  "1.5",
  "1e999",
  "4294967296",
  "9".repeat(400),
];
export const ODD_TEXT = [
  "",
  " ",
  "\n",
  "\0",
  "\ud800",
  "é",
  "名",
  "\u202e",
  "__proto__",
  "constructor",
];

/** Text that is mostly made of a parser's own tokens, which gets much further than noise does. */
export function textOf(...tokens) {
  const piece = fc.oneof(
    { weight: 8, arbitrary: fc.constantFrom(...tokens) },
    { weight: 4, arbitrary: fc.constantFrom(...NUMBERS) },
    fc.constantFrom(...ODD_TEXT),
    fc.string({ unit: "binary", maxLength: 2 }),
  );
  return fc.oneof(...[3, 6, 30].map((maxLength) => fc.array(piece, { maxLength, size: "max" })))
    .map((pieces) => pieces.join(""));
}

const oddValue = fc.constantFrom(
  ...[null, true, 0, 1, 2, -1, 0.5, 255, 2 ** 31, 2 ** 32 - 1, 2 ** 53, 1e308],
  ...[
    [],
    [1],
    [1, 1],
    [null],
    ["a"],
    [[]],
    {},
    { a: "b" },
    { a: 1 },
    JSON.parse('{"__proto__":"a"}'),
  ],
  ...[...ODD_TEXT, "word", "w".repeat(300)],
);

function pathsIn(value) {
  if (typeof value !== "object" || value === null) return [[]];
  const below = Object.keys(value).flatMap((key) =>
    pathsIn(value[key]).map((path) => [key, ...path])
  );
  return [[], ...below];
}

function replaced(value, [key, ...rest], leaf) {
  if (key === undefined) return leaf;
  if (typeof value !== "object" || value === null) return value;
  const copy = Array.isArray(value) ? [...value] : { ...value };
  if (Object.hasOwn(copy, key)) copy[key] = replaced(copy[key], rest, leaf);
  return copy;
}

/** A valid JSON value with up to two of its parts made odd or left out. */
export function mutationsOf(valid) {
  const edit = fc.tuple(
    fc.constantFrom(...pathsIn(valid)),
    fc.option(oddValue, { nil: undefined }),
  );
  return fc.array(edit, { maxLength: 2 })
    .map((edits) => edits.reduce((value, [path, leaf]) => replaced(value, path, leaf), valid));
}

/** Valid bytes with a few changed, and perhaps cut short. */
export function damaged(valid) {
  const changes = fc.array(fc.tuple(fc.nat(valid.length - 1), fc.nat(255)), { maxLength: 3 });
  return fc.tuple(changes, fc.option(fc.nat(valid.length), { nil: undefined, freq: 2 }))
    .map(([edits, end]) =>
      edits.reduce((bytes, [at, to]) => bytes.with(at, to), valid).slice(0, end)
    );
}
