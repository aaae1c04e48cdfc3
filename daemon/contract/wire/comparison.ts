/** Jobs side by side, as `GET /compare` gives them. */

import * as v from "valibot";
import { jobState, listOf, mark, numberOrNull, optional, type TypeOf } from "./answer.ts";
import { count, described, textMap } from "./values.ts";

const point: v.GenericSchema<readonly [n: number, value: number | null]> = v.strictTuple([
  v.number(),
  numberOrNull,
]);

const metric = v.object({
  last: numberOrNull,
  min: numberOrNull,
  max: numberOrNull,
  series: optional(
    listOf(point),
    "Some of its values, each after its number among all that were reported, counted from 1",
  ),
});
export type WireMetric = TypeOf<typeof metric>;

export const comparison = v.object({
  id: count,
  name: v.string(),
  state: jobState,
  elapsed_secs: numberOrNull,
  parameters: textMap,
  metrics: described(v.record(v.string(), metric), "Null stands for NaN or an infinite value"),
  hidden: mark("The caller may not read its log, and so gets no metrics"),
  partial: mark("Part of its log has not been read, or it has more names than are kept"),
});
export type WireComparison = TypeOf<typeof comparison>;
