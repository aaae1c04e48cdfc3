/**
 * `deno task replay FILE...`: runs the real core over job traces in simulated time, with the shipped
 * defaults and greedily, and compares the waits. A trace's columns are `submit_s`, `gpus`,
 * `runtime_s` and `user`.
 */

import { parse } from "csv-parse/sync";
import * as v from "valibot";
import { newParser, Option } from "../commands/shared/parse/command.ts";
import { runProgram } from "../commands/shared/run.ts";
import { configSchema } from "../daemon/contract/config/schema.ts";
import { UserError } from "../daemon/contract/errors.ts";
import { decodeText } from "../daemon/contract/text/text.ts";
import { policyOf } from "../daemon/engine/policy.ts";
import { begin, end } from "../scheduler/events/end.ts";
import { submit } from "../scheduler/events/submit.ts";
import type { Policy } from "../scheduler/model/machine.ts";
import { nextPassIn, schedule } from "../scheduler/schedule.ts";
import { State } from "../scheduler/state/state.ts";
import { Step } from "../scheduler/state/step.ts";

const GPUS = 8;
const WIDE = 4;
const HOUR_MS = 3600_000;

export interface TraceJob {
  readonly submitMs: number;
  readonly gpus: number;
  readonly runtimeMs: number;
  readonly user: string;
}

export type LimitShare = "none" | "half" | "all";

export interface Result {
  readonly meanWaitMs: number;
  /** Zero if the trace has no such job. */
  readonly wideP95WaitMs: number;
  readonly longestWaitMs: number;
  /** The share of all GPU time in which a GPU was free, and a waiting job would have fitted. */
  readonly idle: number;
}

export const SHIPPED: Policy = { ...policyOf(v.parse(configSchema, {})), maxCpuJobs: Infinity };
/** In the order of submission, each job that fits starts. */
export const GREEDY: Policy = { ...SHIPPED, fairShare: undefined, keeping: undefined };

function readTrace(path: string): TraceJob[] {
  const options = { columns: true, trim: true, skip_empty_lines: true } as const;
  const rows = parse<Record<string, string>>(decodeText(Deno.readFileSync(path)).text, options);
  if (rows.length === 0) throw new UserError(`${path} has no jobs`);
  return rows.map((row, n) => {
    const [submit, gpus, runtime] = [row.submit_s, row.gpus, row.runtime_s].map(parseFloat);
    if (!(submit >= 0 && runtime >= 0 && Number.isInteger(gpus) && gpus >= 0 && gpus <= GPUS)) {
      throw new UserError(
        `${path}, job ${n + 1}: it needs submit_s, runtime_s and gpus (0 to ${GPUS})`,
      );
    }
    return {
      submitMs: submit * 1000,
      gpus,
      runtimeMs: Math.max(1, runtime * 1000),
      user: row.user ?? "",
    };
  }).sort((a, b) => a.submitMs - b.submitMs);
}

function needlesslyIdle({ jobs }: State): number {
  const free = jobs.running().reduce((left, { spec }) => left - spec.gpus, GPUS);
  return jobs.lanes.all().some((lane) => lane.jobs.first()!.spec.gpus <= free) ? free : 0;
}

/** A limit is twice the true run time; with `half`, every second job has one. */
export function replay(
  trace: readonly TraceJob[],
  limits: LimitShare,
  policy: Policy,
): Result {
  const cards = Array.from(
    { length: GPUS },
    (_, index) => ({ index, uuid: `${index}`, model: "", processes: [] }),
  );
  const state = new State(policy, { cards, cardsKnown: true, memoryMb: 0 });
  const endsAt = new Map<number, number>();
  const waits: number[] = [];
  let idleMs = 0;
  let [time, submitted] = [trace[0].submitMs, 0];
  while (true) {
    const step = new Step(state, { wall: time, tick: time, boot: "" }, () => 0);
    for (const [id, at] of endsAt) {
      if (at <= time && endsAt.delete(id)) end(step, id, { at, exitCode: 0, byItself: true });
    }
    for (let job; (job = trace[submitted])?.submitMs <= time; submitted++) {
      const limited = limits === "all" || (limits === "half" && submitted % 2 === 0);
      submit(step, [{
        owner: job.user,
        spec: {
          payload: { kind: "shell", text: "" },
          directory: "/",
          requestedName: `${submitted}`,
          priority: 10,
          gpus: job.gpus,
          timeLimitMs: limited ? 2 * job.runtimeMs : undefined,
        },
      }]);
    }
    schedule(step);
    for (const { job: { id } } of step.effects) {
      begin(step, id, true);
      waits[id - 1] = time - trace[id - 1].submitMs;
      endsAt.set(id, time + trace[id - 1].runtimeMs);
    }
    const next = Math.min(
      trace[submitted]?.submitMs ?? Infinity,
      ...endsAt.values(),
      time + Math.max(1, nextPassIn(state, step.now)),
    );
    if (next === Infinity) break;
    idleMs += needlesslyIdle(state) * (next - time);
    time = next;
  }

  const wide = waits.filter((_, n) => trace[n].gpus >= WIDE).sort((a, b) => a - b);
  return {
    meanWaitMs: waits.reduce((sum, ms) => sum + ms, 0) / trace.length,
    wideP95WaitMs: wide[Math.ceil(0.95 * wide.length) - 1] ?? 0,
    longestWaitMs: waits.reduce((most, ms) => Math.max(most, ms), 0),
    idle: idleMs / (GPUS * (time - trace[0].submitMs)),
  };
}

interface Ratios {
  readonly mean_wait: number;
  readonly wide_p95_wait: number;
  readonly longest_wait: number;
  readonly idle: number;
}

function compare(path: string, limits: LimitShare, stretch: number): Ratios {
  const trace = readTrace(path).map((job) => ({
    ...job,
    submitMs: Math.round(job.submitMs * stretch),
  }));
  const greedy = replay(trace, "none", GREEDY);
  const shipped = replay(trace, limits, SHIPPED);
  // A wait of under a second is as good as none.
  const ratio = (key: keyof Result): number =>
    Math.max(1000, shipped[key]) / Math.max(1000, greedy[key]);
  const ratios = {
    mean_wait: ratio("meanWaitMs"),
    wide_p95_wait: ratio("wideP95WaitMs"),
    longest_wait: ratio("longestWaitMs"),
    idle: shipped.idle,
  };
  const figures = Object.entries(ratios).map(([name, value]) => `${name} ${value.toFixed(3)}`);
  console.log(
    `${path}: ${figures.join(", ")}, greedy's mean ${(greedy.meanWaitMs / HOUR_MS).toFixed(1)} h`,
  );
  return ratios;
}

function summarize(all: readonly Ratios[]): void {
  const mean = (values: readonly number[]): number =>
    values.reduce((sum, value) => sum + value) / values.length;
  const round = (value: number): number => Number(value.toFixed(4));
  const geometric = (key: keyof Ratios): number =>
    round(Math.exp(mean(all.map((each) => Math.log(each[key])))));
  console.log(JSON.stringify({
    files: all.length,
    mean_wait: geometric("mean_wait"),
    wide_p95_wait: geometric("wide_p95_wait"),
    longest_wait: geometric("longest_wait"),
    idle: round(mean(all.map(({ idle }) => idle))),
  }));
}

function parseFactor(text: string): number {
  if (Number(text) > 0) return Number(text);
  throw new UserError(`Invalid value '${text}' for --stretch. Use a number such as 1.2.`);
}

if (import.meta.main) {
  const limits = new Option("--limits <share>", "how many jobs have a time limit")
    .choices(["none", "half", "all"] as const).default("none" as const);
  const program = newParser("replay").argument("<traces...>").addOption(limits)
    .option(
      "--stretch <factor>",
      "multiplies the submission times: above 1 is less load",
      parseFactor,
      1,
    )
    .action((paths, { limits, stretch }) =>
      summarize(paths.map((path) => compare(path, limits, stretch)))
    );
  await runProgram(() => program, Deno.args);
}
