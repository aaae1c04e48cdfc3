/** What gbatch says of the jobs that it has submitted. */

import { formatIds } from "../../daemon/contract/text/id-list.ts";
import type { Submitted } from "../../daemon/contract/wire.ts";
import { plural } from "../../scheduler/model/units.ts";
import { isSummedUp } from "../shared/terminal/done.ts";
import type { Batch } from "../submit/request.ts";
import type { Member } from "../submit/sweep.ts";

const MOST_PARAMETERS = 6;
const WIDEST_VALUES = 44;

export function receipt(
  submitted: readonly Submitted[],
  batch: Batch | undefined,
  group: string | undefined,
): string[] {
  if (batch && isSummedUp(submitted.length)) {
    return summary(submitted, batch);
  }
  const lines = submitted.map(({ id, run_name }) => `Submitted batch job ${id} (${run_name})`);
  if (batch?.maxConcurrent === undefined) return lines;
  return [
    `Submitted ${submitted.length} batch jobs with group_id: ${group}`,
    `  (You can update the limit with: gctl set-limit ${submitted[0].id} <N>)`,
    ...lines,
  ];
}

function summary(submitted: readonly Submitted[], { members, maxConcurrent }: Batch): string[] {
  const first = submitted[0].id;
  const ids = formatIds(submitted.map(({ id }) => id));
  const limit = maxConcurrent === undefined ? "" : `, to run ${maxConcurrent} at a time`;
  return [
    `Submitted ${submitted.length} batch jobs (${ids})${limit}`,
    ...axisLines(members),
    `Compare them:     gjob compare ${first}`,
    ...maxConcurrent === undefined ? [] : [`Change the limit: gctl set-limit ${first} N`],
    `Cancel them:      gcancel ${ids}`,
  ];
}

/** The values of each parameter, so that a list that was split wrongly is seen at once. */
function axisLines(members: readonly Member[]): string[] {
  const sets = members.map(({ parameters, task_id }) => parameters ?? { task: `${task_id}` });
  const names = Object.keys(sets[0]);
  const lines = names.slice(0, MOST_PARAMETERS).map((name) => {
    const values = [...new Set(sets.map((set) => set[name]))];
    return `  ${name} (${plural(values.length, "value")}): ${sampleOf(values)}`;
  });
  const more = names.length - lines.length;
  return more > 0 ? [...lines, `  and ${plural(more, "more parameter")}`] : lines;
}

function sampleOf(values: readonly string[]): string {
  const ends = values.length > 3 ? [values[0], values[1], "…", values.at(-1)] : values;
  const forms = [values, ends].map((list) => list.join("  "));
  const fitting = forms.find((text) => text.length <= WIDEST_VALUES);
  return fitting ?? `${[...forms[1]].slice(0, WIDEST_VALUES - 1).join("")}…`;
}
