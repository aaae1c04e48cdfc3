/** Tools that read about the machine and the queue as a whole. */

import * as v from "valibot";
import { MAX_UNIX_SECS } from "../../daemon/contract/limits.ts";
import type { Info, WireJob, WireReservation } from "../../daemon/contract/wire.ts";
import { maybe } from "../../daemon/contract/wire/values.ts";
import { ApiError, type Client } from "../shared/client/client.ts";
import { noInput, type Tool, tool, whole } from "./tool.ts";

const TOP_GROUPS = 10;

/** Of this machine. */
const gpusOf = (jobs: readonly WireJob[]): number =>
  jobs.reduce((sum, job) => sum + (job.cluster ? 0 : job.gpus), 0);
const inState = (jobs: readonly WireJob[], state: WireJob["state"]): WireJob[] =>
  jobs.filter((job) => job.state === state);

function busiest(jobs: readonly WireJob[], nameOf: (job: WireJob) => string | null): object[] {
  return [...Map.groupBy(jobs.filter(nameOf), nameOf)]
    .map(([name, own]) => ({
      name,
      queued: inState(own, "Queued").length,
      running: inState(own, "Running").length,
      requested_gpus: gpusOf(own),
    }))
    .sort((a, b) => b.requested_gpus - a.requested_gpus || b.queued - a.queued)
    .slice(0, TOP_GROUPS);
}

async function queuePressure(client: Client): Promise<object> {
  const { gpus } = await client.get<Info>("/info");
  const reservations = await client.get<WireReservation[]>("/reservations");
  const jobs = await client.get<WireJob[]>("/jobs", { state: "Queued,Hold,Running", brief: true });
  const [running, queued, held] = (["Running", "Queued", "Hold"] as const).map((state) =>
    inState(jobs, state)
  );
  const blocked = Map.groupBy([...queued, ...held], (job) => job.reason_label ?? "Unknown");
  return {
    generated_at: Math.floor(Date.now() / 1000),
    total_gpus: gpus.length,
    available_gpus: gpus.filter((gpu) => gpu.available).map((gpu) => gpu.index),
    unavailable_gpus: gpus.filter((gpu) => !gpu.available)
      .map(({ index, reason = null }) => ({ index, reason })),
    running_jobs: running.length,
    queued_jobs: queued.length,
    held_jobs: held.length,
    queued_requested_gpus: gpusOf(queued),
    running_allocated_gpus: gpusOf(running),
    blocked_reasons: Object.fromEntries([...blocked].map(([why, { length }]) => [why, length])),
    reservations_total: reservations.length,
    reservations_active: reservations.filter(({ status }) => status === "Active").length,
    users: busiest(jobs, (job) => job.submitted_by),
    projects: busiest(jobs, (job) => job.project),
  };
}

export const MACHINE_TOOLS: readonly Tool[] = [
  tool({
    name: "get_info",
    description: "Show each GPU: whether it is free, its memory and load, and what runs on it.",
    effect: "reads",
    input: noInput,
    run: (client) => client.get("/info"),
  }),
  tool({
    name: "get_health",
    description: "Check that the daemon answers. If it does not, the error says how to start it.",
    effect: "reads",
    input: noInput,
    async run(client) {
      try {
        const { pid } = await client.get<{ pid: number }>("/health");
        return { status: 200, ok: true, pid };
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        return { status: error.status, ok: false, pid: null };
      }
    },
  }),
  tool({
    name: "get_stats",
    description: "Sum up the history: jobs by outcome, waits, run times and GPU-hours.",
    effect: "reads",
    input: v.strictObject({
      user: maybe(v.string(), "Only this user's jobs"),
      since: maybe(whole(0, MAX_UNIX_SECS), "Only jobs since this Unix time, in seconds"),
    }),
    run: (client, { user, since }) =>
      client.get("/stats", { user: user ?? undefined, since: since ?? undefined }),
  }),
  tool({
    name: "get_queue_pressure",
    description: "See how busy the machine is before you submit: free GPUs, how many jobs wait " +
      "and why, and the users and projects that ask for most.",
    effect: "reads",
    input: noInput,
    run: queuePressure,
  }),
  tool({
    name: "list_reservations",
    description: "List GPU reservations. A reserved GPU takes only its holder's jobs.",
    effect: "reads",
    input: noInput,
    async run(client) {
      const reservations = await client.get<WireReservation[]>("/reservations");
      return { reservations, count: reservations.length };
    },
  }),
];
