/** Fitting a table to a width. */

import assert from "node:assert/strict";
import stringWidth from "string-width";
import { fitTable } from "../../commands/shared/terminal/fit.ts";
import { formatTable } from "../../commands/shared/terminal/table.ts";

const COLUMNS = [
  { header: "ID" },
  { header: "NAME", least: 9, cut: "middle" },
  { header: "LOAD", worth: 1 },
  { header: "CAUSE", worth: 2, least: 10 },
];
const ROWS = [
  ["1", "resnet-imagenet-seed1", "97%", "out of GPU memory"],
  ["22", "实验一实验二实验三", "-", { text: "a\tb", style: "red" }],
];
const lines = (text) => text.replace(/\p{Cc}\[\d+m/gu, "").trimEnd().split("\n");

Deno.test("a table stays whole in a pipe, and where it has room", async () => {
  const text = await formatTable(COLUMNS.map(({ header }) => header), ROWS);
  for (const width of [undefined, 200]) {
    assert.deepEqual(await fitTable(COLUMNS, ROWS, width), { text, dropped: [] });
  }
});

Deno.test("text is shortened first, and then the columns of least worth go", async () => {
  assert.deepEqual((await fitTable(COLUMNS, ROWS, 32)).dropped, []);
  const { text, dropped } = await fitTable(COLUMNS, ROWS, 31);
  assert.deepEqual(dropped, ["LOAD"]);
  assert.deepEqual(lines(text), [
    " ID  NAME          CAUSE",
    " 1   resne…-seed1  out of GPU…",
    " 22  实验…实验三   a\\tb",
  ]);
});

Deno.test("no line is wider than asked, down to the columns that must stay", async () => {
  for (let width = 1; width < 70; width++) {
    for (const line of lines((await fitTable(COLUMNS, ROWS, width)).text)) {
      assert.ok(stringWidth(line) <= Math.max(width, 14), `${width}: ${line}`);
    }
  }
});
