/** Puts jobs side by side: how they differ, and what they have reported. */

import {
  hasEnded,
  isRunning,
  isUnstarted,
  type Job,
  shownState,
} from "../../scheduler/model/job.ts";
import type { Payload } from "../../scheduler/model/spec.ts";
import type { WireComparison } from "../contract/wire.ts";
import type { Metrics } from "../observe/metrics/keeper.ts";
import { toWireMetric } from "../observe/metrics/tally.ts";

type Parameters = ReadonlyMap<string, string>;

const ASSIGNMENT = /^(?:--?|\+{1,2})?([A-Za-z_][\w./-]{0,63})=(.*)$/s;
const OPTION = /^--?([A-Za-z][\w.-]{0,63})$/;
const MOST_WORDS = 400;

function wordsOf(payload: Payload): readonly string[] {
  switch (payload.kind) {
    case "argv":
      return payload.words;
    case "shell":
      return payload.text.trim().split(/\s+/, MOST_WORDS);
    case "script":
      return [payload.path, ...payload.args];
    case "stored":
      return payload.args;
  }
}

/** The command's options by name, and its other words as `command`. */
function optionsOf(payload: Payload): Parameters {
  const words = wordsOf(payload).slice(0, MOST_WORDS);
  const options = new Map<string, string>();
  const others: string[] = [];
  while (words.length > 0) {
    const word = words.shift()!;
    const assignment = ASSIGNMENT.exec(word);
    const option = OPTION.exec(word);
    const hasValue = words.length > 0 && !OPTION.test(words[0]) && !ASSIGNMENT.test(words[0]);
    if (assignment) options.set(assignment[1], assignment[2]);
    else if (option) options.set(option[1], hasValue ? words.shift()! : "true");
    else others.push(word);
  }
  return options.set("command", others.join(" "));
}

/** For each job, the options that are not the same in all. A sweep's jobs share one command. */
function differingOptions(jobs: readonly Job[]): Parameters[] {
  const parsed = new Map<string, Parameters>();
  const all = jobs.map(({ spec: { payload } }) => {
    const key = wordsOf(payload).join("\0");
    if (!parsed.has(key)) parsed.set(key, optionsOf(payload));
    return parsed.get(key)!;
  });
  const distinct = [...parsed.values()];
  const isCommon = ([name, value]: [string, string]): boolean =>
    distinct.every((options) => options.get(name) === value);
  const common = new Set(all[0]?.entries().filter(isCommon).map(([name]) => name));
  return all.map((options) => new Map(options.entries().filter(([name]) => !common.has(name))));
}

function elapsedSecs(job: Job): number | null {
  if (!(isRunning(job) || hasEnded(job)) || isUnstarted(job)) return null;
  const startedAt = job.remote?.startedAt ?? job.status.startedAt;
  const endedAt = hasEnded(job) ? job.status.finishedAt : Date.now();
  if (startedAt === undefined || endedAt === undefined) return null;
  return Math.max(0, Math.floor((endedAt - startedAt) / 1000));
}

export interface Wanted {
  readonly withSeries: boolean;
  /** All when unset. */
  readonly names?: readonly string[];
}

/** `metrics` lacks the jobs whose logs the caller may not see. */
export function compare(
  jobs: readonly Job[],
  metrics: ReadonlyMap<number, Metrics>,
  { withSeries, names }: Wanted,
): WireComparison[] {
  const options = differingOptions(jobs);
  return jobs.map((job, at): WireComparison => {
    const { taskId, parameters } = job.spec;
    const found = metrics.get(job.id);
    const chosen = found?.metrics.filter(({ name }) => names?.includes(name) ?? true) ?? [];
    return {
      id: job.id,
      name: job.name,
      state: shownState(job),
      elapsed_secs: elapsedSecs(job),
      parameters: {
        ...taskId !== undefined && { task: String(taskId) },
        ...Object.fromEntries(
          options[at].entries().filter(([, value]) => !isPlaceholder(value, job)),
        ),
        ...parameters,
      },
      metrics: Object.fromEntries(
        chosen.map((each) => [each.name, toWireMetric(each, withSeries)]),
      ),
      hidden: found ? undefined : true,
      partial: found?.isPartial || undefined,
    };
  });
}

function isPlaceholder(value: string, { spec: { parameters = {} } }: Job): boolean {
  return value.startsWith("{") && Object.hasOwn(parameters, value.slice(1, -1));
}
