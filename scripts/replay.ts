/**
 * `deno task replay TRACE.csv --limits none|half|all`: runs the real core over a trace, on 8 GPUs in
 * simulated time, once without holding cards and once with the default policy. The trace's columns
 * are `submit_s`, `gpus`, `runtime_s` and `user`.
 */

import { parse } from "csv-parse/sync";
import { newParser, Option } from "../commands/shared/parse/command.ts";
import { runProgram } from "../commands/shared/run.ts";
import { UserError } from "../daemon/contract/errors.ts";
import { decodeText } from "../daemon/contract/text/text.ts";
import { begin, end } from "../scheduler/events/end.ts";
import { submit } from "../scheduler/events/submit.ts";
import { DEFAULT_STARVATION_SECS } from "../scheduler/model/machine.ts";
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
  readonly mean_wait_h: number;
  readonly wide_p95_wait_h: number;
  /** The share of all card time in which a card was idle because it was held. */
  readonly held_idle: number;
}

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

/** A limit is twice the true run time; with `half`, every second job has one. */
export function replay(
  trace: readonly TraceJob[],
  limits: LimitShare,
  starvationMs?: number,
): Result {
  const cards = Array.from(
    { length: GPUS },
    (_, index) => ({ index, uuid: `${index}`, model: "", processes: [] }),
  );
  const state = new State(
    {
      strategy: "sequential",
      maxCpuJobs: Infinity,
      knownProjects: [],
      requireProject: false,
      starvationMs,
    },
    { cards, cardsKnown: true, memoryMb: 0 },
  );
  const endsAt = new Map<number, number>();
  const waits: number[] = [];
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
    time = next;
  }

  const wide = waits.filter((_, n) => trace[n].gpus >= WIDE).sort((a, b) => a - b);
  return {
    mean_wait_h: waits.reduce((sum, ms) => sum + ms, 0) / trace.length / HOUR_MS,
    wide_p95_wait_h: (wide[Math.ceil(0.95 * wide.length) - 1] ?? 0) / HOUR_MS,
    held_idle: state.holds.idleMs / (GPUS * (time - trace[0].submitMs)),
  };
}

function compare(path: string, limits: LimitShare): void {
  const trace = readTrace(path);
  const [greedy, holding] = [undefined, DEFAULT_STARVATION_SECS * 1000].map((ms) =>
    replay(trace, limits, ms)
  );
  console.log(
    `${trace.length} jobs on ${GPUS} GPUs, limits: ${limits}. The default policy against greedy:`,
  );
  for (const key of ["mean_wait_h", "wide_p95_wait_h"] as const) {
    console.log(
      `  ${key}: ${holding[key].toFixed(2)} / ${greedy[key].toFixed(2)} = ${
        (holding[key] / greedy[key]).toFixed(2)
      } x`,
    );
  }
  console.log(JSON.stringify({ limits, greedy, default: holding }));
}

if (import.meta.main) {
  await runProgram(() =>
    newParser("replay").argument("<trace>")
      .addOption(
        new Option("--limits <share>").choices(["none", "half", "all"] as const).default(
          "none" as const,
        ),
      )
      .action((path, { limits }) => compare(path, limits)), Deno.args);
}
