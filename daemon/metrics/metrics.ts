/** What `GET /metrics` reports. Counters start from 0 with each daemon, as Prometheus expects. */

import type { Gpu } from "../../gpu/reading.ts";
import { type CardUse, cardUses, isUsable } from "../../scheduler/policy/cards.ts";
import { freeMemoryMb } from "../../scheduler/state/state.ts";
import type { NoticeTally } from "../contract/notices.ts";
import type { DaemonEvent, Events } from "../engine/events.ts";
import type { Loop } from "../engine/loop.ts";
import { currentFailures } from "../os/health.ts";
import { type Family, Histogram, type Sample } from "./exposition.ts";

const MIB = 2 ** 20;
const COUNTED = ["submitted", "finished", "failed", "cancelled", "timeout"];

const gauge = (name: string, help: string, value: number | Sample[]): Family => ({
  name: `gflow_${name}`,
  type: "gauge",
  help,
  samples: typeof value === "number" ? [{ value }] : value,
});

export class Metrics {
  /** By what happened, then by user. */
  readonly #counts = new Map(COUNTED.map((what) => [what, new Map<string, number>()]));
  readonly #latency = new Histogram([0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 2, 5]);
  readonly #waits = new Map(
    ["gpu", "cpu"].map((
      kind,
    ) => [kind, new Histogram([1, 10, 60, 600, 3600, 14_400, 86_400, 604_800])]),
  );

  constructor(readonly loop: Loop, events: Events, readonly tallies: () => NoticeTally[]) {
    events.subscribe((batch) => batch.forEach((event) => this.#count(event)));
    loop.subscribe(({ tookMs }) => this.#latency.observe(tookMs / 1000));
  }

  /** `withMegabytes` adds the two names of Rust gflow's that promtool rejects. */
  families(readings: readonly Gpu[], withMegabytes: boolean): Family[] {
    const { state } = this.loop;
    const uses = cardUses(state);
    const free = uses.filter((use) => isUsable(use) && use.jobs.length === 0).length;
    const [totalMb, freeMb] = [state.machine.memoryMb, freeMemoryMb(state)];
    const users = state.jobs.quotaUse.names("user").map((name) =>
      state.jobs.quotaUse.of({ scope: "user", name })
    );
    const oldest = Math.min(
      Date.now(),
      ...state.jobs.lanes.all().map((lane) => lane.byAge.first()!.submittedAt ?? Infinity),
    );
    return [
      ...[...this.#counts].map(([what, byUser]): Family => ({
        name: `gflow_jobs_${what}_total`,
        type: "counter",
        help: what === "submitted" ? "Jobs submitted." : `Jobs that ended in the state ${what}.`,
        samples: [...byUser].map(([user, value]) => ({ labels: { user }, value })),
      })),
      gauge(
        "jobs_queued",
        "Jobs that wait or are on hold.",
        users.reduce((sum, use) => sum + use.queuedJobs, 0),
      ),
      gauge("jobs_running", "Jobs that run.", state.jobs.running().length),
      gauge(
        "launch_faults",
        "Users and directories whose jobs wait because a launch has failed.",
        state.machine.launchFaults?.values().filter(({ pausing }) => pausing).toArray().length ?? 0,
      ),
      gauge(
        "daemon_failures",
        "The daemon's own recent failures, as in /health.",
        currentFailures().length,
      ),
      gauge("gpus_available", "GPUs that a job could have now.", free),
      // A gauge may not end in _total.
      { ...gauge("gpus_total", "GPUs in the machine.", uses.length), type: "untyped" },
      gauge(
        "gpu_utilization_ratio",
        "Share of the GPUs that is not available.",
        1 - free / uses.length || 0,
      ),
      gauge(
        "memory_available_bytes",
        "Host memory that no running job has asked for.",
        freeMb * MIB,
      ),
      gauge("memory_total_bytes", "Host memory.", totalMb * MIB),
      ...withMegabytes
        ? [
          gauge("memory_available_mb", "The same in MiB.", freeMb),
          gauge("memory_total_mb", "The same in MiB.", totalMb),
        ]
        : [],
      gauge(
        "memory_utilization_ratio",
        "Share of host memory that running jobs have asked for.",
        1 - freeMb / totalMb,
      ),
      {
        name: "gflow_scheduler_latency_seconds",
        type: "histogram",
        help: "One turn of the scheduler, with its write to disk.",
        samples: this.#latency.samples({ operation: "trigger_scheduling" }),
      },
      {
        name: "gflow_job_wait_seconds",
        type: "histogram",
        help: "From a job's submission to its start.",
        samples: [...this.#waits].flatMap(([kind, histogram]) => histogram.samples({ kind })),
      },
      gauge(
        "longest_wait_seconds",
        "Age of the oldest job that waits only for resources.",
        (Date.now() - oldest) / 1000,
      ),
      ...cardFamilies(uses, readings),
      ...noticeFamilies(this.tallies()),
    ];
  }

  #count(event: DaemonEvent): void {
    if (event.kind === "started") {
      const { submittedAt = Date.now(), spec } = event.job;
      this.#waits.get(spec.gpus > 0 ? "gpu" : "cpu")!.observe(
        Math.max(0, Date.now() - submittedAt) / 1000,
      );
    } else if (event.kind === "submitted" || event.kind === "ended") {
      const what = event.kind === "ended" ? event.job.status.state.toLowerCase() : "submitted";
      // Each of a user's series starts at 0, so that its first rise is seen as one.
      for (const [counted, byUser] of this.#counts) {
        byUser.set(event.job.owner, (byUser.get(event.job.owner) ?? 0) + Number(counted === what));
      }
    }
  }
}

function noticeFamilies(tallies: readonly NoticeTally[]): Family[] {
  return [
    gauge(
      "notices_waiting",
      "Events that a notification target has not been told of yet.",
      tallies.map(({ target, waiting }) => ({ labels: { target }, value: waiting })),
    ),
    {
      name: "gflow_notices_dropped_total",
      type: "counter",
      help: "Events that a notification target was never told of.",
      samples: tallies.flatMap(({ target, dropped }) =>
        [...dropped].map(([reason, value]) => ({ labels: { target, reason }, value }))
      ),
    },
  ];
}

function cardFamilies(uses: readonly CardUse[], readings: readonly Gpu[]): Family[] {
  const times = (value: number | undefined, factor: number): number | undefined =>
    value === undefined ? undefined : value * factor;
  const each = (
    name: string,
    help: string,
    value: (use: CardUse, gpu?: Gpu) => number | undefined,
  ): Family =>
    gauge(
      `card_${name}`,
      help,
      uses.map((use) => ({
        labels: { gpu: use.card.index, uuid: use.card.uuid, model: use.card.model },
        value: value(use, readings.find(({ index }) => index === use.card.index)),
      })),
    );
  return [
    each(
      "healthy",
      "0 if the GPU is lost, faulted or unknown.",
      ({ card }) => Number(!card.fault),
    ),
    each("jobs", "Jobs on the GPU.", ({ jobs }) => jobs.length),
    each(
      "outside_processes",
      "Processes on the GPU that belong to none of its jobs.",
      ({ outsiders }) => outsiders.length,
    ),
    each(
      "load_ratio",
      "Utilisation, as nvidia-smi gives it.",
      (_, gpu) => times(gpu?.utilization, 0.01),
    ),
    each("memory_used_bytes", "Memory in use.", (_, gpu) => times(gpu?.usedMb, MIB)),
    each("memory_total_bytes", "Memory.", ({ card }) => times(card.memoryMb, MIB)),
    each("temperature_celsius", "Temperature.", (_, gpu) => gpu?.temperature),
    each("power_watts", "Power draw.", (_, gpu) => gpu?.powerWatts),
  ];
}
