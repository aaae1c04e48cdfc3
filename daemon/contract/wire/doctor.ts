/** What `gflow doctor` finds. */

import * as v from "valibot";
import { listOf, type TypeOf } from "./answer.ts";

const finding = v.object({
  topic: v.string(),
  level: v.picklist(["ok", "warning", "problem"]),
  text: v.string(),
  fix: v.optional(v.string()),
});
export type Finding = TypeOf<typeof finding>;

export const checkup = v.object({ findings: listOf(finding) });
export type Checkup = TypeOf<typeof checkup>;
