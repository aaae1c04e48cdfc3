/** The `dependency_conditions` key of a job, in requests and in answers. */

import * as v from "valibot";
import type { DependencyCondition, SpecChange } from "../../../scheduler/model/spec.ts";
import { MAX_DURATION_SECS, MAX_IDS } from "../limits.ts";
import { described, pair, upTo } from "../wire/values.ts";

export const conditionsSchema = v.array(v.object({
  outcome: v.picklist(["finished", "ended", "failed", "started"]),
  ranges: described(
    v.array(pair),
    "Its jobs, as places in depends_on_ids: from the first number, up to but without the second",
  ),
  any: described(v.optional(v.boolean()), "One of its jobs is enough"),
  delay_secs: described(v.optional(upTo(MAX_DURATION_SECS)), "How long after they have started"),
}));

export type WireConditions = v.InferOutput<typeof conditionsSchema>;

export function readConditions(given: WireConditions = []): DependencyCondition[] | undefined {
  if (given.length === 0) return undefined;
  return given.map(({ outcome, ranges, any, delay_secs }) => (
    { outcome, ranges, any: any || undefined, delayMs: delay_secs ? delay_secs * 1000 : undefined }
  ));
}

export function showConditions(spec: SpecChange): WireConditions | undefined {
  if (!spec.dependsOn) return undefined;
  return spec.dependencyConditions?.map(({ outcome, ranges, any, delayMs }) => (
    {
      outcome,
      ranges: ranges.map(([from, to]) => [from, to]),
      any,
      delay_secs: delayMs && delayMs / 1000,
    }
  ));
}

export function conditionsProblem(spec: SpecChange): string | undefined {
  const { dependsOn = [], dependencyConditions: conditions, dependencyMode } = spec;
  if (!conditions) return undefined;
  const ranges = conditions.flatMap((condition) => condition.ranges).sort(([a], [b]) => a - b);
  const covered = ranges.reduce((end, [from, to]) => from <= end ? Math.max(end, to) : end, 0);
  const isSound = conditions.every((condition) => condition.ranges.length > 0) &&
    ranges.every(([from, to]) => from < to && to <= dependsOn.length);
  if (!isSound || covered < dependsOn.length) {
    return "The ranges of dependency_conditions must cover depends_on_ids, and nothing else";
  }
  if (ranges.reduce((sum, [from, to]) => sum + to - from, 0) > MAX_IDS) {
    return `A job's conditions can name at most ${MAX_IDS} jobs`;
  }
  const mayNotHaveStarted = ({ outcome, any }: DependencyCondition): boolean =>
    outcome !== "started" || Boolean(any) || (dependencyMode === "Any" && conditions.length > 1);
  if (conditions.some((each) => each.delayMs && mayNotHaveStarted(each))) {
    return "A delay counts from the start of jobs that must all start";
  }
}
