/** `/metrics`, and Rust gflow's `/debug` routes. */

import { cardUses } from "../../scheduler/policy/cards.ts";
import { type Ended, isRunning, timeLeft } from "../../scheduler/model/job.ts";
import { freeMemoryMb } from "../../scheduler/state/state.ts";
import type { DebugCounts, DebugJob, DebugState } from "../contract/wire.ts";
import { now } from "../os/clock.ts";
import { formatFamilies } from "../metrics/exposition.ts";
import { Metrics } from "../metrics/metrics.ts";
import type { App, Services } from "./context.ts";
import { toWireGpu } from "../report/gpu-output.ts";
import { JobView } from "../report/job-view.ts";
import { jsonList } from "./json-list.ts";
import { pathJob } from "./request.ts";

export function monitoringRoutes(app: App, services: Services): void {
  const { loop, loop: { state }, monitor } = services;
  const metrics = new Metrics(loop, services.events, () => services.notifier.tallies());

  app.get(
    "/metrics",
    (call) =>
      call.body(
        formatFamilies(metrics.families(monitor.gpus, call.req.query("mb") === "true")),
        200,
        {
          "content-type": "text/plain; version=0.0.4; charset=utf-8",
        },
      ),
  );

  app.get("/debug/state", async (call) => {
    await loop.historyRead();
    const view = new JobView(services, call.var.caller, false);
    const rest = JSON.stringify(
      {
        next_job_id: state.settings.nextJobId,
        total_memory_mb: state.machine.memoryMb,
        available_memory_mb: freeMemoryMb(state),
        gpu_slots: cardUses(state).map((use) => toWireGpu(use, monitor.gpus)),
        allowed_gpu_indices: state.allowedGpus ?? null,
      } satisfies Omit<DebugState, "jobs">,
    );
    return jsonList(state.jobs.list().toArray(), (job) => view.show(job), [
      '{"jobs":',
      `,${rest.slice(1)}`,
    ]);
  });

  app.get("/debug/jobs/:id", (call) => {
    const job = pathJob(call, services, "empty");
    const { startedAt, finishedAt = Date.now() } = job.status as Partial<Ended>;
    const left = isRunning(job) ? timeLeft(job, now()) : Infinity;
    return call.json(
      {
        ...new JobView(services, call.var.caller).show(job),
        runtime_seconds: startedAt === undefined
          ? null
          : Math.floor((finishedAt - startedAt) / 1000),
        time_remaining_seconds: left === Infinity ? null : Math.max(0, Math.floor(left / 1000)),
      } satisfies DebugJob,
    );
  });

  app.get("/debug/metrics", async (call) => {
    await loop.historyRead();
    const byState: Record<string, number> = {};
    const byUser = new Map<string, Record<string, number>>();
    for (const { owner, status } of state.jobs.list()) {
      byState[status.state] = (byState[status.state] ?? 0) + 1;
      const counts = byUser.get(owner) ?? { submitted: 0, running: 0, finished: 0, failed: 0 };
      for (const key of ["submitted", status.state.toLowerCase()]) if (key in counts) counts[key]++;
      byUser.set(owner, counts);
    }
    return call.json(
      { jobs_by_state: byState, jobs_by_user: Object.fromEntries(byUser) } satisfies DebugCounts,
    );
  });
}
