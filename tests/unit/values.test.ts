/** Values as people type them. */

import assert from "node:assert/strict";
import { combine, parseArray, parseParam } from "../../commands/submit/sweep.ts";
import { parseBegin, parseSince } from "../../commands/shared/parse/moments.ts";
import { parseMemory, parseTimeLimit } from "../../commands/shared/parse/values.ts";
import { parseJobIds } from "../../daemon/contract/text/id-list.ts";

function reads(what, parse, good, bad) {
  Deno.test(`${what} are read in each of their forms, or refused`, () => {
    for (const [text, value] of Object.entries(good)) assert.deepEqual(parse(text), value, text);
    for (const text of bad) assert.throws(() => parse(text), /Invalid|limit/, text);
  });
}

reads("time limits", parseTimeLimit, {
  30: 1800,
  "5:30": 330,
  "2:00:00": 7200,
  "2h": 7200,
  "90m": 5400,
  "1h 30m": 5400,
  "1.5H": 5400,
  "1.1h": 3960,
  "1-12:00:00": 129_600,
  "2-0": 172_800,
}, ["", "-5", "1.5", "1,5h", "2x", "1:2:3:4", "99999999999"]);
reads("memory sizes", parseMemory, {
  512: 512,
  "512m": 512,
  "8GB": 8192,
  "1.5G": 1536,
  "8 GiB": 8192,
}, ["", "G", "-1G", "1,5G", "8X"]);
reads("job ids", parseJobIds, { "3,1,3": [1, 3], "1 - 3, 7": [1, 2, 3, 7] }, [
  "",
  "3-1",
  "1.5",
  "a",
  "1-999999999",
]);
reads("arrays", (text) => parseArray(text).tasks, {
  4: [4],
  "1-3%2": [1, 2, 3],
  "0-10:5, 7": [0, 5, 10, 7],
}, ["", "3-1", "1-3:0", "1-3%0", "1-100001"]);
reads("parameters", (text) => parseParam(text)[1].join(" "), {
  "a= x, ,y": "x y",
  "a=0:1:0.25": "0 0.25 0.50 0.75 1",
  "a=[64,64], [128,[1,2]],8": "[64,64] [128,[1,2]] 8",
  "a=(1,2),{x:1,y:2}": "(1,2) {x:1,y:2}",
  "a=:(,it's": ":( it's",
  "a=3:1": "3 2 1",
  "a=0.1:0.3:0.1": "0.1 0.2 0.3",
  "a=1e-4:2e-4:1e-4": "0.0001 0.0002",
  "u=http://x": "http://x",
}, ["a", "=1", "a=", "a=1:5:0", "a=1:5:-1", "a=0:10000"]);

const NOON = Date.UTC(2027, 0, 31, 12);
const hoursFromNoon = (parse) => (text) => (parse(text, NOON) - NOON) / 3_600_000;

reads("begin times", hoursFromNoon(parseBegin), {
  "now+2h": 2,
  "+30": 0.5,
  "2027-01-31T22:00+08:00": 2,
}, ["soon", "25:00", "2027-02-30", "01/02/2027"]);
reads("times since", hoursFromNoon(parseSince), {
  "2D": -48,
  "1w": -168,
  today: (new Date(NOON).setHours(0, 0, 0, 0) - NOON) / 3_600_000,
  Yesterday: (new Date(NOON).setHours(-24, 0, 0, 0) - NOON) / 3_600_000,
  [NOON / 1000]: 0,
  "2027-01-31T10:00:00Z": -2,
}, ["lately", "2027-13-01"]);

Deno.test("a sweep's last parameter varies fastest, and beats a column of the same name", () => {
  const sets = combine([{ a: "file" }], ["a=1,2", "b=x,y"]);
  assert.deepEqual(sets.map(({ a, b }) => a + b), ["1x", "1y", "2x", "2y"]);
  assert.throws(() => combine([{}], ["a=1:9999", "b=1:9999"]), /limit for one batch/);
});
