/** A sweep's CSV file, as people and spreadsheets save it. */

import assert from "node:assert/strict";
import { parseParamFile } from "../../commands/submit/param-file.ts";
import { savedAs } from "../support/saved-as.ts";

const read = (content, options) =>
  parseParamFile(Buffer.from(content), {
    name: "p.csv",
    isUsed: (name) => name === "lr",
    notify() {},
    ...options,
  });

const ROWS = [{ model: "café", lr: "0.01" }, { model: "vit", lr: "1.5" }];

Deno.test("delimiters, titles, blank rows, spaces and encodings do not change the rows", () => {
  const texts = [
    "model,lr\ncafé,0.01\nvit,1.5",
    "model;lr\ncafé;0,01\nvit;1,5\n",
    "model\tlr\ncafé\t0.01\nvit\t1.5\n",
    "sep=|\nmodel|lr\ncafé|0.01\nvit|1.5\n",
    'My sweep, March\n\n model , lr ,\n "café" , 0.01,\n,,\nvit,1.5,\n\n',
  ];
  for (const text of texts) {
    for (const bytes of Object.values(savedAs(text))) assert.deepEqual(read(bytes), ROWS, text);
  }
});

Deno.test("a legacy code page must be named", () => {
  const bytes = Buffer.from("model,lr\ncafé,0.01\nvit,1.5\n", "latin1");
  assert.throws(() => read(bytes), /line 2: .*--param-encoding/);
  assert.deepEqual(read(bytes, { encoding: "windows-1252" }), ROWS);
});

Deno.test("a quoted list is not taken for a decimal", () => {
  assert.deepEqual(read('layers,lr\n"64,128",0.1\n'), [{ layers: "64,128", lr: "0.1" }]);
});

Deno.test("a file that is broken or unclear gets a message with the line", () => {
  assert.throws(() => read(""), /is empty/);
  assert.throws(() => read("model,lr\n"), /line 1: there are no rows/);
  assert.throws(() => read("lr,lr\n1,2\n"), /two columns are called 'lr'/);
  assert.throws(() => read("model,lr\nvit,0,5\n"), /line 2: '5' is in column 3/);
  assert.throws(() => read("model,lr\nvit\n"), /line 2: the row has 1 of/);
  assert.throws(() => read("model;lr\nvit;1,024\n"), /line 2: '1,024' may have a decimal comma/);
});

Deno.test("units, totals and oddly written numbers are pointed out", () => {
  const notes = (rows) => {
    const found = [];
    read(`model,lr\n${rows}`, { notify: (message) => found.push(message) });
    return found.join("\n");
  };
  assert.equal(notes("a,1\nb,2e-3\n"), "");
  assert.match(notes("name,per step\na,1\nb,2\n"), /line 2: lr is 'per step'/);
  assert.match(notes("a,1\nb,2\nTotal,3\n"), /line 4: .*totals/);
  assert.match(notes("a,０．１\n"), /line 2: .*not a plain number/);
});
